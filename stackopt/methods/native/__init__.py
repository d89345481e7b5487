"""The method "native": solvers that only multiply by G, and prove their answers with bounds of their own.

It may import `methods.shared`, but no other method.
"""

from stackopt.core.form import Form
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.native import uniform, unpaid
from stackopt.methods.native.feasibility import require_no_conflict
from stackopt.methods.native.few import solver as few
from stackopt.methods.native.groups import solver as groups
from stackopt.methods.native.per_user import PER_USER_GOAL, PerUser
from stackopt.methods.native.planner import solver as planner
from stackopt.methods.shared.relaxation import Relaxation


def solve(form: Form, settings: Settings) -> Answer:
    settings.refuse_options("native")
    if (answer := unpaid.solve(form)) is not None:
        return answer
    if form.is_uniform and not form.values_caps:
        return uniform.solve(form, settings)
    # The concave solver notices a conflict by itself, as soon as its prices run away.
    if (form.rows or form.budget is not None) and not (form.groups is None and Relaxation(form).is_exact):
        require_no_conflict(form, settings)
    if form.offer_budget is not None or form.values_caps or (form.groups is None and not form.is_diminishing):
        return planner.solve(form, settings)
    if form.groups is not None:
        return groups.solve(form, settings)
    if form.max_rewarded is not None:
        return few.solve(form, settings)
    return PerUser().solve(form, settings.tol * PER_USER_GOAL, settings)
