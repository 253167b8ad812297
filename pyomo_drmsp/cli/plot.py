"""`drsddp plot`: from policies and simulations to an image file."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp import plots
from pyomo_drmsp.cli.model_file import add_model_arguments, add_state_arguments, load_policy
from pyomo_drmsp.cli.outputs import check_output
from pyomo_drmsp.cli.report import Report
from pyomo_drmsp.cli.tables import read_simulation
from pyomo_drmsp.plots.training import panels
from pyomo_drmsp.policy import storage

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".eps")
_LEVELS = 101


def add_arguments(parser: ArgumentParser, shared: ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", metavar="KIND", required=True)

    def add_kind(name: str, draw: Callable[[Namespace, Any], Any], summary: str) -> ArgumentParser:
        kind = kinds.add_parser(name, parents=[shared], help=summary, description=f"Plot {summary}.")
        what = f"the image: {', '.join(_SUFFIXES)} (default: %(default)s)"
        kind.add_argument("-o", "--output", metavar="FILE", default=f"{name}.png", help=what)
        kind.set_defaults(run=run, draw=draw)
        return kind

    bounds = add_kind("bounds", _bounds, "the bounds by iteration")
    bounds.add_argument("policy", metavar="POLICY", help="the file that `drsddp solve` saved")
    fan = add_kind("fan", _fan, "the quantiles of a variable by stage")
    fan.add_argument("simulations", metavar="CSV", nargs=1, help="the file that `drsddp simulate` saved")
    fan.add_argument(
        "variable", metavar="VAR", help="one of its columns; 'level[:]' for the periods inside the stages"
    )
    fan.add_argument(
        "--path", action="append", default=[], help="a path to draw over the fan; may be repeated"
    )
    costs = add_kind("costs", _costs, "the distributions of several simulations' total costs")
    costs.add_argument("simulations", metavar="CSV", nargs="+", help="files that `drsddp simulate` saved")
    costs.add_argument("--tail", metavar="SHARE", type=float, help="draw only this share of the worst paths")
    water = add_kind("water-values", _water_values, "what one more unit of a state is worth")
    water.add_argument("--stage", action="append", required=True, help="at this stage's end; may be repeated")
    water.add_argument("--variable", metavar="VAR", required=True, help="the state to vary")
    water.add_argument(
        "--between", metavar=("LOW", "HIGH"), nargs=2, type=float, required=True, help="its range"
    )
    worst = add_kind("worst-case", _worst_case, "the next stage's worst case beside its reference")
    worst.add_argument("--stage", required=True, help="the stage that has just ended")
    for kind in (water, worst):
        add_model_arguments(kind, with_policy=True)
        add_state_arguments(kind, "that stage")


def run(arguments: Namespace) -> Report:
    given = vars(arguments)
    inputs = [*given.get("simulations", []), *map(given.get, ("model", "lattice", "policy"))]
    check_image(arguments.output, inputs)
    figure = new_figure()
    arguments.draw(arguments, figure)
    figure.savefig(arguments.output, dpi=150)
    return Report({"output": arguments.output}, [f"The plot is saved in {arguments.output}."])


def check_image(path: str, inputs: list[Any]) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise ValueError(f"'{path}' must end in one of {', '.join(_SUFFIXES)}.")
    check_output(path, inputs, is_replaceable=lambda _: True)


def new_figure() -> Any:
    from matplotlib.figure import Figure  # unlike pyplot, it needs no screen

    return Figure(figsize=(7, 4), layout="constrained")


def _bounds(arguments: Namespace, figure: Any) -> None:
    log = storage.read(arguments.policy).log
    ax, gap_ax = panels(figure, log)
    plots.bounds(log, ax=ax, gap_ax=gap_ax)


def _fan(arguments: Namespace, figure: Any) -> None:
    plots.fan(
        _simulation(arguments.simulations[0]), arguments.variable, paths=arguments.path, ax=figure.subplots()
    )


def _costs(arguments: Namespace, figure: Any) -> None:
    paths = arguments.simulations
    stems = [Path(path).stem for path in paths]
    names = stems if len(set(stems)) == len(stems) else paths
    simulations = dict(zip(names, map(_simulation, paths), strict=True))
    plots.cost_distributions(simulations, tail=arguments.tail, ax=figure.subplots())


def _water_values(arguments: Namespace, figure: Any) -> None:
    low, high = arguments.between
    policy, levels = load_policy(arguments), np.linspace(low, high, _LEVELS)
    state, outcome = dict(arguments.state), arguments.outcome
    plots.water_values(
        policy,
        arguments.stage,
        arguments.variable,
        levels,
        state=state,
        outcome=outcome,
        ax=figure.subplots(),
    )


def _worst_case(arguments: Namespace, figure: Any) -> None:
    policy = load_policy(arguments)
    plots.worst_case(
        policy, arguments.stage, dict(arguments.state), outcome=arguments.outcome, ax=figure.subplots()
    )


def _simulation(path: str) -> pd.DataFrame:
    table = read_simulation(path)
    if table is None or table.empty or not {"path", "stage", "discounted_cost"} <= set(table):
        raise ValueError(f"'{path}' is no table from `drsddp simulate`.")
    is_numbered = table["stage"].str.fullmatch(r"-?\d+").all()
    return table.astype({"stage": int}) if is_numbered else table
