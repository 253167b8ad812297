"""`drsddp simulate`: from a saved policy to a CSV file."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import pandas as pd

from pyomo_drmsp.cli.model_file import add_model_arguments, add_state_arguments, load_policy
from pyomo_drmsp.cli.outputs import check_output, is_simulation
from pyomo_drmsp.cli.report import Report, summarise
from pyomo_drmsp.cli.tables import read_table, write_table
from pyomo_drmsp.cli.values import assignment
from pyomo_drmsp.policy import Policy
from pyomo_drmsp.policy.histories import named_like_params

_DEFAULT_PATHS = 1000


def add_arguments(parser: ArgumentParser) -> None:
    add_model_arguments(parser, with_policy=True)
    parser.add_argument("-o", "--output", metavar="FILE", help="the CSV file (default: standard output)")
    add = parser.add_argument_group("the simulation").add_argument
    add("--paths", metavar="N", type=int, help=f"how many paths to draw (default: {_DEFAULT_PATHS})")
    add("--worst-case", action="store_true", help="draw them from the worst case, not from the reference")
    add(
        "--from",
        dest="source",
        metavar="FILE",
        help="your own paths: a CSV file with the columns path, stage and one for each Param; "
        "or a history with one row a path and one column a stage",
    )
    what = "how to read that file, as in decimal=, or sheet=Inflows; may be repeated"
    add("--read", metavar="NAME=VALUE", type=assignment, action="append", default=[], help=what)
    add(
        "--record",
        metavar="NAME",
        action="append",
        help="a Var, an Expression, or a Constraint for its dual; may be repeated (default: all Vars)",
    )
    add("--seed", metavar="N", type=int, default=0, help="the same seed draws the same paths (default: 0)")
    add("--horizon", metavar="N", type=int, help="the number of stages; needed for an infinite horizon")
    add("--workers", metavar="N", type=int, default=1, help="threads (default: 1)")
    add("--stage", help="the stage to begin in, which --state enters (default: the first)")
    add_state_arguments(parser, "the stage before --stage")
    parser.set_defaults(run=run)


def run(arguments: Namespace) -> Report:
    if arguments.source is not None and (arguments.paths is not None or arguments.worst_case):
        raise ValueError("--from gives the paths, so --paths and --worst-case do not apply.")
    if arguments.seed < 0:
        raise ValueError(f"--seed must be at least 0, not {arguments.seed}.")
    if arguments.output is not None:
        inputs = [arguments.model, arguments.lattice, arguments.policy, arguments.source]
        check_output(arguments.output, inputs, is_simulation)
    policy = load_policy(arguments)
    simulation = policy.simulate(
        _paths(arguments, policy),
        seed=arguments.seed,
        record=arguments.record or "all",
        distribution="worst_case" if arguments.worst_case else "nominal",
        horizon=arguments.horizon,
        workers=arguments.workers,
        progress=not arguments.quiet,
        stage=arguments.stage,
        state=dict(arguments.state),
        outcome=arguments.outcome,
    )
    facts, line = summarise(simulation, policy.sense)
    facts.update(sense=policy.sense, output=arguments.output)
    if arguments.output is None:
        return Report(facts, [line], table=simulation)
    with open(arguments.output, "w", encoding="utf-8", newline="") as file:
        write_table(simulation, file, not arguments.quiet)
    return Report(facts, [line, f"The table is saved in {arguments.output}."])


def _paths(arguments: Namespace, policy: Policy) -> int | pd.DataFrame:
    if arguments.source is None:
        return _DEFAULT_PATHS if arguments.paths is None else int(arguments.paths)
    return named_like_params(policy._model.problem, read_table(arguments.source, **dict(arguments.read)))
