"""The bilevel problem in Pyomo: the users' KKT system, with each complementary pair an SOS1 set.

    maximize    revenue + welfare_weight * welfare,  where welfare = <d / 2, x^2> + <nu, cap>
    subject to  M x - alpha = r + lam - nu             each user's optimality
                x >= 0  complementary to  lam >= 0     only an idle user is offered less than the threshold
                headroom = cap - x >= 0  complementary to  nu >= 0
                payment = <x, M x> + transfers,  where transfers = <nu, cap> - <alpha, x>

and to the problem's limits. `core.relaxation` defines the symbols. The last line equals <r, x>
wherever the others hold, and is convex whenever sym(M) is positive definite.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from stackopt.core.form import Form
from stackopt.core.limit import BUDGET, Limit
from stackopt.core.terms import Coefficient
from stackopt.games.labels import Labels
from stackopt.methods.bilevel import benefits, choices
from stackopt.methods.shared.far_limits import FAR, far_caps
from stackopt.numerics.arrays import Array


def build(form: Form, with_lam: Array, with_nu: Array, labels: Labels | None = None) -> Any:
    """Only the users in `with_lam` may be offered less than threshold, and only those in `with_nu` more."""
    users = form.users
    names = list(range(users.size) if labels is None else labels)
    model = pyo.ConcreteModel("stackopt")
    model.users = pyo.Set(initialize=names, dimen=None)
    model.participation = pyo.Var(model.users)
    x = _bounded(model.participation, np.full(users.size, users.lower), users.cap)
    rewards = add_rewards(form, model, names)
    model.complementarity = pyo.Block()
    model.equilibrium = pyo.ConstraintList()
    model.at_cap = pyo.Constraint(pyo.Any)

    _add_means(form, model, x)
    pairs = _add_optimality(form, model, rewards, with_lam, with_nu)
    pairs += choices.add(form, model, reward_variables(model))
    _add_revenue(form, model, x)
    _add_limits(form, model, x, rewards)
    add_pairs(model.complementarity, pairs)
    restrictions = model.component_objects((pyo.Constraint, pyo.Block), descend_into=False)
    model._stackopt_parts = [part.local_name for part in restrictions]
    return model


def _add_means(form: Form, model: Any, x: list[Any]) -> None:
    """Two means for each low-rank term, one of G x and one of x' G, keep every row and the Hessian sparse."""
    model.means = pyo.Var(range(2 * form.users.ties.rank))
    for mean, weights in zip(model.means.values(), _mean_weights(form), strict=True):
        model.equilibrium.add(mean == linear(weights, x))


def _add_optimality(
    form: Form, model: Any, rewards: list[Any], with_lam: Array, with_nu: Array
) -> list[tuple[Any, Any]]:
    """Each user's KKT row. Returns the complementary pairs."""
    users, ties, names = form.users, form.users.ties, list(model.users)
    x, means = list(model.participation.values()), list(model.means.values())
    model.lam = pyo.Var([names[i] for i in np.flatnonzero(with_lam)], within=pyo.NonNegativeReals)
    model.nu = pyo.Var([names[i] for i in np.flatnonzero(with_nu)], within=pyo.NonNegativeReals)
    model.headroom = pyo.Var(model.nu.index_set(), within=pyo.NonNegativeReals)
    model.paid_at_cap = pyo.Expression(model.nu.index_set())
    pairs, influence = [], products(ties.matrix, x)
    for i, name in enumerate(names):
        surplus = float(users.diagonal[i]) * x[i] - influence[i] - linear(ties.left[i], means) - rewards[i]
        if with_lam[i]:
            surplus -= model.lam[name]
            pairs.append((x[i], model.lam[name]))
        if with_nu[i]:
            surplus += model.nu[name]
            model.at_cap[i] = x[i] + model.headroom[name] == float(users.cap[i])
            model.paid_at_cap[name] = float(users.cap[i]) * model.nu[name]
            pairs.append((model.headroom[name], model.nu[name]))
        model.equilibrium.add(surplus == float(users.alpha[i]))
    return pairs


