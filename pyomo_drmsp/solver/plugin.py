"""The solver that Pyomo's SolverFactory hands out."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib import metadata
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict, document_kwargs_from_configdict
from pyomo.opt import SolverFactory, SolverResults

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import ModelError, NumericalError
from pyomo_drmsp.lp.choice import OWN_BACKENDS
from pyomo_drmsp.modeling.cvar import is_transformed, transformed
from pyomo_drmsp.modeling.summary import summary
from pyomo_drmsp.policy import Policy, storage
from pyomo_drmsp.policy.fingerprint import fingerprints
from pyomo_drmsp.policy.guidance import guiding_states
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.algorithm import train
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.executor import Executor
from pyomo_drmsp.sddp.progress import Clock, Ending
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.training import Training
from pyomo_drmsp.solver.first_stage import FirstStage
from pyomo_drmsp.solver.options import CONFIG, named_solver_faults, read_options, settings_of
from pyomo_drmsp.solver.reporting import Checkpoint, Reporter, Table, checkpoint_faults, hearing_ctrl_c
from pyomo_drmsp.solver.results import build_results, leave_cuts, policy_of


@SolverFactory.register("drsddp", doc="SDDP for distributionally robust multistage stochastic programs.")
class DRSDDP:
    """Options may be given here, in `options`, or to `solve`; docs/options.md lists them."""

    CONFIG = CONFIG
    name = "drsddp"

    def __init__(self, **options: Any) -> None:
        # Nothing is checked yet: SolverFactory would turn the error into an unknown solver.
        self.options = Bunch(**_flattened(options))

    def __enter__(self) -> DRSDDP:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing outlives a solve."""

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in metadata.version("pyomo-drmsp").split(".")[:3])

    @document_kwargs_from_configdict(CONFIG)
    def solve(self, model: Any, **options: Any) -> SolverResults:
        """Train a policy, and load the first stage's values.

        Beside Pyomo's usual entries, the results have `gap`, `log`, `statistics` and `policy`.
        """
        clock, faults = Clock(), list[str]()
        config = read_options({**self.options, **_flattened(options)}, faults)
        workers = config.workers if config.lp_solver in OWN_BACKENDS else 1
        with closing(Executor(workers, config.comm)) as executor:
            with clock.timing("model"):
                cuts = _prepare_together(model, config, executor, faults)
                guide = None if config.guide is None else guiding_states(config.guide, cuts.problem)
            with executor.failing_together():
                with _watched(cuts, guide, config, executor, clock) as run:
                    ending = run.with_statistical_bound(train(run))
                    first = _first_stage(run, ending)
                return _report(model, run, ending, first, config)


def _flattened(options: dict[str, Any]) -> dict[str, Any]:
    """Keywords win over the entries of `options=`. If that is no dict, it stays to be reported."""
    nested = options.get("options") or {}
    if not hasattr(nested, "keys"):
        return options
    return {**nested, **{name: value for name, value in options.items() if name != "options"}}


def _prepare_together(model: Any, config: ConfigDict, executor: Executor, faults: list[str]) -> CutModel:
    """A fault on any rank is raised on all of them, before any can wait for another."""
    if config.checkpoint is not None and executor.rank == 0:
        faults += checkpoint_faults(config.checkpoint)
    try:
        cuts = _prepare(model, config, faults)
    except Exception as error:
        executor.gather(f"On rank {executor.rank}: {error}")
        raise
    if executor.size > 1:
        shared = {
            name: value
            for name, value in vars(settings_of(config)).items()
            if name not in ("comm", "workers")
        }
        answers = executor.gather(
            (shared, fingerprints(cuts.problem, with_first=True), [p.counts.tolist() for p in cuts.pools])
        )
        if failures := [answer for answer in answers if isinstance(answer, str)]:
            raise ModelError(failures)
        if any(answer != answers[0] for answer in answers):
            raise ModelError(
                ["The ranks have different models or options. Build the same on each, from the same seeds."]
            )
    return cuts


def _prepare(model: Any, config: ConfigDict, faults: list[str]) -> CutModel:
    with ExitStack() as stack:
        try:
            problem = stack.enter_context(transformed(model))
        except ModelError as error:
            raise ModelError([*faults, *error.faults]) from None
    faults = faults + named_solver_faults(config, problem.is_mip)
    needs_u = config.cuts == "paper"
    if faults := faults + (_faults_for_paper_cuts(problem) if needs_u else []):
        raise ModelError(faults)
    start = config.warm_start
    if start is None:
        return CutModel(problem, needs_u)
    stored = (
        storage.StoredPolicy.of(start._model, start.log) if isinstance(start, Policy) else storage.read(start)
    )
    return stored.restore(problem, needs_u)


def _faults_for_paper_cuts(problem: Problem) -> list[str]:
    return [
        "cuts='paper' needs ambiguity sets that are boxes, and that of "
        f"'{problem.stages[edge.target].names.block}' is none. Use cuts='single'."
        for edge in problem.edges[1:]
        if any(region.box is None for region in edge.regions)
    ][:1]


@contextmanager
def _watched(
    cuts: CutModel, guide: list[Floats] | None, config: ConfigDict, executor: Executor, clock: Clock
) -> Iterator[Training]:
    """A run that prints its progress, hears Ctrl-C, and loses nothing to an error."""
    table = Table() if config.tee and executor.rank == 0 else None
    if table is not None:
        print(summary(cuts.problem), flush=True)
    has_checkpoint = config.checkpoint and executor.rank == 0
    checkpoint = Checkpoint(config.checkpoint, lambda: policy_of(run)) if has_checkpoint else None
    with hearing_ctrl_c(executor):
        reporter = Reporter(config.callback, table, checkpoint)
        run: Training = Training(cuts, settings_of(config), executor, clock, reporter, guide)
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
    model: Any, run: Training, ending: Ending, first: FirstStage | None, config: ConfigDict
) -> SolverResults:
    with run.clock.timing("reporting"):
        if is_transformed(model):
            leave_cuts(run.model)
        if first is not None and config.load_solutions:
            first.load(is_transformed(model))
    if config.tee and run.executor.rank == 0:
        print(f"{ending[0]}: {ending[1]}", flush=True)
    results = build_results(model, run, ending, run.executor, run.clock)
    if first is not None and not config.load_solutions:
        first.store(results)
    return results
