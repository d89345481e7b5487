"""The result of `compare`: a row for each method and candidate, and the verdict."""

import html
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from stackopt.core.solution import RESULT_FORMAT, Solution
from stackopt.text import aligned, figure, printable, without_controls


@dataclass(frozen=True)
class Result:
    """`shortfall` is relative to the best objective. `reward_difference` is the largest among active users."""

    method: str
    status: str
    revenue: float | None = None
    upper_bound: float | None = None
    shortfall: float | None = None
    reward_difference: float | None = None
    equilibrium_residual: float | None = None
    time: float | None = None
    reason: str = ""
    candidate: bool = False
    solution: Solution | None = field(default=None, repr=False)
    objective: float | None = None
    welfare: float | None = None


_COLUMNS = [column.name for column in fields(Result) if column.name != "solution"]
_SHOWN = {
    "method": "",
    "status": "",
    "revenue": ".10g",
    "shortfall": ".1e",
    "reward_difference": ".1e",
    "equilibrium_residual": ".1e",
    "time": ".3f",
}


@dataclass(frozen=True, repr=False)
class Comparison:
    """`verdict` is "agree", "unconfirmed" or "contradiction". `comparison[name]` is one row of `results`."""

    verdict: str
    reason: str
    results: tuple[Result, ...]

    def __getitem__(self, name: str) -> Result:
        return {result.method: result for result in self.results}[name]

    def to_frame(self) -> pd.DataFrame:
        """A row for each method and candidate."""
        return pd.DataFrame(self.to_dict()["results"], columns=_COLUMNS)

    def to_dict(self) -> dict[str, Any]:
        """The verdict and the rows, as plain values that JSON can hold."""
        results = [{name: getattr(result, name) for name in _COLUMNS} for result in self.results]
        return {"format": RESULT_FORMAT, "verdict": self.verdict, "reason": self.reason, "results": results}

    def _shown(self) -> dict[str, str]:
        """With the objective in place of revenue, if they differ."""
        differs = any(result.objective not in (None, result.revenue) for result in self.results)
        return {"objective" if name == "revenue" and differs else name: style for name, style in _SHOWN.items()}

    def __repr__(self) -> str:
        header = [name.replace("_", " ").replace("time", "seconds") for name in self._shown()]
        rows = (
            [figure(getattr(result, name), style) for name, style in self._shown().items()] for result in self.results
        )
        notes = "".join(f"{result.method}: {result.reason}\n" for result in self.results if result.reason)
        closing = f"{notes}\n" * bool(notes) + f"verdict: {self.verdict} ({self.reason})"
        return f"{aligned([header, *rows])}\n\n{printable(closing)}"

    def _repr_html_(self) -> str:
        table = self.to_frame()[[*self._shown(), "reason"]].to_html(index=False, na_rep="", classes="tex2jax_ignore")
        verdict = f'<p class="tex2jax_ignore">Verdict: <b>{self.verdict}</b> ({html.escape(self.reason)})</p>'
        return without_controls(table + verdict)
