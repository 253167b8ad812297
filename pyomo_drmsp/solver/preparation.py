"""From the user's model to what a training starts with: the first cuts, and the states of a guide."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

from pyomo.common.config import ConfigDict

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import ModelError, PolicyFileError
from pyomo_drmsp.modeling.cvar import transformed
from pyomo_drmsp.policy import Policy, storage
from pyomo_drmsp.policy.fingerprint import fingerprints
from pyomo_drmsp.policy.guidance import guiding_states
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.executor import Executor
from pyomo_drmsp.solver.first_stage import suffix_faults
from pyomo_drmsp.solver.options import named_solver_faults, settings_of
from pyomo_drmsp.solver.output import logfile_faults
from pyomo_drmsp.solver.reporting import checkpoint_faults


class Start(NamedTuple):
    cuts: CutModel
    guide: list[Floats] | None


def prepare_together(
    model: Any, config: ConfigDict, last: Policy | None, executor: Executor, faults: list[str]
) -> Start:
    """A fault on any rank is raised on all of them, before any can wait for another."""
    if executor.rank == 0:
        faults += logfile_faults(config)
        faults += [] if config.checkpoint is None else checkpoint_faults(config.checkpoint)
    try:
        start = _start(_problem(model, config, faults), config, last)
    except Exception as error:
        executor.gather(f"On rank {executor.rank}: {error}")
        raise
    if executor.size > 1:
        shared = {
            name: value
            for name, value in vars(settings_of(config)).items()
            if name not in ("comm", "workers")
        }
        cuts = start.cuts
        counts = [pool.counts.tolist() for pool in cuts.pools]
        answers = executor.gather(
            (shared, fingerprints(cuts.problem, with_first=True), counts, start.guide is None)
        )
        if failures := [answer for answer in answers if isinstance(answer, str)]:
            raise ModelError(failures)
        if any(answer != answers[0] for answer in answers):
            raise ModelError(
                ["The ranks have different models or options. Build the same on each, from the same seeds."]
            )
    return start


def _problem(model: Any, config: ConfigDict, faults: list[str]) -> Problem:
    with ExitStack() as stack:
        try:
            problem = stack.enter_context(transformed(model))
        except ModelError as error:
            raise ModelError([*faults, *error.faults]) from None
    faults = faults + named_solver_faults(config, problem.is_mip) + suffix_faults(model, config.suffixes)
    if faults := faults + (_faults_for_paper_cuts(problem) if config.cuts == "paper" else []):
        raise ModelError(faults)
    return problem


def _start(problem: Problem, config: ConfigDict, last: Policy | None) -> Start:
    """`warmstart` takes the solver's `last` policy: its cuts if they still hold, or else as a guide."""
    needs_u, guide, cuts = config.cuts == "paper", config.guide, None
    if config.warm_start is not None:
        cuts = _stored(config.warm_start).restore(problem, needs_u)
    elif config.warmstart and last is not None:
        with suppress(PolicyFileError):
            cuts = _stored(last).restore(problem, needs_u)
        guide = last if cuts is None and guide is None else guide
    cuts = CutModel(problem, needs_u) if cuts is None else cuts
    return Start(cuts, None if guide is None else guiding_states(guide, cuts.problem, config.rel_gap))


def _stored(start: Any) -> storage.StoredPolicy:
    if isinstance(start, Policy):
        return storage.StoredPolicy.of(start._model, start.log)
    return storage.read(start)


def _faults_for_paper_cuts(problem: Problem) -> list[str]:
    return [
        "cuts='paper' needs ambiguity sets that are boxes, and that of "
        f"'{problem.stages[edge.target].names.block}' is none. Use cuts='single'."
        for edge in problem.edges[1:]
        if any(region.box is None for region in edge.regions)
    ][:1]
