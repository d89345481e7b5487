"""A budget of 0 on the payment, where no reward can be negative. It needs no search, and no finite price may prove it.

Each term r x of the payment is then at least 0, so all are 0: whoever takes part is paid nothing. Lowering an idle
user's reward changes nothing, so every point within the budget has the participation of the lowest rewards, and earns
what they earn.
"""

from stackopt.core.form import Form
from stackopt.core.verify import verify
from stackopt.errors import InfeasibleError
from stackopt.methods.interface import Answer


def solve(form: Form) -> Answer | None:
    """None if this is another problem, or if the lowest rewards break a constraint that others may meet."""
    low, high = form.reward_range
    if form.budget is None or form.budget > 0 or not form.users.nonnegative or not ((low >= 0) & (low <= high)).all():
        return None
    outcome = verify(form, low)
    if outcome.feasible:
        return Answer(low, outcome.state.x, outcome.objective, exact_corners=True)
    if form.in_reward_rows.any() and form.budget == 0:
        return None
    raise InfeasibleError("The budget allows only the participation of the lowest rewards, which breaks a limit.")