def _add_revenue(form: Form, model: Any, x: list[Any]) -> None:
    users, ties, means = form.users, form.users.ties, list(model.means.values())
    between = sparse.triu(ties.symmetric_part.matrix, 1).tocoo()
    quadratic = squares(users.mass * (users.diagonal - ties.matrix.diagonal()), x)
    quadratic -= pyo.quicksum(2 * float(g) * x[i] * x[j] for i, j, g in zip(*between.coords, between.data, strict=True))
    quadratic -= sum(means[k] * means[ties.rank + k] for k in range(ties.rank))
    at_caps = paid_at_caps(form, model)
    model.transfers = pyo.Expression(expr=at_caps - linear(users.mass * users.alpha, x))
    model.payment = pyo.Expression(expr=quadratic + model.transfers)
    benefit = linear(users.mass * form.value, x) - squares(users.mass * form.leader_saturation, x)
    if form.benefits:
        worth = benefits.add(form, model, [products(one.rows.on_x, x) for one in form.benefits])
        model.stackopt_worth = pyo.Expression(expr=worth)
        benefit += model.stackopt_worth
    if form.has_one_weight:
        cost = form.least_weight * model.payment
    else:
        cost = linear(users.mass * form.payment_weight, _payments(form, model, x))
    model.revenue = pyo.Expression(expr=benefit - cost - choices.fixed_costs(form, model))
    own = ["revenue", "payment"]
    # Otherwise the name welfare is left free for a researcher's own expression.
    if form.welfare_weight:
        model.welfare = pyo.Expression(expr=squares(users.mass * users.diagonal / 2, x) + at_caps)
        model.stackopt_aim = pyo.Expression(expr=model.revenue + form.welfare_weight * model.welfare)
        own += ["welfare", "stackopt_aim"]
    model._stackopt_built = {name: model.component(name).expr for name in own}
    model.objective = pyo.Objective(expr=aim(model), sense=pyo.maximize)


def aim(model: Any) -> Any:
    """The expression of the problem's own objective."""
    return model.stackopt_aim if "stackopt_aim" in model._stackopt_built else model.revenue


def paid_at_caps(form: Form, model: Any, weight: Coefficient = 1.0) -> Any:
    return linear((form.users.mass * weight)[list(model.at_cap)], list(model.paid_at_cap.values()))


def relax_far_caps(form: Form, model: Any) -> Array:
    """Keep far caps out of the arithmetic, and return the users who have one.

    Take K under the cap. "nu = 0 or x = cap" becomes "nu = 0 or x >= K", and the cap * nu in the
    payment becomes a variable that is at least K * nu. Every equilibrium still fits, so bounds stay valid.
    """
    far, names, pairs = far_caps(form), list(model.users), []
    model.stackopt_far = block = pyo.Block()
    block.paid = pyo.Var([i for i in np.flatnonzero(far).tolist() if names[i] in model.nu], bounds=(0, None))
    block.rows = pyo.ConstraintList()
    for i, paid in block.paid.items():
        name, near = names[i], FAR * float(form.units.x[i])
        model.at_cap[i].deactivate()
        block.rows.add(model.participation[name] + model.headroom[name] >= near)
        block.rows.add(paid >= near * model.nu[name])
        model.paid_at_cap[name] = paid
        pairs.append((model.headroom[name], paid))
    add_pairs(block, pairs)
    return far


def known_units(form: Form, model: Any) -> dict[int, float]:
    """The units of the variables that `build` and `relax_far_caps` made, by id. Those of the means follow."""
    units, position = form.units, {name: i for i, name in enumerate(model.users)}
    distinct = units.shared_reward[form.scheme.first_members]
    known = {id(variable): unit for variable, unit in zip(reward_variables(model), distinct.tolist(), strict=True)}
    known |= choices.units(form, model)
    known |= dict(zip(map(id, _valued(model)), benefits.values_at(form, units.x).tolist(), strict=True))
    # nu is paid on the whole cap, and that term must not dwarf the rest of the payment.
    nu_unit = units.reward * np.where(far_caps(form), 1.0, units.x / np.maximum(units.x, form.users.cap))
    for name, unit in (("participation", units.x), ("headroom", units.x), ("lam", units.reward), ("nu", nu_unit)):
        known |= {id(variable): float(unit[position[user]]) for user, variable in model.component(name).items()}
    return known | {id(paid): float(units.x[i] * units.reward[i]) for i, paid in _paid_at_far_caps(model)}


def has_own_terms(model: Any) -> bool:
    """Whether revenue, payment and welfare are still the expressions that `build` wrote."""
    return all(getattr(model.component(name), "expr", None) is built for name, built in model._stackopt_built.items())


def add_pairs(block: Any, pairs: Sequence[Sequence[Any]]) -> None:
    if pairs:
        block.pairs = pyo.SOSConstraint(range(len(pairs)), rule=lambda _, k: list(pairs[k]), sos=1)


def linear(coefficients: Array, variables: Sequence[Any]) -> Any:
    return pyo.quicksum(c * variable for c, variable in zip(coefficients.tolist(), variables, strict=False) if c)


def squares(coefficients: Array, variables: Sequence[Any]) -> Any:
    return pyo.quicksum(c * variable**2 for c, variable in zip(coefficients.tolist(), variables, strict=True) if c)


def reward_variables(model: Any) -> list[Any]:
    """One a group, or one a user."""
    return list((model.shared if hasattr(model, "shared") else model.rewards).values())


