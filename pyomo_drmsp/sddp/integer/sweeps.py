"""What each iteration adds where the cost-to-go is not convex: a sweep over many states at once.

Going forward, it solves every outcome at each of its states, and goes on from those that add most to the
gap. Going backward, it raises the cuts (`lifting`) and lowers the bound from above (`upper.pieces`) there.
"""

from __future__ import annotations

import logging

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import OPTIMAL, new_counts
from pyomo_drmsp.problem.domains import reachable_boxes
from pyomo_drmsp.sddp.integer.lagrangian import NOISE
from pyomo_drmsp.sddp.integer.lifting import Lifter
from pyomo_drmsp.sddp.integer.visits import Visits
from pyomo_drmsp.sddp.progress import Bracket
from pyomo_drmsp.sddp.sampling import horizon, nominal_on_support, pick
from pyomo_drmsp.sddp.scheduler import Scheduler
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.upper.pieces import Pieces
from pyomo_drmsp.sddp.upper.refining import refine

logger = logging.getLogger("pyomo_drmsp")

_WIDEST = 24  # states a stage
# What all stages' shortfalls together may be left at: a share of the gap, and in the end of the tolerance.
_SHARE, _LEAST_SHARE = 0.5, 0.1
_PATHS = 16  # through the relaxation, for each of those
_HOPELESS = 16  # sweeps without a bound on an infinite horizon, after which the user is told
_PATIENCE = 8  # sweeps in a row that change nothing, although they leave states out


