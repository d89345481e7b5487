"""The paper's qualitative claims, each computed from the data of its figure."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import pandas as pd

# Whether a claim holds, and the figures that show it.
Finding: TypeAlias = tuple[bool, str]
# "Largely unchanged" and "no big difference" are taken to mean within this share.
_SIMILAR = 0.05
_CONDITIONS = ("scheme", "users", "mean_tie", "mean", "mu", "variance", "c")


def judge(data: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """`optimum` is the finding at the true optimum, and `formula` in the interior analysis, where the two differ."""
    rows = []
    for figure, claim, test in _CLAIMS:
        findings = {model: test(part) for model, part in data[figure].groupby("model") if model != "ill posed"}
        words = {model: "holds" if holds else "FAILS" for model, (holds, _) in findings.items()}
        rows.append((figure, claim, words["optimum"], words.get("formula", ""), findings["optimum"][1]))
    return pd.DataFrame(rows, columns=["figure", "claim", "optimum", "formula", "evidence"])


def _curves(data: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    """Means over the draws, with a row for each x and a column for each other condition."""
    return data.pivot_table(y, x, [name for name in _CONDITIONS if name in data and name != x])


def _trend(sign: int, x: str, y: str, data: pd.DataFrame, scheme: str | None = None) -> Finding:
    curves = _curves(data if scheme is None else data[data.scheme == scheme], x, y)
    right = (sign * curves.diff().iloc[1:] > 1e-9 * curves.abs().max()).to_numpy()
    first, last = curves.iloc[0].mean(), curves.iloc[-1].mean()
    return bool(right.all()), f"{right.sum()} of {right.size} steps; {first:.6g} to {last:.6g}"


def _advantage(data: pd.DataFrame, y: str) -> pd.DataFrame:
    """Discriminatory over uniform, as a share of the uniform figure."""
    both = data.pivot_table(y, [name for name in (*_CONDITIONS[1:], "draw") if name in data], "scheme")
    return (both.discriminatory / both.uniform - 1).rename("advantage").reset_index()


def _earns_more(data: pd.DataFrame) -> Finding:
    advantage = _advantage(data, "revenue").advantage
    return bool(advantage.min() >= -1e-9), f"by {advantage.min():.1%} to {advantage.max():.1%}"


def _same_total(x: str, data: pd.DataFrame) -> Finding:
    curves = _curves(data, x, "total_reward")
    apart = (curves.discriminatory / curves.uniform - 1).abs().max()
    return bool(apart <= _SIMILAR), f"up to {apart:.1%} apart"


def _stays_near_fifty(data: pd.DataFrame) -> Finding:
    totals = _curves(data, "mean_tie", "total_reward").uniform
    return bool((totals / 50 - 1).abs().max() <= _SIMILAR), f"{totals.min():.4g} to {totals.max():.4g}"


def _extreme(scheme: str, y: str, sign: int, expected: list[int], data: pd.DataFrame) -> Finding:
    found = sorted((sign * data[data.scheme == scheme].set_index("user")[y]).nlargest(len(expected)).index)
    return found == expected, f"user{'s' * (len(found) > 1)} {' and '.join(map(str, found))}"


def _reward_trend(sign: int, x: str, other: str, data: pd.DataFrame) -> Finding:
    return _trend(sign, x, "reward", data.rename(columns={other: "mean"}))


def _gap_widens(data: pd.DataFrame) -> Finding:
    return _trend(+1, "variance", "advantage", _advantage(data, "revenue"))


def _equal_without_variance(data: pd.DataFrame) -> Finding:
    apart = _advantage(data[data.variance == 0], "revenue").advantage.abs().max()
    return bool(apart <= 1e-9), f"{apart:.1e} apart"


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
    ("reward_by_degree", "reward rises with in-degree", partial(_reward_trend, +1, "in_degree", "out_degree")),
    ("reward_by_degree", "reward falls with out-degree", partial(_reward_trend, -1, "out_degree", "in_degree")),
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
