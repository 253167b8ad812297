"""Makes the policy keep the upper bound, although that is proved of the hulls' decisions and not the cuts'.

Each path carries a `level` that its nested worst case from here on must not exceed; at first, the upper
bound plus the tolerance. Let v_j be the stage's least cost plus hull under outcome j, and ρ the worst
expectation. The hulls' invariant gives ρ(v) ≤ level − slack, with slack ≥ 0. So outcome j may cost

    allowed_j = v_j + slack.

The cuts' decision, with stage cost c and outgoing state x, is kept if c + hull(x) ≤ allowed_j. Else the
hull's decision is taken, for which c + hull(x) = v_j. Either way the next stage starts from

    level = (allowed_j − c) / discount,    slack = level − hull(x) / discount.

Before the cuts' decision is given up, two closer looks may still certify it: `_look_ahead` and `_room`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.backend import OPTIMAL, Requests, Solutions, solve_distinct
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.lp.tolerances import ROUNDING
from pyomo_drmsp.sddp.hull_model import HullModel
from pyomo_drmsp.sddp.lane import Lane
from pyomo_drmsp.sddp.ordering import all_pairs, spatial_order
from pyomo_drmsp.sddp.risk import worst_cases, worst_expectations


@dataclass
class Budget:
    """By path. Both are infinite once a path has left what the proof covers."""

    level: Floats
    slack: Floats

    def subset(self, rows: Ints) -> Budget:
        return Budget(self.level[rows], self.slack[rows])


class Guard:
    """For one step, along `link`."""

    def __init__(self, lane: Lane, hulls: HullModel, link: int) -> None:
        self._lane, self._hulls, self._problem, self._link = lane, hulls, hulls.problem, link
        self._stage = self._problem.links[link].target

    def enforce(self, requests: Requests, decisions: Solutions, budget: Budget, nodes: Ints) -> Budget:
        """Overwrite the cuts' `decisions` where need be. `nodes` are those that the paths come from."""
        least, future = self._first_look(requests, decisions)
        allowed, is_covered = least + budget.slack, np.isfinite(least)
        is_solved, cost = decisions.status == OPTIMAL, decisions.stage_cost

        def is_uncertified() -> Flags:
            return is_covered & (np.isinf(future) | (cost + future > allowed))

        rows = np.flatnonzero(is_uncertified() & is_solved)
        future[rows] = np.minimum(
            future[rows], self._look_ahead(decisions.outgoing[rows], requests.nodes[rows])
        )
        rows = np.flatnonzero(is_uncertified() & np.isfinite(future))
        floor, spare = self._room(requests.states[rows], nodes[rows], budget.level[rows])
        allowed[rows] = np.maximum(allowed[rows], np.maximum(least[rows], floor) + spare)
        rows = np.flatnonzero(is_uncertified())
        self._take_over(requests, decisions, rows)
        future[rows] = least[rows] - cost[rows]
        level = (allowed - cost) / self._problem.discount
        slack = level - np.where(is_covered, future, 0.0) / self._problem.discount
        return Budget(level, np.maximum(slack, 0.0))

    def _first_look(self, requests: Requests, decisions: Solutions) -> tuple[Floats, Floats]:
        """By path: v for its outcome, and the hull at the state where the cuts lead."""
        hulls, stage = self._hulls, self._stage
        safe = self._solve(hulls.lps[stage], replace(requests, keep_columns=False, is_strict=True))
        least, reached = hulls.values_of(stage, safe), decisions.outgoing[:, : safe.outgoing.shape[1]]
        is_open = (decisions.status == OPTIMAL) & np.isfinite(least)
        is_same = is_open & (reached == safe.outgoing).all(axis=1)
        future, rows = (
            np.where(is_same, least - decisions.stage_cost, np.inf),
            np.flatnonzero(is_open & ~is_same),
        )
        others = Requests(reached[rows], np.empty((len(rows), 0)), requests.nodes[rows], poll=requests.poll)
        future[rows] = hulls.values_of(stage, self._solve(hulls.bare_lps[stage], others))
        return least, future

    def _take_over(self, requests: Requests, decisions: Solutions, rows: Ints) -> None:
        """The two LPs share the stage's own columns. Beyond those, one may have u and the other rays."""
        chosen = replace(requests.subset(rows), keep_columns=True, is_strict=True)
        safe, lp = self._solve(self._hulls.lps[self._stage], chosen), self._problem.stages[self._stage].lp
        decisions.status[rows], decisions.stage_cost[rows] = (
            safe.status,
            lp.stage_costs(chosen.values, safe.columns),
        )
        decisions.outgoing[rows, : len(lp.outgoing)] = safe.outgoing
        if requests.keep_columns:
            decisions.columns[rows, : lp.columns] = safe.columns[:, : lp.columns]

    def _solve(self, lp: StageLP, requests: Requests) -> Solutions:
        return solve_distinct(
            lp, requests, lambda some, _: self._hulls.solve(self._lane.hull_backend(lp), self._stage, some)
        )

    def _outcome_values(self, link: int, node: int, states: Floats) -> Floats:
        """v, with one row a state and one column an outcome."""
        target, stage = self._problem.links[link].target, self._problem.entered_by(link)
        states, back = np.unique(states[:, : stage.lp.incoming], axis=0, return_inverse=True)
        order = spatial_order(states)
        rows, outcomes = all_pairs(stage, states[order], self._lane.model.outcomes_after(link, node))
        requests = Requests(
            states[order[rows]], stage.values[outcomes], stage.node_of[outcomes], poll=self._lane.poll
        )
        solutions = self._hulls.solve(self._lane.hull_backend(self._hulls.lps[target]), target, requests)
        values = np.zeros((len(states), len(stage.outcomes)))
        values[order[rows], outcomes] = self._hulls.values_of(target, solutions)
        return values[back.ravel()]

    def _look_ahead(self, states: Floats, nodes: Ints) -> Floats:
        """The cost that each state would have as a vertex. Between the vertices that beats the hull."""
        link, costs = self._stage + 1, np.full(len(states), np.inf)
        for node in np.unique(nodes[self._problem.links[link].live[nodes]]).tolist():
            values = self._outcome_values(link, node, states[nodes == node])
            region = self._problem.links[link].regions[node]
            costs[nodes == node] = worst_expectations(region, values, self._is_compiled)
        return self._problem.discount * costs

    def _room(self, states: Floats, nodes: Ints, level: Floats) -> tuple[Floats, Floats]:
        """Once all of v is known, `allowed_j = max(v_j, floor) + spare`.

        `spare` is what ρ(v) leaves of the level. `floor` is the lowest v that the worst case gives weight,
        provided that raising the others to it leaves ρ as it is.
        """
        step = self._problem.links[self._link]
        floor, spare = np.full(len(states), -np.inf), np.zeros(len(states))
        for node in np.unique(nodes[step.live[nodes]]).tolist():
            rows, region = np.flatnonzero(nodes == node), step.regions[node]
            values = self._outcome_values(self._link, node, states[rows])
            is_finite = np.isfinite(values).all(axis=1)
            rows, values = rows[is_finite], values[is_finite]
            weights = worst_cases(region, values, self._is_compiled)
            worst = (weights * values).sum(axis=1)
            lowest = values.min(axis=1, where=weights > 0, initial=np.inf)
            raised = worst_expectations(region, np.maximum(values, lowest[:, None]), self._is_compiled)
            floor[rows] = np.where(raised <= worst + ROUNDING * np.abs(worst), lowest, -np.inf)
            spare[rows] = level[rows] - worst
        return floor, spare

    @property
    def _is_compiled(self) -> bool:
        return self._lane.choice.name_for(self._hulls.lps[self._stage]) == "kernel"
