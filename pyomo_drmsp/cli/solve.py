"""`drsddp solve`: from a model file to a saved policy."""

from __future__ import annotations

import re
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

from pyomo.opt import SolverResults

from pyomo_drmsp.cli.model_file import add_model_arguments, is_python, load_model
from pyomo_drmsp.cli.outputs import check_output, is_policy
from pyomo_drmsp.cli.report import Exit, Report, summarise
from pyomo_drmsp.cli.values import literal
from pyomo_drmsp.errors import NumericalError
from pyomo_drmsp.formats import validation_paths
from pyomo_drmsp.policy import Policy
from pyomo_drmsp.solver import DRSDDP
from pyomo_drmsp.solver.options import CONFIG, HABITS, read_options

# These take Python objects, are the command's own business, or belong to `pyomo solve`.
_NOT_FLAGS = ("comm", "callback", "load_solutions", "tee", *HABITS)
_FLAGS = [name for name in CONFIG if name not in _NOT_FLAGS]
_EXITS = {
    "optimal": Exit.DONE,
    "infeasible": Exit.INFEASIBLE,
    "unbounded": Exit.UNBOUNDED,
    "infeasibleOrUnbounded": Exit.UNBOUNDED,
    "userInterrupt": Exit.INTERRUPTED,
}
_DECISIONS_SHOWN = 30


def add_arguments(parser: ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="the policy (default: the model's name with .policy)"
    )
    add_solver_flags(parser)
    parser.set_defaults(run=run)


def add_solver_flags(parser: ArgumentParser, without: tuple[str, ...] = ()) -> None:
    group = parser.add_argument_group("the solver")
    for name in (name for name in _FLAGS if name not in without):
        default = "" if CONFIG[name] in (None, {}) else f" (default: {CONFIG[name]})"
        group.add_argument(
            f"--{name.replace('_', '-')}",
            type=partial(_option_value, name),
            metavar="VALUE",
            help=(CONFIG.get(name)._description + default).replace("%", "%%"),
        )


def solver_options(arguments: Namespace) -> dict[str, Any]:
    return {name: value for name in _FLAGS if (value := getattr(arguments, name, None)) is not None}


def _option_value(name: str, text: str) -> Any:
    """The text if the option takes it, as for a file named 2030; else the literal that it spells."""
    faults: list[str] = []
    read_options({name: text}, faults)
    return literal(text) if faults else text


def run(arguments: Namespace) -> Report:
    stem = re.sub(r"(\.py|(\.sof|\.problem)?\.json)?(\.gz)?$", "", Path(arguments.model).name, count=1)
    output = arguments.output or f"{stem}.policy"
    for path in filter(None, (output, arguments.checkpoint)):
        check_output(path, [arguments.model, arguments.lattice], is_policy)
    model = load_model(arguments)
    options = solver_options(arguments)
    try:
        results = DRSDDP().solve(model, tee=not arguments.quiet, **options)
    except NumericalError as error:
        return _rescue(error, output)
    report = _describe(results, arguments)
    if results.policy is not None:
        results.policy.save(output)
        _add_first_decisions(report, results.policy)
        if not is_python(arguments):
            _add_validation(report, results.policy, model, not arguments.quiet)
        report.facts["policy"] = output
        report.lines.append(f"The policy is saved in {output}.")
    return report


def _describe(results: SolverResults, arguments: Namespace) -> Report:
    ending, message = str(results.solver.termination_condition), str(results.solver.message)
    lower, upper = results.problem.lower_bound, results.problem.upper_bound
    facts = {
        "termination": ending,
        "message": message,
        "sense": results.problem.sense.name,
        "lower_bound": lower,
        "upper_bound": upper,
        "gap": results.gap,
        "statistical_bound": results.statistical_bound,
        "statistical_gap": results.statistical_gap,
        "statistics": results.statistics,
        "policy": None,
    }
    lines = [f"{ending}: {message}"] if arguments.quiet else []  # else the progress table has said so
    if results.policy is not None:
        gap = f", a proved gap of {results.gap:.4%}" if results.gap < float("inf") else ""
        lines.append(f"The optimum lies between {lower:,.10g} and {upper:,.10g}{gap}.")
    is_as_asked = arguments.upper_bound == "none" or (
        arguments.upper_bound in ("sampled", "statistical") and ending == "feasible"
    )
    return Report(facts, lines, _EXITS.get(ending, Exit.DONE if is_as_asked else Exit.GAP_OPEN))


def _add_first_decisions(report: Report, policy: Policy) -> None:
    try:
        decisions = policy.start().step()
    except ValueError:  # a random first stage has no decision before its values are known
        report.facts["first_stage"] = None
        return
    report.facts["first_stage"] = decisions.to_dict()
    shown = decisions.iloc[:_DECISIONS_SHOWN]
    width = max(map(len, shown.index), default=0)
    report.lines += [
        "The first stage's decisions:",
        *(f"  {k:<{width}}  {v:>16,.10g}" for k, v in shown.items()),
    ]
    if len(decisions) > len(shown):
        report.lines.append(f"  ... and {len(decisions) - len(shown)} more, which --json lists.")


def _add_validation(report: Report, policy: Policy, model: Any, progress: bool) -> None:
    paths = validation_paths(model)
    if not paths.empty:
        # A scenario that ends early is filled up with rows without a node, whose costs are not its own.
        simulation = policy.simulate(paths, progress=progress)[paths["node"].notna().to_numpy()]
        report.facts["validation"], line = summarise(simulation, policy.sense)
        report.lines.append(f"Validation scenarios, {line}")


def _rescue(error: NumericalError, output: str) -> Report:
    """The training so far gets a name of its own, so that it does not replace a finished policy."""
    facts: dict[str, Any] = {"error": str(error), "policy": None}
    if error.policy is not None:
        facts["policy"] = f"{output}.partial"
        error.policy.save(facts["policy"])
        facts["error"] += f" The training so far is saved in {facts['policy']}."
    return Report(facts, code=Exit.NUMERICAL)
