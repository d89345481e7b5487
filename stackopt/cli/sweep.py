"""stackopt sweep"""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from stackopt.cli import inputs, outputs
from stackopt.errors import InputError, SolverError, unknown
from stackopt.studies.frontier import PLANNER_FIGURES
from stackopt.studies.sweep import NUMBERS, sweep
from stackopt.text import printable


def run(arguments: Namespace) -> int:
    inputs.model_text(arguments)
    pairs = [inputs.assignment(given, "--grid") for given in arguments.grid]
    grid = {key: inputs.listed(text, "--grid") for key, text in pairs}
    if len(grid) < len(pairs):
        raise InputError("--grid names a key twice. List all its values in one --grid.")
    if arguments.y not in (*NUMBERS, *PLANNER_FIGURES):
        raise unknown("column for --y", arguments.y, (*NUMBERS, *PLANNER_FIGURES))
    beside = arguments.out or Path(arguments.model.stem)
    checkpoint = arguments.checkpoint or beside.with_name(f"{beside.name}.checkpoint.jsonl")
    if checkpoint.exists():
        inputs.notify([f"resuming from {checkpoint}"])
    with _client(arguments.scheduler) as client:
        table = sweep(
            arguments.model,
            grid,
            draws=arguments.draws,
            overrides=inputs.overrides(arguments),
            method=arguments.method,
            compare=inputs.method_names(arguments.methods) or arguments.compare,
            tol=arguments.tol,
            time_limit=arguments.time_limit,
            checkpoint=checkpoint,
            workers=arguments.workers,
            client=client,
        )
    tallies = (table[name][table[name] != ""].value_counts() for name in ("status", "verdict") if name in table)
    closing = "; ".join(", ".join(f"{count:,} {name}" for name, count in tally.items()) for tally in tallies)
    errors = "".join(f"{printable(error)}\n" for error in table.error[table.error != ""].unique()[:3])
    hidden = ["error", *PLANNER_FIGURES] if table.objective.equals(table.revenue) else ["error"]
    text = f"{outputs.table(table.drop(columns=hidden))}\n\n{errors}{closing}"
    outputs.deliver(arguments, text, table, lambda: {"rows": table.to_dict("records")})
    if arguments.plot is not None:
        from stackopt import plots

        x, *others = [key for key in grid if key != "seed"] or ["seed"]
        outputs.save_plot(arguments.plot, lambda ax: plots.sweep(table, x, arguments.y, others, ax))
    if arguments.out is None and arguments.checkpoint is None:
        checkpoint.unlink(missing_ok=True)
    if "verdict" in table and (table.verdict == "contradiction").any():
        return 1
    return 3 if (table.status == "error").all() else 0


def _client(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        import distributed
    except ImportError:
        raise SolverError("--scheduler needs Dask, which is missing. Run `pip install distributed`.") from None
    try:
        return distributed.Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
