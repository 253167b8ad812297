"""The command's frame: its parser, where output goes, and how an error becomes a message."""

from __future__ import annotations

import os
import re
import sys
import warnings
from argparse import SUPPRESS, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from importlib import metadata
from typing import Any, NoReturn

from pyomo_drmsp.cli import backtest, plot, simulate, solve
from pyomo_drmsp.cli.model_file import is_python, place_in_model, settle_files
from pyomo_drmsp.cli.report import Exit, Report
from pyomo_drmsp.cli.tables import write_table
from pyomo_drmsp.errors import NumericalError

_EPILOG = """\
example:
  drsddp solve model.py --rel-gap 0.001
  drsddp simulate model.policy -o paths.csv
  drsddp plot fan paths.csv volume

exit codes:
  0    done
  2    a mistake in the command, a file or the model
  3    the policy is saved, but the gap is still open
  4    the model is infeasible
  5    the model is unbounded, if it is feasible
  6    an LP could not be solved
  130  interrupted
"""


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # A shortened flag would break in a script as soon as a new option begins the same way.
        super().__init__(allow_abbrev=False, formatter_class=RawDescriptionHelpFormatter, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # argparse takes -1e6 for a flag

    def error(self, message: str) -> NoReturn:
        if message.startswith("the following") and self.usage:  # a lone file is parsed as the MODEL
            message = message.replace("MODEL", "POLICY")
        raise ValueError(
            f"{message.rstrip('.')}{'' if message.endswith('?') else '.'} See `{self.prog} --help`."
        )


def main(argv: Sequence[str] | None = None) -> int:
    """Run `drsddp` with these arguments, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = Namespace(json="--json" in words, quiet=False, traceback=False)
    try:
        _parser().parse_args(words, arguments)
        settle_files(arguments)
        report = _run(arguments)
    except KeyboardInterrupt:
        report = Report({"error": "Interrupted."}, code=Exit.INTERRUPTED)
    except Exception as error:
        if arguments.traceback or (message := _users_mistake(error, arguments)) is None:
            raise
        report = Report(
            {"error": message}, code=Exit.NUMERICAL if isinstance(error, NumericalError) else Exit.BAD_INPUT
        )
    return _deliver(report, arguments)


def _parser() -> ArgumentParser:
    # SUPPRESS keeps a subcommand from resetting a flag that stands before it.
    shared = _Parser(add_help=False, argument_default=SUPPRESS)
    shared.add_argument("--json", action="store_true", help="print one JSON object, and all else to stderr")
    shared.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    shared.add_argument("--traceback", action="store_true", help="show an error's whole traceback")
    about = "Solve distributionally robust multistage models, and use their policies."
    parser = _Parser(prog="drsddp", description=about, epilog=_EPILOG, parents=[shared])
    parser.add_argument("--version", action="version", version=metadata.version("pyomo-drmsp"))
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def add_command(name: str, summary: str) -> ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(name, parents=[shared], help=summary, description=description)

    solve.add_arguments(add_command("solve", "train a policy for a model file, and save it"))
    simulate.add_arguments(add_command("simulate", "run a saved policy on many paths, into a CSV file"))
    backtest.add_arguments(add_command("backtest", "compare candidates on a history, in calendar order"))
    plot.add_arguments(add_command("plot", "draw a policy or a simulation into an image file"), shared)
    return parser


def _run(arguments: Namespace) -> Report:
    is_for_a_program = arguments.json or (arguments.output is None and arguments.run is simulate.run)
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.showwarning = lambda message, *_, **__: print(f"drsddp: warning: {message}", file=sys.stderr)
        if is_for_a_program:
            stack.enter_context(_stdout_kept_clean())
        report: Report = arguments.run(arguments)
    return report


@contextmanager
def _stdout_kept_clean() -> Iterator[None]:
    """Whatever the model file, Pyomo or a solver's compiled code prints goes to stderr."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)


def _users_mistake(error: Exception, arguments: Namespace) -> str | None:
    """None for a fault of this package, whose traceback is needed to mend it."""
    place = place_in_model(error, arguments.model) if is_python(arguments) else None
    if place is not None:
        return f"{place}: {type(error).__name__}: {error.msg if isinstance(error, SyntaxError) else error}"
    if isinstance(error, OSError) and error.filename:
        return f"'{error.filename}': {error.strerror}."
    if isinstance(error, MemoryError):
        return f"This needs more memory than there is. {error}"
    return str(error) if isinstance(error, ValueError | OSError | SyntaxError | NumericalError) else None


def _deliver(report: Report, arguments: Namespace) -> int:
    if "error" in report.facts:
        print(f"drsddp: error: {report.facts['error']}", file=sys.stderr)
    try:
        if arguments.json:
            print(report.as_json())
        elif report.table is not None:
            write_table(report.table, sys.stdout, not arguments.quiet)
            print(*report.lines, sep="\n", file=sys.stderr)
        elif report.lines:
            print(*report.lines, sep="\n")
        sys.stdout.flush()
    except OSError as error:
        # Python flushes once more as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return int(Exit.PIPE_CLOSED)
        print(f"drsddp: error: The output cannot be written: {error.strerror}.", file=sys.stderr)
        return int(Exit.BAD_INPUT)
    return int(report.code)
