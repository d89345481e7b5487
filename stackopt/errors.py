"""The errors that stackopt raises. Each message gives the cause, then the fix."""

from collections.abc import Iterable

from stackopt.text import without_controls


class _SafeToShow(Exception):
    """A message may quote a label, whose control characters would drive the terminal that shows it."""

    def __init__(self, *parts: object) -> None:
        super().__init__(*(without_controls(part) if isinstance(part, str) else part for part in parts))


class StackoptError(_SafeToShow):
    """Base of every error below."""


class InputError(StackoptError, ValueError):
    """An argument or a file is malformed."""


class IllPosedError(StackoptError):
    """The users' game cannot be shown to have exactly one equilibrium."""


class InfeasibleError(StackoptError):
    """No rewards satisfy all the limits."""


class UnboundedError(StackoptError):
    """Revenue has no maximum."""


class NotApplicableError(StackoptError):
    """This method cannot do this problem."""


class SolverError(StackoptError):
    """A solver failed. That proves nothing about the problem."""


class InputWarning(_SafeToShow, UserWarning):
    """A reader dropped or assumed something."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest suggested."""
    from difflib import get_close_matches

    choices = list(known)
    nearest = get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Known: {', '.join(choices) or 'none'}.")
