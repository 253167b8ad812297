"""What training produces: a problem, and the cuts that bound each cost-to-go from below."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.hull_model import Proof
from pyomo_drmsp.sddp.ordering import outcome_order


class CutModel:
    """`pools[link]` stands for the worst expected value beyond that link, in the LP of the stage before.

    With `has_u`, each LP also chooses the value at risk u, which cuts treat as one more state.
    """

    def __init__(self, problem: Problem, has_u: bool = False) -> None:
        self.problem, self.has_u = problem, has_u
        self.lps = [_with_u(stage.lp) if has_u else stage.lp for stage in problem.stages]
        #: Set while the upper bound is finite. The policy then keeps that bound: see `guard`.
        self.proof: Proof | None = None
        self.pools = [Pool(1, 0)]
        self.pools += [
            Pool(stage.nodes, len(lp.outgoing)) for stage, lp in zip(problem.stages, self.lps, strict=True)
        ]

    @cached_property
    def orders(self) -> list[Ints]:
        """For each stage, its outcomes in the order that makes each basis a good start for the next."""
        tours: dict[bytes, Ints] = {}
        return [outcome_order(stage.values, stage.node_of, tours) for stage in self.problem.stages]

    @cached_property
    def covers(self) -> list[Flags]:
        """For each link: whether the outcomes that follow one node (row) include all of another's."""
        return [
            ((~link.support).astype(float) @ link.support.T.astype(float) == 0) & link.live
            for link in self.problem.links
        ]

    def outcomes_after(self, link: int, node: int) -> Ints:
        step = self.problem.links[link]
        order = self.orders[step.target]
        return order[step.support[node, order]]

    def widened(self, link: int, cuts: Floats) -> Floats:
        """Cuts in the true states alone, given a slope of 0 for u where the pool has one."""
        has_room = self.pools[link].width > cuts.shape[-1]
        return np.insert(cuts, -2, 0.0, axis=-1) if has_room else cuts

    def state_units(self, link: int) -> Floats:
        """The user's units in one unit of each of a pool's states."""
        return np.append(self.problem.stages[link - 1].state_scale, [abs(self.problem.money)] * self.has_u)

    def unit_factors(self, link: int) -> Floats:
        """Multiplies a cut into the user's units; a feasibility cut is merely scaled by it."""
        money = abs(self.problem.money)
        return np.append(money / self.state_units(link), [1.0, money])

    def add_if_better(self, link: int, node: int, cut: Floats, state: Floats) -> bool:
        """Keep a cut only if it tells something new at the state where it was made."""
        pool, value = self.pools[link], cut[:-2] @ state + cut[-1]
        if cut[-2] != 0:
            is_better = value - improvement_tolerance(value) > pool.height(node, state)
        else:
            known = pool.feasibility_cuts(node)
            is_better = cut.any() and not (np.abs(known - cut).max(axis=1) <= 1e-12).any()
        if is_better:
            pool.add(node, cut)
        return bool(is_better)


def improvement_tolerance(value: float) -> float:
    return 1e-10 + 1e-12 * abs(value)


def _with_u(lp: StageLP) -> StageLP:
    nothing = np.empty(0, dtype=np.int64)
    wider = variants.with_columns(lp, np.zeros(1), nothing, nothing, np.empty(0), lower=-np.inf)
    return wider.but(outgoing=np.append(lp.outgoing, lp.columns))
