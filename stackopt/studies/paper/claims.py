"""The paper's qualitative claims, each computed from the data of its figure."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

# The verdict on a claim, "holds", "tie" or "FAILS", and what was compared to reach it.
Finding: TypeAlias = tuple[str, str]
# "Largely unchanged" and "no big difference" are taken to mean within this share.
_SIMILAR = 0.05
# Figures this near each other are a tie, since each optimum is proved only to this share.
_TOLERANCE = 1e-6
_CONDITIONS = ("scheme", "users", "mean_tie", "mean", "mu", "variance", "c", "out_degree", "in_degree")
_NAMES = {"mean_tie": "mean tie", "mean": "mean degree", "out_degree": "out-degree", "in_degree": "in-degree"}


def judge(data: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """`optimum` is the verdict at the true optimum, and `formula` in the interior analysis, where the two differ.

    `derivative` is the verdict of the optimum's slopes, for a claim about a direction of change.
    """
    rows = []
    for figure, claim, test in _CLAIMS:
        findings = {model: test(part) for model, part in data[figure].groupby("model") if model != "ill posed"}
        verdict, evidence = findings["optimum"]
        rows.append(
            (figure, claim, verdict, findings.get("formula", ("",))[0], evidence, *_by_slopes(test, data[figure]))
        )
    return pd.DataFrame(
        rows, columns=["figure", "claim", "optimum", "formula", "evidence", "derivative", "derivative_evidence"]
    )


def _verdict(margins: Any) -> str:
    """From relative differences that the claim says are positive."""
    least = np.min(margins)
    return "holds" if least > _TOLERANCE else "tie" if least >= -_TOLERANCE else "FAILS"


def _within(apart: float, allowed: float) -> str:
    return "holds" if apart <= allowed else "FAILS"


def _curves(data: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    """Means over the draws, with a row for each x and a column for each other condition."""
    return data.pivot_table(y, x, [name for name in _CONDITIONS if name in data and name != x])


def _trend(sign: int, x: str, y: str, data: pd.DataFrame, scheme: str | None = None, unit: float = 0.0) -> Finding:
    """Every step of every curve must go the claimed way. Steps are shares of `unit`, or else of the curve's size."""
    curves = _curves(data if scheme is None else data[data.scheme == scheme], x, y)
    steps = (sign * curves.diff().iloc[1:] / (unit or curves.abs().max())).to_numpy()
    ties = np.count_nonzero(abs(steps) <= _TOLERANCE)
    counts = f"{np.count_nonzero(steps > _TOLERANCE)} of {steps.size} steps" + f" and {ties} ties" * bool(ties)
    apart = " and ".join(_NAMES.get(name, name) for name in curves.columns.names)
    # The curve that supports the claim least stands for them all.
    weakest = curves.iloc[:, steps.min(axis=0).argmin()]
    levels = zip(curves.columns.names, weakest.name if isinstance(weakest.name, tuple) else [weakest.name], strict=True)
    which = ", ".join(level if name == "scheme" else f"{_NAMES.get(name, name)} {level}" for name, level in levels)
    ends = f"{weakest.iloc[0]:.6g} to {weakest.iloc[-1]:.6g}"
    return _verdict(steps), f"{counts}, a curve for each {apart}; weakest: {which}, {ends}"


def _by_slopes(test: Callable[[pd.DataFrame], Finding], data: pd.DataFrame) -> Finding:
    data = data[data.model == "optimum"]
    if test is _gap_widens:
        both = data.pivot_table(["revenue", "revenue_by_variance"], ["variance", "c"], "scheme").dropna()
        growth = both.revenue_by_variance / both.revenue
        return _signs(
            (growth.discriminatory - growth.uniform).to_numpy() * np.ptp(data.variance),
            data.variance.nunique() * data.c.nunique(),
        )
    if not isinstance(test, partial) or test.func is not _trend:
        return "", ""
    (sign, x, y), scheme = test.args, test.keywords.get("scheme")
    if f"{y}_by_{x}" not in data:
        return "none", f"the {_NAMES.get(x, 'number of users')} is a whole number, so there is no slope"
    data = data if scheme is None else data[data.scheme == scheme]
    curves, slopes = _curves(data, x, y), _curves(data, x, f"{y}_by_{x}")
    return _signs((sign * slopes * np.ptp(data[x]) / curves.abs().max()).to_numpy().ravel(), curves.size)


def _signs(slopes: Any, points: int) -> Finding:
    """From slopes that the claim says are positive, each as a share of its curve's size over the whole range."""
    ties, missing = np.count_nonzero(abs(slopes) <= _TOLERANCE), points - slopes.size
    counts = f"{np.count_nonzero(slopes > _TOLERANCE)} of {slopes.size} slopes" + f" and {ties} ties" * bool(ties)
    return _verdict(slopes), counts + f"; {missing} points have none" * bool(missing)


