"""The problem of one leader who owns every platform: the sum of their objectives, under all their limits."""

from dataclasses import replace
from typing import Any

import numpy as np

from stackopt.core.form import Form
from stackopt.core.members import own as one_if_equal
from stackopt.studies.competition.platforms import Platform, placed_benefits, placed_limit, stacked_traits


def owner_form(platforms: list[Platform]) -> tuple[Form, list[str]]:
    """And the arguments that one form cannot keep apart by platform. They are left out, which allows more."""
    users, forms = platforms[0].form.users, [one.problem._form for one in platforms]
    size, everyone = forms[0].users.size, np.arange(users.size)

    def joined(name: str) -> Any:
        return np.concatenate([np.broadcast_to(getattr(form, name), size) for form in forms])

    groups, taken = np.empty(users.size, np.intp), 0
    for one, form in zip(platforms, forms, strict=True):
        groups[one.accounts], taken = taken + form.scheme.entries, taken + form.scheme.count
    dropped = [name for name in ("levels", "max_rewarded") if any(getattr(form, name) is not None for form in forms)]
    problems = [one.problem for one in platforms]
    dropped += ["menu"] * (len({one.menu for one in problems}) > 1)
    dropped += ["traits"] * (len({one.traits is None for one in problems}) > 1)
    dropped += [name for name in ("tail", "hold") if len({getattr(one.form, name) for one in platforms}) > 1]
    formulas = [
        (form.traits, one.accounts) for one, form in zip(platforms, forms, strict=True) if form.traits is not None
    ]
    pairs = list(zip(platforms, forms, strict=True))
    limits = (placed_limit(own, users, one.accounts, f"{one.name}: ") for one, form in pairs for own in form.limits)
    benefits = (own for one, form in pairs for own in placed_benefits(form, users, one.accounts, f"{one.name}: "))
    merged = replace(
        platforms[0].form,
        **{name: joined(name) for name in ("value", "leader_saturation", "r_min", "r_max")},
        payment_weight=one_if_equal(joined("payment_weight"), everyone),
        fixed_cost=one_if_equal(joined("fixed_cost"), everyone),
        groups=None if taken == users.size else groups,
        limits=tuple(limits),
        benefits=tuple(benefits),
        budget_on="payment",
        menu=None if "menu" in dropped or problems[0].menu is None else np.array(problems[0].menu),
        traits=stacked_traits(formulas, users.size) if len(formulas) == len(forms) else None,
        levels=None,
        max_rewarded=None,
        tail=1.0 if "tail" in dropped else platforms[0].form.tail,
        hold="on_average" if "hold" in dropped else platforms[0].form.hold,
    )
    return merged, dropped
