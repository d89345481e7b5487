"""A budget of 0 on the payment, where no reward can be negative. It needs no search, and no finite price may prove it.

Each term r x of the payment is then at least 0, so all are 0: whoever takes part is paid nothing. Lowering an idle
user's reward changes nothing, so every point within the budget has the participation of the lowest rewards, and earns
what they earn.
"""

from stackopt.core.form import Form
from stackopt.core.verify import verify
from stackopt.errors import InfeasibleError
from stackopt.methods.interface import Answer, Settings


def solve(form: Form, settings: Settings) -> Answer:
    outcome = verify(form, form.scheme.range[0])
    if not outcome.feasible:
        raise InfeasibleError("The budget allows only the participation of the lowest rewards, which breaks a limit.")
    return Answer(outcome.rewards, outcome.state.x, outcome.objective, exact_corners=True)
