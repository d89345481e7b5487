"""The method "native": solvers that only multiply by G, and prove their answers with bounds of their own.

It may import `methods.shared`, but no other method.
"""

from stackopt.core.form import Form
from stackopt.errors import NotApplicableError
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.native import uniform
from stackopt.methods.native.per_user import PerUser


def solve(form: Form, settings: Settings) -> Answer:
    settings.refuse_options("native")
    if form.is_uniform:
        return uniform.solve(form, settings)
    if form.groups is not None:
        raise NotApplicableError("native takes one reward for all or one a user, not groups.")
    # The gap is second order in x, so a far smaller one is needed for accurate rewards.
    return PerUser().solve(form, settings.tol * 1e-4, settings)
