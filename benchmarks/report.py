"""Tables and the scaling plot from a race's rows."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from peers import SOLVERS
from race import VARIANTS
from ratios import Ratio

# Users, variant and target. Each ratio is against the fastest peer that was accurate on that problem.
_SPEEDUPS = (
    (100_000, "plain", 35),
    (100_000, "floor", 120),
    (5_000, "budget", 500),
    (50, "plain", 1),
    (50, "budget", 1),
)


def race_ratios(rows: pd.DataFrame) -> Iterator[Ratio]:
    rows = rows[(rows.network == "synthetic") & (rows.note == "")]
    for users, variant, target in _SPEEDUPS:
        times = rows[(rows.users == users) & (rows.variant == variant)].set_index("solver").seconds
        # The formula is no solver: it is wrong as soon as a user is idle.
        peers = times.drop(["stackopt", "dense formula"], errors="ignore")
        if "stackopt" in times and len(peers):
            name = f"{users:,} users, {variant}: speed over the fastest peer, {peers.idxmin()}"
            yield Ratio(
                name, peers.min() / times.stackopt, ">=", target, f"{times.stackopt:.3g} s; {peers.min():.3g} s"
            )
    if len(large := rows[(rows.users == 10**6) & (rows.solver == "stackopt")]):
        detail = f"{large.megabytes.max():.0f} MB"
        yield Ratio("1,000,000 users: peak memory in matrices", large.matrices.max(), "<=", 4, detail)


def ratio_table(ratios: list[Ratio]) -> str:
    rows = [
        [
            r.name,
            f"{r.value:,.{1 if r.value >= 10 else 3}f}",
            f"{r.relation} {r.target:g}",
            "met" if r.met else "MISSED",
            r.detail,
        ]
        for r in ratios
    ]
    return _markdown(["measure", "ratio", "target", "", "behind it"], rows)


def race_table(rows: pd.DataFrame) -> str:
    cells = [
        note if pd.isna(seconds) else f"{seconds:.3g} s, {megabytes:,.0f} MB" + f" ({note})" * bool(note)
        for seconds, megabytes, note in zip(rows.seconds, rows.megabytes, rows.note, strict=True)
    ]
    keys = ["network", "variant", "users"]
    wide = rows.assign(cell=cells).pivot(index=keys, columns="solver", values="cell").reindex(columns=list(SOLVERS))
    return _markdown([*keys, *SOLVERS], wide.fillna("-").reset_index().astype(str).to_numpy().tolist())


def scaling_plot(rows: pd.DataFrame, path: Path) -> None:
    page = Figure((10, 3.6), layout="constrained")
    rows = rows[(rows.network == "synthetic") & ((rows.note == "") | (rows.solver == "dense formula"))]
    titles = {"plain": "plain", "budget": "with a budget", "floor": "with r_min = 0"}
    for ax, variant in zip(page.subplots(1, len(VARIANTS), sharey=True), VARIANTS, strict=True):
        for index, solver in enumerate(SOLVERS):
            part = rows[(rows.variant == variant) & (rows.solver == solver)]
            ax.loglog(part.users, part.seconds, "o^sDvP"[index] + "-", markersize=4, color=f"C{index}", label=solver)
        ax.set(title=titles[variant], xlabel="users")
        ax.grid(alpha=0.3)
    page.axes[0].set_ylabel("seconds")
    page.legend(*page.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    page.savefig(path, dpi=110)


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