def load(form: Form, model: Any, rewards: Array, x: Array) -> None:
    """Set the variables to an equilibrium. Those that are fixed keep their values."""
    surplus = form.users.threshold(x) - rewards
    position = {name: i for i, name in enumerate(model.users)}
    distinct = rewards[form.scheme.first_members]
    assign(model.participation.values(), x)
    assign(reward_variables(model), distinct)
    for variable, values in choices.values_at(form, model, rewards):
        assign(variable.values(), values)
    assign(_valued(model), benefits.values_at(form, x))
    assign(model.means.values(), _mean_weights(form) @ x)
    # Rounding in the surplus would be multiplied by a far cap.
    extra, headroom = np.where(x >= form.users.cap, np.maximum(-surplus, 0), 0.0), form.users.cap - x
    for i, paid in _paid_at_far_caps(model):
        paid.value, headroom[i] = float(form.users.cap[i] * extra[i]), min(headroom[i], FAR * form.units.x[i] - x[i])
    for variable, values in ((model.lam, surplus), (model.nu, extra), (model.headroom, headroom)):
        assign(variable.values(), np.maximum(values[[position[name] for name in variable]], 0))
    assign(
        model.offset.values(), np.array([limit.levels(x, rewards).min() for limit in form.limits if limit.is_spread])
    )


def read(form: Form, model: Any) -> tuple[Array, Array]:
    """The rewards and the participation that the variables hold."""
    rewards = choices.exact(form, model, held_values(reward_variables(model)))
    return form.allowed(form.scheme.expand(rewards)), held_values(model.participation.values())


def assign(variables: Any, values: Array) -> None:
    for variable, value in zip(variables, values.astype(float).tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


def held_values(variables: Any) -> Array:
    return np.array([variable.value or 0.0 for variable in variables], float)


def _valued(model: Any) -> list[Any]:
    return list(model.stackopt_valued.values()) if hasattr(model, "stackopt_valued") else []


def _paid_at_far_caps(model: Any) -> list[tuple[int, Any]]:
    return list(model.stackopt_far.paid.items()) if hasattr(model, "stackopt_far") else []


def _mean_weights(form: Form) -> Array:
    ties = form.users.ties
    return np.vstack([ties.gather, ties.left.T * ties.mass])


def _bounded(variable: Any, lower: Array, upper: Array) -> list[Any]:
    entries = list(variable.values())
    for entry, low, high in zip(entries, lower.tolist(), upper.tolist(), strict=True):
        entry.bounds = (low, high)
    return entries


def products(matrix: sparse.csr_array, variables: Sequence[Any]) -> list[Any]:
    spans = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
    return [linear(matrix.data[span], [variables[j] for j in matrix.indices[span].tolist()]) for span in spans]


def add_rewards(form: Form, model: Any, names: list[Any]) -> list[Any]:
    low, high = (limits[form.scheme.first_members] for limits in form.scheme.range)
    if form.groups is None:
        model.rewards = pyo.Var(model.users)
        return _bounded(model.rewards, low, high)
    model.shared = pyo.Var(range(form.scheme.count))
    shared = _bounded(model.shared, low, high)
    rewards = [shared[group] for group in form.groups]
    model.rewards = pyo.Expression(model.users, initialize=dict(zip(names, rewards, strict=True)))
    return rewards


def _add_limits(form: Form, model: Any, x: list[Any], rewards: list[Any]) -> None:
    """The budget is a component of its own, which a researcher can find by its name."""
    model.limits = pyo.ConstraintList()
    model.offset = pyo.Var([index for index, limit in enumerate(form.constraints) if limit.is_spread])
    for limit in form.limits:
        if limit.name == BUDGET:
            level = model.payment if form.budget is not None else limit_levels(form, model, limit, x, rewards)[0]
            model.budget = pyo.Constraint(expr=level <= limit.most)
            continue
        # The zero term keeps a row with no coefficients a constraint.
        offset = model.offset[form.constraints.index(limit)] if limit.is_spread else 0 * x[0]
        lowers, uppers = (np.broadcast_to(end, limit.count).tolist() for end in (limit.lower, limit.upper))
        for lower, level, upper in zip(lowers, limit_levels(form, model, limit, x, rewards), uppers, strict=True):
            model.limits.add((lower, level - offset, upper))


def limit_levels(form: Form, model: Any, limit: Limit, x: list[Any], rewards: list[Any]) -> list[Any]:
    quantities: dict[str, Callable[[], list[Any]]] = {
        "x": lambda: x,
        "r": lambda: rewards,
        "payment": lambda: _payments(form, model, x),
        "x_squared": lambda: [one**2 for one in x],
        "r_squared": lambda: [one**2 for one in rewards],
        "surplus": lambda: [model.paid_at_cap[name] if name in model.nu else 0 for name in model.users],
    }
    parts = (products(limit.matrix(value), quantities[kind]()) for kind, value in limit.terms.present.items())
    return [sum(terms) for terms in zip(*parts, strict=True)]


def _payments(form: Form, model: Any, x: list[Any]) -> list[Any]:
    """Each user's r x, written as the whole payment is."""
    users, means = form.users, list(model.means.values())
    thresholds = products(sparse.csr_array(sparse.diags_array(users.diagonal) - users.ties.matrix), x)
    return [
        x[i] * (thresholds[i] - linear(users.ties.left[i], means) - float(users.alpha[i]))
        + (model.paid_at_cap[name] if name in model.nu else 0)
        for i, name in enumerate(model.users)
    ]
