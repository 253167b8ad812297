"""The solver that Pyomo's SolverFactory hands out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from importlib import metadata
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict, document_kwargs_from_configdict
from pyomo.opt import SolverFactory, SolverResults

from pyomo_drmsp.errors import NumericalError
from pyomo_drmsp.lp.choice import OWN_BACKENDS
from pyomo_drmsp.modeling.cvar import is_transformed
from pyomo_drmsp.modeling.summary import summary
from pyomo_drmsp.policy import Policy
from pyomo_drmsp.sddp.algorithm import train
from pyomo_drmsp.sddp.executor import Executor
from pyomo_drmsp.sddp.progress import Clock, Ending
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.training import Training
from pyomo_drmsp.solver.first_stage import FirstStage
from pyomo_drmsp.solver.habits import flattened
from pyomo_drmsp.solver.options import CONFIG, read_options, settings_of
from pyomo_drmsp.solver.output import Output
from pyomo_drmsp.solver.preparation import Start, prepare_together
from pyomo_drmsp.solver.reporting import Checkpoint, Reporter, Table, hearing_ctrl_c
from pyomo_drmsp.solver.results import build_results, leave_cuts, policy_of


@SolverFactory.register("drsddp", doc="SDDP for distributionally robust multistage stochastic programs.")
class DRSDDP:
    """Options may be given here, in `options`, or to `solve`; docs/options.md lists them."""

    CONFIG = CONFIG
    name = "drsddp"

    def __init__(self, **options: Any) -> None:
        # Nothing is checked yet: SolverFactory would turn the error into an unknown solver.
        self.options = Bunch(**flattened(options))
        self._last: Policy | None = None  # for warmstart=True

    def __enter__(self) -> DRSDDP:
        return self

    def __exit__(self, *_: object) -> None:
        self._last = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in metadata.version("pyomo-drmsp").split(".")[:3])

    def warm_start_capable(self) -> bool:
        return True

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        """Add to `self.options`, from a dict or a text such as "rel_gap=0.01 seed=1"."""
        keyword = "options_string" if isinstance(options, str) else "options"
        for name, value in flattened({keyword: options}).items():
            self.options[name] = value

    def config_block(self, init: bool = False) -> ConfigDict:
        """The flags of `pyomo solve`."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    @document_kwargs_from_configdict(CONFIG)
    def solve(self, model: Any, **options: Any) -> SolverResults:
        """Train a policy, and load the first stage's values.

        Beside Pyomo's usual entries, the results have `gap`, `log`, `statistics` and `policy`.
        """
        clock, faults = Clock(), list[str]()
        config = read_options(flattened(self.options) | flattened(options), faults)
        workers = config.workers if config.lp_solver in OWN_BACKENDS else 1
        with closing(Executor(workers, config.comm)) as executor:
            with clock.timing("model"):
                start = prepare_together(model, config, self._last, executor, faults)
            self._last = None  # two policies need not fill the memory at once
            with executor.failing_together(), closing(Output(config, executor.rank)) as output:
                with _watched(start, config, executor, clock, output) as run:
                    ending = run.with_statistical_bound(train(run))
                    first = _first_stage(run, ending)
                results = _report(model, run, ending, first, config, output)
        self._last = results.policy
        return results


@contextmanager
def _watched(
    start: Start, config: ConfigDict, executor: Executor, clock: Clock, output: Output
) -> Iterator[Training]:
    """A run that prints its progress, hears Ctrl-C, and loses nothing to an error."""
    table = Table(output.say) if output.is_heard else None
    if table is not None:
        output.say(summary(start.cuts.problem))
    checkpoint = Checkpoint(output.checkpoint, lambda: policy_of(run)) if output.checkpoint else None
    with hearing_ctrl_c(executor):
        reporter = Reporter(config.callback, table, checkpoint)
        run: Training = Training(start.cuts, settings_of(config), executor, clock, reporter, start.guide)
        try:
            yield run
        except NumericalError as error:
            error.policy = policy_of(run)
            raise
        finally:
            if checkpoint is not None and run.has_policy:
                checkpoint.save()
    if table is not None and run.log:
        table.offer(run.log[-1], is_last=True)


def _first_stage(run: Training, ending: Ending) -> FirstStage | None:
    if not run.has_policy:
        return None
    with run.clock.timing("reporting"):
        first = FirstStage(StageSolvers(run.model, run.scheduler.choice.for_one_solve()))
        if ending[0] == "optimal":
            first.check()
    return first if first.is_feasible else None


def _report(
    model: Any, run: Training, ending: Ending, first: FirstStage | None, config: ConfigDict, output: Output
) -> SolverResults:
    with run.clock.timing("reporting"):
        if is_transformed(model):
            leave_cuts(run.model)
        if first is not None and config.load_solutions:
            first.load(is_transformed(model), config.suffixes)
        solution = None if first is None else first.solution(config.suffixes)
    output.say(f"{ending[0]}: {ending[1]}")
    results = build_results(model, run, ending, config.confidence)
    if solution is not None:
        results.keep(solution, config.load_solutions)
    output.report_timing(results.statistics.seconds)
    return results
