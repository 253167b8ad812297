"""`drsddp backtest`: from a model file and a history to a table of candidates."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from pyomo_drmsp import plots
from pyomo_drmsp.cli.model_file import call, functions_of, is_python
from pyomo_drmsp.cli.outputs import check_output
from pyomo_drmsp.cli.plot import check_image, new_figure
from pyomo_drmsp.cli.report import Report
from pyomo_drmsp.cli.solve import add_solver_flags, solver_options
from pyomo_drmsp.cli.tables import read_table, write_table
from pyomo_drmsp.cli.values import assignment
from pyomo_drmsp.data import to_paths
from pyomo_drmsp.evaluation import Backtest, backtest

_NOT_FOR_MANY_SOLVES = ("checkpoint", "warm_start", "guide")
_HEADER = "path,candidate,total"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a Python file with a function build(training_paths)")
    parser.add_argument(
        "history", metavar="HISTORY", help="a file with one row a path; or dated rows, with --period"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="a CSV file for each path's totals")
    parser.add_argument("--plot", metavar="FILE", help="an image file for their running sums")
    repeated: dict[str, Any] = {
        "metavar": "NAME=VALUE",
        "type": assignment,
        "action": "append",
        "default": [],
    }
    add = parser.add_argument_group("the candidates").add_argument
    add("--name", action="append", help="a function in the file, as one candidate; may be repeated")
    add(
        "--set",
        help="an argument for those functions; each further value of it is a further candidate",
        **repeated,
    )
    add = parser.add_argument_group("the history").add_argument
    add("--read", help="how to read the file, as in decimal=, or sheet=Inflows; may be repeated", **repeated)
    add("--period", choices=["month", "week", "hour"], help="cut dated rows into paths with these stages")
    add("--how", choices=["mean", "sum"], default="mean", help="of the rows in a period (default: mean)")
    add = parser.add_argument_group("the backtest").add_argument
    add("--train", metavar="N", type=int, required=True, help="how many paths a policy learns from")
    add("--refit", metavar="N", type=int, default=1, help="how many it runs on before the next (default: 1)")
    add("--expanding", action="store_true", help="later policies learn from all earlier paths")
    add("--criterion", choices=["mean", "cvar"], default="mean", help="what marks the best (default: mean)")
    add("--tail", metavar="SHARE", type=float, default=0.1, help="the share in the CVaR (default: 0.1)")
    add("--foresight", action="store_true", help="also work out the mean under perfect foresight")
    add_solver_flags(parser, without=_NOT_FOR_MANY_SOLVES)
    parser.set_defaults(run=run)


def run(arguments: Namespace) -> Report:
    if not is_python(arguments):
        raise ValueError(f"'{arguments.model}' is no Python file. A backtest builds a model for each fit.")
    inputs = [arguments.model, arguments.history]
    if arguments.output is not None:
        check_output(arguments.output, inputs, _is_ours)
    if arguments.plot is not None:
        check_image(arguments.plot, inputs)
    paths = read_table(arguments.history, **dict(arguments.read))
    if arguments.period is not None:
        paths = to_paths(paths.squeeze(axis=1), arguments.period, how=arguments.how)
    settings = {
        name: getattr(arguments, name) for name in ("train", "refit", "expanding", "criterion", "tail")
    }
    with functions_of(arguments.model, arguments.name) as functions:
        candidates = _candidates(functions, arguments.set, arguments.model)
        result = backtest(
            candidates, paths, progress=not arguments.quiet, **settings, **solver_options(arguments)
        )
    return _report(result, arguments)


def _is_ours(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.readline(100).strip() == _HEADER.encode()


def _candidates(functions: dict[str, Any], given: list[tuple[str, Any]], path: str) -> dict[str, Any]:
    """Each function with each combination of values, named by what tells it from the others."""
    values: dict[str, list[Any]] = {}
    for name, value in given:
        values.setdefault(name, []).append(value)
    found = {}
    for name, *chosen in product(functions, *values.values()):
        options = dict(zip(values, chosen, strict=True))
        words = [name] * (len(functions) > 1) + [f"{k}={v}" for k, v in options.items() if len(values[k]) > 1]
        found[" ".join(words) or name] = partial(call, functions[name], options, path)
    return found


def _report(result: Backtest, arguments: Namespace) -> Report:
    labels = result.costs.index
    facts = {
        "sense": result.sense,
        "paths": len(labels),
        "best": result.best,
        "candidates": result.table.to_dict("index"),
        "output": arguments.output,
    }
    lines = [f"{len(labels)} paths, from {labels[0]} to {labels[-1]}:", repr(result)]
    if arguments.output is not None:
        totals = result.costs.set_axis(labels.to_flat_index()).rename_axis("path")
        with open(arguments.output, "w", encoding="utf-8", newline="") as file:
            write_table(totals.melt(value_name="total", ignore_index=False).reset_index(), file, False)
        lines.append(f"Each path's totals are saved in {arguments.output}.")
    if arguments.plot is not None:
        plots.backtest(result, ax=(figure := new_figure()).subplots())
        figure.savefig(arguments.plot, dpi=150)
        lines.append(f"The plot is saved in {arguments.plot}.")
    if arguments.foresight:
        facts["foresight"] = result.foresight.mean(skipna=False)
        lines.insert(2, f"With perfect foresight the mean is {facts['foresight']:.6g}.")
    return Report(facts, lines)
