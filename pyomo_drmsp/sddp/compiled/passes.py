"""Lays a model out for the compiled steps, and calls them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pyomo_drmsp.lp.backend import SLOPES
from pyomo_drmsp.lp.choice import BackendChoice, tableau_size
from pyomo_drmsp.sddp.compiled.layout import Route, Workspace
from pyomo_drmsp.sddp.compiled.risk import Adversary
from pyomo_drmsp.sddp.compiled.steps import BACKWARD, BATCH, COMMIT, CUT, FORWARD, runner
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.paths import Paths
from pyomo_drmsp.sddp.sampling import Sampler
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

if TYPE_CHECKING:
    from pyomo_drmsp.sddp.shared_duals.sharing import SharedDuals

_WORK_A_CALL = 1e8  # outcomes times tableau size: a fraction of a second, so that Ctrl-C is heard


class CompiledPasses:
    def __init__(self, model: CutModel, sampler: Sampler, shares_duals: bool) -> None:
        self._model, self._run = model, runner()
        edges, stages = model.problem.edges, model.problem.stages
        self._adversaries = [
            [Adversary(r) for r in edge.regions if r.algorithm is not None]
            if pool.states == stages[edge.target].lp.incoming  # else its cuts speak of u
            else []
            for edge, pool in zip(edges, model.pools, strict=False)
        ]
        self.shared: SharedDuals | None = None
        if shares_duals:
            from pyomo_drmsp.sddp.shared_duals import sharing

            self.shared = sharing.SharedDuals(model, [e for e, own in enumerate(self._adversaries) if own])
        self._routes = [self._route(edge, sampler) for edge in range(len(edges))]
        self._workspaces: dict[int, tuple[StageSolvers, Workspace]] = {}
        self._solverless = self._new_workspace()
        heaviest = max(len(stage.outcomes) * tableau_size(stage.lp) for stage in stages)
        self._steps_a_call = max(1, int(_WORK_A_CALL / heaviest))

    def _route(self, edge: int, sampler: Sampler) -> Route:
        model = self._model
        step, stage = model.problem.edges[edge], model.problem.entered_by(edge)
        return Route(
            stage=step.target,
            onward=model.problem.edge_after(step.target),
            outcomes=len(stage.outcomes),
            nodes=len(step.regions),
            order=model.orders[step.target],
            values=stage.values,
            node_of=stage.node_of,
            support=step.support.astype(np.int64),
            covers=model.covers[edge].astype(np.int64),
            adversaries=np.array([adversary.address for adversary in self._adversaries[edge]] or [0]),
            learns=int(sampler.learns),
            nominal=sampler.nominal[edge],
            followed=sampler.followed[edge],
            exploration=sampler.exploration[edge],
            pool=model.pools[edge],
            future=model.pool_after(step.target),
        )

    def _new_workspace(self) -> Workspace:
        pools, stages = self._model.pools, self._model.problem.stages
        outcomes, width = max(len(stage.outcomes) for stage in stages), max(pool.width for pool in pools)
        work = Workspace(
            routes=np.array([route.address for route in self._routes]),
            solvers=np.zeros(len(stages), dtype=np.int64),
            answers=np.zeros(outcomes * (SLOPES + 2 * width)),
            costs=np.zeros(outcomes),
            weights=np.zeros(outcomes),
            offset=np.zeros(1),
            sizes=np.zeros(width),
            no_cuts=np.zeros(max(pool.nodes for pool in pools) * width),
            share_stop=outcomes,
        )
        if self.shared is not None:
            self.shared.equip(work)
        return work

    def _workspace(self, solvers: StageSolvers) -> Workspace:
        if id(solvers) not in self._workspaces:
            self._workspaces[id(solvers)] = (solvers, self._new_workspace())
        return self._workspaces[id(solvers)][1]

    def _take(
        self, kind: int, solvers: StageSolvers, paths: Paths, path: int, step: int, stop: int, end: int
    ) -> int:
        work, reach = self._workspace(solvers), self._steps_a_call
        while True:
            until = max(stop, step - reach) if kind == BACKWARD else min(stop, step + reach)
            step = self._run(kind, work.address, paths.address, path, step, until, end)
            if step == stop or not (step == until or self._equip(solvers, work, int(paths.edges[step]))):
                return step
            solvers.poll()

    def _equip(self, solvers: StageSolvers, work: Workspace, edge: int) -> bool:
        """Look up the stage's solver, and say whether that is all that was missing."""
        stage = self._model.problem.edges[edge].target
        if work.solvers[stage] or not solvers.is_compiled(edge):
            return False
        work.solvers[stage] = solvers.backend(stage).address
        return True

    def forward(self, solvers: StageSolvers, paths: Paths, path: int, stop: int) -> Iterator[int]:
        """Takes the steps before `stop`, but yields each that Python has to take."""
        step = int(paths.first_steps[path]) - 1
        while (step := self._take(FORWARD, solvers, paths, path, step + 1, stop, 0)) < stop:
            yield step

    def backward(
        self, solvers: StageSolvers, paths: Paths, path: int, steps: range, end: int
    ) -> Iterator[int]:
        """Likewise, from the last of the `steps` to the first."""
        first, step = steps.start, steps.stop
        while (
            step > first
            and (step := self._take(BACKWARD, solvers, paths, path, step - 1, first - 1, end)) >= first
        ):
            yield step

    def takes_all(self, choice: BackendChoice) -> bool:
        """Whether Python has to take no step whose LPs all solve."""
        model = self._model
        return (
            all(self._adversaries)
            and all(model.is_convex[1:])
            and all(map(choice.is_compiled, model.lps[1:]))
        )

    def solve_share(self, solvers: StageSolvers, paths: Paths, path: int, step: int, share: range) -> bool:
        """Into `paths.answers`. False if some outcome is left without one."""
        self._workspace(solvers).assign(share_start=share.start, share_stop=share.stop)
        return self._take(BATCH, solvers, paths, path, step, step + 1, int(paths.lengths[path])) > step

    def make_cuts(self, paths: Paths, path: int, step: int) -> None:
        """From the answers of all batches."""
        self._run(CUT, self._solverless.address, paths.address, path, step, step + 1, 0)

    def add_new_cuts(self, paths: Paths) -> None:
        if self.shared is not None and paths.dual_width:
            self.shared.add_duals(paths)
        for path, length in enumerate(paths.lengths.tolist()):
            step = 1
            while (
                step := self._run(COMMIT, self._solverless.address, paths.address, path, step, length, 0)
            ) < length:
                self._model.pools[paths.edges[step]].reserve(1)
