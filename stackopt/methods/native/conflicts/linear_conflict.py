"""The tests that need no prices, the cheaper first."""

from collections.abc import Callable
from functools import cache

from stackopt.core.form import Form
from stackopt.methods.interface import Conflict, Settings
from stackopt.methods.native.conflicts import by_ranges, by_rising, through_ties


def conflict_check(form: Form, settings: Settings) -> Callable[..., None]:
    """A function to call when the limits seem to conflict. It raises if they do, and runs each test once at most."""
    tests = (
        cache(lambda: by_ranges.find(form) or by_rising.find(form)),
        cache(lambda: through_ties.find(form, settings)),
    )

    def check_conflict(thoroughly: bool = True) -> None:
        for test in tests if thoroughly else tests[:1]:
            if names := test():
                raise Conflict(names).error()

    return check_conflict
