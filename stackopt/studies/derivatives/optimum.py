"""The answer that is differentiated, and what must be said of its slopes."""

from stackopt.core.solution import Solution
from stackopt.core.verify import Outcome, verify
from stackopt.errors import InputError, NotApplicableError
from stackopt.problem import Problem

AT_A_KINK = "the optimum is at a kink, so these are the slopes for a rise"
# A solution's objective may differ from the verifier's by this share.
_SAME = 1e-5


def checked(problem: Problem, solution: Solution | None) -> tuple[Solution, Outcome]:
    if not isinstance(problem, Problem):
        raise InputError(f"The first argument must be a Problem, not {type(problem).__name__}.")
    problem._form.users.require_certain("A slope of the optimum")
    solution, form = problem.solve() if solution is None else solution, problem._form
    if not isinstance(solution, Solution):
        raise InputError(f"solution must be what problem.solve() returns, not {type(solution).__name__}.")
    if solution.method == "evaluate":
        raise InputError("These rewards were only evaluated. Pass what problem.solve() returns, or no solution.")
    is_like = solution.labels == problem.game.labels
    outcome = verify(form, solution.rewards, solution.participation) if is_like else None
    if (
        outcome is None
        or not outcome.feasible
        or abs(outcome.objective - solution.objective) > _SAME * form.gap_scale(solution.objective)
    ):
        raise InputError("The solution is not from this problem. Pass what its solve() returns, or no solution.")
    return solution, outcome


def not_stationary() -> NotApplicableError:
    return NotApplicableError(
        "The solution is not a local optimum of this problem, so it has no slopes. "
        "Solve this problem again, with more time if it stopped early."
    )


def reason(solution: Solution, is_at_a_kink: bool) -> str:
    unproved = "the answer is not proved, so these are the slopes of a local optimum"
    return "; ".join([unproved] * (solution.status != "optimal") + [AT_A_KINK] * is_at_a_kink)
