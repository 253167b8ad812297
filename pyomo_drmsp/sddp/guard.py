"""Makes the policy keep the upper bound, although that is proved of the hulls' decisions and not the cuts'.

Each path carries a `level` that its nested worst case from here on must not exceed; at first, the upper
bound plus the tolerance. Let v_j be the stage's least cost plus hull under outcome j, and ρ the worst
expectation. The hulls' invariant gives ρ(v) ≤ level − slack, with slack ≥ 0. So outcome j may cost

    allowed_j = v_j + slack.

The cuts' decision, with stage cost c and outgoing state x, is kept if c + hull(x) ≤ allowed_j. Else the
hull's decision is taken, for which c + hull(x) = v_j. Either way the next stage starts from

    level = (allowed_j − c) / discount,    slack = level − hull(x) / discount.

Before the cuts' decision is given up, two closer looks may still certify it: `_look_ahead` and `_room`.
They need the risk measure, so a set of the user's own goes without them: a policy file does not hold its
code, and a policy must decide the same with and without its model.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.backend import OPTIMAL, Requests, Solutions, solve_distinct
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.lp.tolerances import HULL_FEASIBILITY, ROUNDING
from pyomo_drmsp.sddp.hull_model import Proof
from pyomo_drmsp.sddp.pairs import hull_values
from pyomo_drmsp.sddp.risk import risk_of, weigh
from pyomo_drmsp.sddp.stage_solvers import StageSolvers


@dataclass
class Budget:
    """By path. Both are infinite once a path has left what the proof covers.

    A path that starts in mid-horizon has no level, which is then −∞: it may cost ρ(v) + slack.
    """

    level: Floats
    slack: Floats
    #: The next stage's v, by node and state, where looking ahead has found it already.
    seen: dict[tuple[int, bytes], Floats] = field(default_factory=dict)

    def subset(self, rows: Ints) -> Budget:
        return Budget(self.level[rows], self.slack[rows], self.seen)


class Guard:
    """For one step, along `edge`."""

    def __init__(self, solvers: StageSolvers, proof: Proof, edge: int) -> None:
        self._solvers, self._proof, self._hulls, self._edge = solvers, proof, proof.hulls, edge
        self._problem = problem = solvers.model.problem
        self._stage = problem.edges[edge].target
        self._onward = problem.edge_after(self._stage)
        self._discount = problem.edges[self._onward].discount
        self._limits_risk = problem.entered_by(edge).risk_terms is not None
        self._seen: dict[tuple[int, bytes], Floats] = {}

    def enforce(self, requests: Requests, decisions: Solutions, budget: Budget, nodes: Ints) -> Budget:
        """Overwrite the cuts' `decisions` where need be. `nodes` are those that the paths come from."""
        safe = self._solve(self._hulls.lps[self._stage], replace(requests, keep_columns=True, is_strict=True))
        least = self._hulls.values_of(self._stage, safe)
        future = self._hull_at(requests, decisions, safe, least)
        allowed, is_covered = least + budget.slack, np.isfinite(least)
        is_solved, cost = decisions.status == OPTIMAL, decisions.stage_cost

        def is_uncertified() -> Flags:
            return is_covered & (np.isinf(future) | (cost + future > allowed))

        rows = np.flatnonzero(is_uncertified() & is_solved & (not self._limits_risk))
        future[rows] = np.minimum(
            future[rows], self._look_ahead(decisions.outgoing[rows], requests.nodes[rows])
        )
        rows = np.flatnonzero(is_uncertified() & np.isfinite(future))
        floor, spare = self._room(requests.states[rows], nodes[rows], budget.subset(rows))
        allowed[rows] = np.maximum(allowed[rows], np.maximum(least[rows], floor) + spare)
        rows = np.flatnonzero(is_uncertified())
        self._take_over(requests, decisions, safe, rows)
        future[rows] = least[rows] - cost[rows]
        risk = np.where(is_covered, future, 0.0) / self._discount
        slack = np.maximum((allowed - cost) / self._discount - risk, 0.0)
        if self._limits_risk:  # the user's rows hold for this risk, and not for more
            slack = np.where(is_covered, np.minimum(slack, self._proof.slack), slack)
        return Budget(risk + slack, slack, self._seen)

    def _hull_at(self, requests: Requests, decisions: Solutions, safe: Solutions, least: Floats) -> Floats:
        """By path: the hull at the state where the cuts lead; infinite where only a closer look can tell."""
        hulls, stage, reached = self._hulls, self._stage, decisions.outgoing[:, : safe.outgoing.shape[1]]
        is_open = (decisions.status == OPTIMAL) & np.isfinite(least) & ~_is_barely_off(reached, safe.outgoing)
        is_same = is_open & (reached == safe.outgoing).all(axis=1)
        future, rows = (
            np.where(is_same, least - decisions.stage_cost, np.inf),
            np.flatnonzero(is_open & ~is_same),
        )
        others = Requests(reached[rows], np.empty((len(rows), 0)), requests.nodes[rows], poll=requests.poll)
        future[rows] = hulls.values_of(stage, self._solve(hulls.bare_lps[stage], others))
        return future

    def _take_over(self, requests: Requests, decisions: Solutions, safe: Solutions, rows: Ints) -> None:
        """The two LPs share the stage's own columns. Beyond those, one may have u and the other rays."""
        lp = self._problem.stages[self._stage].lp
        decisions.status[rows] = safe.status[rows]
        decisions.stage_cost[rows] = lp.stage_costs(requests.values[rows], safe.columns[rows])
        decisions.outgoing[rows, : safe.outgoing.shape[1]] = safe.outgoing[rows]
        if requests.keep_columns:
            decisions.columns[rows, : lp.columns] = safe.columns[rows, : lp.columns]

    def _solve(self, lp: StageLP, requests: Requests) -> Solutions:
        return solve_distinct(
            lp, requests, lambda some, _: self._hulls.solve(self._solvers.hull_backend(lp), self._stage, some)
        )

    def _open_nodes(self, edge: int, nodes: Ints) -> list[int]:
        """Those of the nodes at which a closer look can be taken."""
        step = self._problem.edges[edge]
        live = np.unique(nodes[step.live[nodes]]).tolist()
        return [node for node in live if step.regions[node].algorithm is not None]

    def _outcome_values(
        self, edge: int, node: int, states: Floats, seen: dict[tuple[int, bytes], Floats]
    ) -> Floats:
        """v, with one row a state and one column an outcome."""
        keys = [(node, state.tobytes()) for state in states[:, : self._problem.entered_by(edge).lp.incoming]]
        if new := [row for row, key in enumerate(keys) if key not in seen]:
            values = hull_values(self._solvers, self._hulls, edge, node, states[new])
            seen.update(zip([keys[row] for row in new], values, strict=True))
        return np.array([seen[key] for key in keys])

    def _look_ahead(self, states: Floats, nodes: Ints) -> Floats:
        """The cost that each state would have as a vertex. Between the vertices that beats the hull."""
        edge, costs = self._onward, np.full(len(states), np.inf)
        for node in self._open_nodes(edge, nodes):
            values = self._outcome_values(edge, node, states[nodes == node], self._seen)
            region = self._problem.edges[edge].regions[node]
            costs[nodes == node] = risk_of(region, values, self._is_compiled)
        return self._discount * costs

    def _room(self, states: Floats, nodes: Ints, budget: Budget) -> tuple[Floats, Floats]:
        """Once all of v is known, `allowed_j = max(v_j, floor) + spare`.

        `spare` is what ρ(v) leaves of the level. `floor` is the lowest v that the worst case gives weight,
        provided that raising the others to it leaves ρ as it is.
        """
        step = self._problem.edges[self._edge]
        floor, spare = np.full(len(states), -np.inf), np.zeros(len(states))
        for node in self._open_nodes(self._edge, nodes):
            rows, region = np.flatnonzero(nodes == node), step.regions[node]
            values = self._outcome_values(self._edge, node, states[rows], budget.seen)
            is_finite = np.isfinite(values).all(axis=1)
            rows, values = rows[is_finite], values[is_finite]
            weighing = weigh(region, values, self._is_compiled)
            worst = weighing.expectation(values)
            lowest = values.min(axis=1, where=weighing.weights > 0, initial=np.inf)
            raised = risk_of(region, np.maximum(values, lowest[:, None]), self._is_compiled)
            floor[rows] = np.where(raised <= worst + ROUNDING * np.abs(worst), lowest, -np.inf)
            spare[rows] = np.maximum(budget.level[rows] - worst, budget.slack[rows])
        return floor, spare

    @property
    def _is_compiled(self) -> bool:
        return self._solvers.is_compiled(self._edge)


def _is_barely_off(states: Floats, safe: Floats) -> Flags:
    """The hull's LP cannot tell such a state from its own, but a penalty of 1e9 in the next stage can."""
    distances = np.abs(states - safe)
    is_near = (distances <= HULL_FEASIBILITY * (1 + np.abs(safe))).all(axis=1)
    return np.asarray(is_near & (distances > ROUNDING * np.abs(safe)).any(axis=1))
