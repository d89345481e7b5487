"""Proofs that revenue is unbounded: a feasible ray of rewards along which it grows for ever."""

import math

import numpy as np

from stackopt.core.form import Form
from stackopt.core.verify import verify
from stackopt.errors import UnboundedError
from stackopt.games.labels import name_users
from stackopt.methods.shared.line import piece
from stackopt.numerics import spectrum
from stackopt.numerics.arrays import Array, largest


def unbounded(cause: str) -> UnboundedError:
    return UnboundedError(
        f"Revenue has no maximum: {cause}. Cap participation with x_max, bound the rewards with r_min and r_max, "
        "raise t, or scale the ties down."
    )


def refuse_obvious(form: Form) -> None:
    """Raise UnboundedError if one of a few cheap rays proves it."""
    users, weight = form.users, form.payment_weight
    ones = np.ones(users.size)
    pushes = [ones, -ones]
    if form.groups is None:
        if weight > 0:
            _, vector = spectrum.top_eigenpair(users.diagonal + form.saturation / weight, users.ties.symmetric_part)
            directions = [vector, -vector]
        else:
            directions = [np.sign(form.value) * (form.saturation == 0)]
        for direction in directions:
            direction = np.clip(direction, users.lower, np.where(users.has_cap, 0.0, np.inf))
            pushes.append(users.threshold(direction) + users.alpha)
    for push in pushes:
        refuse(form, form.allowed(0 * ones), push)


def refuse(form: Form, start: Array, push: Array) -> None:
    """Raise UnboundedError if the rewards start + step * push stay feasible and earn ever more."""
    unit = form.group_extreme(form.units.reward, np.minimum)
    push = np.where(abs(push) > 1e-7 * largest(push / unit) * unit, push, 0.0)
    low, high = form.reward_range
    push = np.where(((push > 0) & np.isfinite(high)) | ((push < 0) & np.isfinite(low)), 0.0, push)
    if not push.any() or (form.groups is not None and (push != form.group_extreme(push, np.minimum)).any()):
        return
    push = push / largest(push / unit)
    for distance in (1e2, 1e4, 1e6):
        outcome = verify(form, start + distance * push)
        path = piece(form, outcome.rewards, outcome.state, push)
        if not outcome.feasible or path.last < math.inf:
            continue
        line, noise = path.line, 1e-9 * form.units.revenue
        grows = line.revenue.square > noise or (line.revenue.square == 0 and line.revenue.linear > noise)
        best = line.best(0.0, math.inf)
        if grows and best is not None and best[0] == math.inf:
            speeds = abs(line.slope) / form.units.x
            movers = name_users(form.users.labels, speeds > 1e-3 * speeds.max())
            raise unbounded(f"it grows without end with the participation of {movers}")