class Sweeps:
    def __init__(self, scheduler: Scheduler, bracket: Bracket, seed: int, is_proving: bool) -> None:
        self._scheduler, self._bracket, self._model = scheduler, bracket, scheduler.model
        self._problem = problem = scheduler.model.problem
        self._random, self._boxes = np.random.default_rng([seed, 1]), reachable_boxes(problem)
        can_prove = not problem.has_risk_terms
        self.pieces = Pieces(self._model, self._boxes) if is_proving and can_prove else None
        self._edges = problem.edge_sequence(min(horizon(problem, 0.05), 4 * len(problem.edges))).tolist()
        self._suspects: dict[int, list[tuple[int, Floats, float]]] = {}
        self._count, self._share, self._idle = 0, _SHARE, 0
        #: Neither bound can improve any more.
        self.is_stalled = False
        if is_proving and not can_prove:
            self._warn(
                "The gap stays open: with limits on u or the risk, integer stages are proved only if the "
                "states are binary. The cuts' bound is true."
            )

    def warn_of_stall(self) -> str:
        return self._warn(
            "The gap stays open: neither bound can be improved any further. Both are true. Look for a MIP "
            "gap or limit in lp_options, or for a cost that jumps at the states that the policy reaches."
        )

    def _warn(self, message: str) -> str:
        if self._scheduler.executor.rank == 0:
            logger.warning(message)
        return message

    def run(self) -> None:
        solvers, self._count = self._scheduler.solvers(), self._count + 1
        width, (worthwhile, least) = min(1 + self._count, _WIDEST), self._thresholds()
        self._follow_relaxation(solvers, _PATHS * width, worthwhile)
        trail, is_complete = self._forward(solvers, width, least)
        has_changed = False
        for visits in reversed(trail[1:]):
            self._meet()
            box = self._boxes[self._problem.edges[visits.edge].target]
            lifter = Lifter(solvers, visits.edge, box)
            has_changed |= lifter.lift(visits, worthwhile)
            self._suspects[visits.edge] = [
                (visits.nodes[k], state, visits.weights[k]) for k, state in lifter.suspects
            ]
            if self.pieces is not None:
                has_changed |= self.pieces.improve(solvers, visits, worthwhile)
        if self.pieces is not None:
            if self._problem.is_cyclic and (self._count.bit_count() <= 2 or not has_changed):
                self._close_the_loop(solvers, self.pieces)
            has_changed |= self.pieces.update_bound(solvers)
        self._idle = 0 if has_changed or worthwhile > least else self._idle + 1
        self._share = min(2 * self._share, _SHARE) if has_changed else self._share / 16
        is_idle = self._idle >= (2 if is_complete else _PATIENCE)
        # HiGHS's tolerances may be to blame, and a toy soon moves on to the kernel.
        self.is_stalled = self.pieces is not None and is_idle and not self._scheduler.choice.is_toy

    def _close_the_loop(self, solvers: StageSolvers, pieces: Pieces) -> None:
        pieces.add_policy(solvers, 2 * _WIDEST * self._count)
        if self._count == _HOPELESS and not pieces.hulls.pools[1].counts.any():
            self._warn(
                "The gap stays open so far. With integer stages, an infinite horizon is proved only once the "
                "policy keeps to a finite set of states, as it does if they are bounded whole numbers."
            )

    def _meet(self) -> None:
        """Every rank does the whole sweep. Here they count their work, and can halt together."""
        self._scheduler.executor.counts += self._scheduler.solvers().drain()
        self._scheduler.executor.run([new_counts])

    def _thresholds(self) -> tuple[float, float]:
        """The shortfall at a state that is worth some work by now, and the least that ever is."""
        bracket, stages = self._bracket, len(self._edges)
        size = abs(bracket.lower) if np.isfinite(bracket.lower) else 0.0
        least = _LEAST_SHARE * bracket.tolerance / stages
        gap = min(bracket.upper - bracket.lower, size / self._count)
        wanted = self._share * gap / stages
        return (wanted if wanted > least + NOISE * size else least), least

    def _follow_relaxation(self, solvers: StageSolvers, paths: int, worthwhile: float) -> None:
        """Plain cuts cost little, but the integer paths miss the states in between on which they depend."""
        model, problem, idle = self._model, self._problem, 0
        for _ in range(paths):
            trail: list[tuple[int, int, Floats]] = []
            node, state = 0, np.empty(0)
            for edge, following in zip(self._edges, self._edges[1:], strict=False):
                step = problem.edges[edge]
                outcome = pick(nominal_on_support(step)[node], self._random.random(1))
                solved = solvers.solve(step.target, state, outcome, relaxed=True)
                if solved.status[0] != OPTIMAL:
                    break
                node, state = int(problem.entered_by(edge).node_of[outcome[0]]), solved.outgoing[0]
                trail.append((following, node, state))
            gain = 0.0
            for edge, node, state in reversed(trail):
                x = model.split(edge, state)[0]
                if np.isfinite(before := model.height(edge, node, x)) and refine(solvers, edge, node, state):
                    gain = max(gain, model.height(edge, node, x) - before)
            self._meet()
            if (idle := idle + 1 if gain <= worthwhile else 0) >= 2:
                return

    def _forward(self, solvers: StageSolvers, width: int, least: float) -> tuple[list[Visits], bool]:
        """Also says whether every state with a gap was taken."""
        trail = [Visits(self._model, 0, np.zeros(1, dtype=np.int64), np.empty((1, 0)), np.ones(1))]
        is_complete = True
        for edge in self._edges[1:]:
            self._meet()
            nodes, states, weights, gaps = self._reached(solvers, trail[-1], edge)
            rows = np.flatnonzero(gaps > least)
            if len(rows) > width:  # the top of log(score) + Gumbel noise is a draw without replacement
                ceiling = 2 * gaps.max(where=np.isfinite(gaps), initial=least + 1e-300)
                keys = np.log(weights * np.clip(gaps, 1e-300, ceiling))[rows] + self._random.gumbel(
                    size=len(rows)
                )
                rows, is_complete = np.sort(rows[np.argsort(-keys)[:width]]), False
            chosen = [*zip(nodes[rows], states[rows], weights[rows] / weights[rows].sum(), strict=True)]
            if not (chosen := chosen + self._suspects.pop(edge, [])[:width]):
                break
            trail.append(Visits(self._model, edge, *map(np.array, zip(*chosen, strict=True))))
            trail[-1].others = np.vstack([states, trail[-1].states])
        return trail, is_complete

    def _reached(
        self, solvers: StageSolvers, visits: Visits, edge: int
    ) -> tuple[Ints, Floats, Floats, Floats]:
        """The distinct nodes and states that the cuts lead to, with their chances and their gaps."""
        step, solved = self._problem.edges[edge], visits.solve(solvers)
        is_solved = solved.status == OPTIMAL
        pairs = np.flatnonzero(is_solved & ~np.isin(visits.of_pair, visits.of_pair[~is_solved]))
        reached = self._model.rounded(
            step.target, solved.outgoing[pairs, : self._boxes[step.target].shape[1]]
        )
        nodes = visits.stage.node_of[visits.outcomes[pairs]]
        keys = np.column_stack([nodes, reached.round(11) + 0.0])
        _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        nodes, states, same = nodes[first], reached[first], same.ravel()
        gaps, values = np.full(len(first), np.inf), np.where(is_solved, solved.primal_bound, 0.0)
        if self.pieces is not None and len(first):
            below = (solved.primal_bound - solved.stage_cost)[pairs[first]] / step.discount
            gaps = self.pieces.values_at(solvers, edge, nodes, states) - below - NOISE * (1 + np.abs(below))
            values[pairs] += step.discount * np.minimum(gaps, 1 + np.ptp(values) + np.abs(values).max())[same]
        return nodes, states, np.bincount(same, visits.chances(values)[pairs], len(first)).clip(1e-12), gaps