def _advantage(data: pd.DataFrame, y: str) -> pd.DataFrame:
    """Discriminatory over uniform, as a share of the uniform figure."""
    both = data.pivot_table(y, [name for name in (*_CONDITIONS[1:], "draw") if name in data], "scheme")
    return (both.discriminatory / both.uniform - 1).rename("advantage").reset_index()


def _earns_more(data: pd.DataFrame) -> Finding:
    advantage = _advantage(data, "revenue").advantage
    return _verdict(advantage), f"by {advantage.min():.1%} to {advantage.max():.1%}, network by network"


def _same_total(x: str, data: pd.DataFrame) -> Finding:
    curves = _curves(data, x, "total_reward")
    apart = (curves.discriminatory / curves.uniform - 1).abs().max()
    return _within(apart, _SIMILAR), f"the schemes' means are up to {apart:.1%} apart"


def _stays_near_fifty(data: pd.DataFrame) -> Finding:
    totals = _curves(data, "mean_tie", "total_reward").uniform
    return _within((totals / 50 - 1).abs().max(), _SIMILAR), f"its mean is {totals.min():.4g} to {totals.max():.4g}"


def _extreme(scheme: str, y: str, sign: int, expected: list[int], data: pd.DataFrame) -> Finding:
    """The named users against the best of the others."""
    figures = sign * data[data.scheme == scheme].set_index("user")[y]
    others = figures.drop(expected)
    lead = (figures[expected].min() - others.max()) / figures.abs().max()
    place = "ahead of" if lead > 0 else "behind"
    return _verdict(lead), f"{place} user {others.idxmax()} by a share of {abs(lead):.1e}"


def _gap_widens(data: pd.DataFrame) -> Finding:
    return _trend(+1, "variance", "advantage", _advantage(data, "revenue"), unit=1.0)


def _equal_without_variance(data: pd.DataFrame) -> Finding:
    apart = _advantage(data[data.variance == 0], "revenue").advantage.abs().max()
    return _within(apart, _TOLERANCE), f"their revenues are a share of {apart:.1e} apart"


_rises, _falls = partial(partial, _trend, +1), partial(partial, _trend, -1)
_CLAIMS: list[tuple[str, str, Callable[[pd.DataFrame], Finding]]] = [
    ("users", "discriminatory rewards earn more than uniform", _earns_more),
    ("users", "total utility rises with the users", _rises("users", "total_utility")),
    ("users", "revenue rises with the users", _rises("users", "revenue")),
    ("users", "total reward rises with the users", _rises("users", "total_reward")),
    ("users", "both schemes offer a similar total", partial(_same_total, "users")),
    ("tie_strength", "discriminatory rewards earn more than uniform", _earns_more),
    ("tie_strength", "total utility rises with the ties", _rises("mean_tie", "total_utility")),
    ("tie_strength", "revenue rises with the ties", _rises("mean_tie", "revenue")),
    ("tie_strength", "both schemes offer a similar total", partial(_same_total, "mean_tie")),
    ("tie_strength", "the uniform total stays near 50", _stays_near_fifty),
    ("chain", "at one reward, user 27 takes part most", partial(_extreme, "uniform", "participation", +1, [27])),
    ("chain", "users 1 and 51 are offered most", partial(_extreme, "discriminatory", "reward", +1, [1, 51])),
    ("chain", "user 27 is offered least", partial(_extreme, "discriminatory", "reward", -1, [27])),
    ("reward_by_degree", "reward rises with in-degree", _rises("in_degree", "reward")),
    ("reward_by_degree", "reward falls with out-degree", _falls("out_degree", "reward")),
    ("mean_degree", "reward falls with the mean degree", _falls("mean", "mean_reward")),
    ("mean_degree", "total utility rises with the mean degree", _rises("mean", "total_utility")),
    ("mean_degree", "revenue rises with the mean degree", _rises("mean", "revenue")),
    ("mean_degree", "reward rises with mu", _rises("mu", "mean_reward")),
    ("mean_degree", "revenue rises with mu", _rises("mu", "revenue")),
    ("degree_variance", "with no variance the schemes are equal", _equal_without_variance),
    ("degree_variance", "the schemes' gap widens with the variance", _gap_widens),
    (
        "degree_variance",
        "discriminatory revenue rises with the variance",
        _rises("variance", "revenue", scheme="discriminatory"),
    ),
    (
        "degree_variance",
        "discriminatory utility falls with the variance",
        _falls("variance", "total_utility", scheme="discriminatory"),
    ),
    ("degree_variance", "reward rises with the cost", _rises("c", "mean_reward")),
    ("degree_variance", "total utility falls with the cost", _falls("c", "total_utility")),
    ("degree_variance", "revenue falls with the cost", _falls("c", "revenue")),
]
