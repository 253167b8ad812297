"""u and `recourse` as further states of the stage that chooses them.

`cuts="paper"` adds u alone, and its cuts bound the cost-to-go as usual. Where the user's rows mention the
two, the cuts must bound `recourse` itself, so they become feasibility cuts in (x, u, recourse). One
optimality cut then says `future ≥ risk`. With the sign s = −1 for maximising, and 1 otherwise,

    u as a cost = s·u,    risk = s·((1 − P)·u + recourse).
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.members import (
    FUTURE,
    INTERCEPT,
    STATES,
    cuts_of,
    is_feasibility_cut,
    vertices_of,
)
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.problem import Edge, Problem, RiskTerms, Stage
from pyomo_drmsp.sddp.risk import Weighing, far_risk_of, risk_of


def with_risk_states(stage: Stage, has_u: bool = False) -> StageLP:
    lp, terms = stage.lp, stage.risk_terms
    if terms is not None:
        return lp.but(outgoing=np.append(lp.outgoing, [terms.u, terms.recourse]))
    if not has_u:
        return lp
    nothing = np.empty(0, dtype=np.int64)
    wider = variants.with_columns(lp, np.zeros(1), nothing, nothing, np.empty(0), lower=-np.inf)
    return wider.but(outgoing=np.append(lp.outgoing, lp.columns))


class RiskStates:
    """For an edge that leaves a stage with `RiskTerms`. Its states are x, u and `recourse`."""

    def __init__(self, terms: RiskTerms, edge: Edge, sign: float) -> None:
        self._region, self._discount, self._sign = edge.regions[0], edge.discount, sign
        #: The risk, from u and `recourse`.
        self._risk = sign * np.array([terms.share, 1.0])

    @classmethod
    def of(cls, problem: Problem, edge: int) -> RiskStates | None:
        terms = problem.left_by(edge).risk_terms if edge else None
        return (
            None
            if terms is None
            else cls(terms, problem.edges[edge], float(np.sign(problem.objective_scale)))
        )

    def u_in(self, state: Floats) -> float:
        *_, u, _ = state
        return float(self._sign * u)

    def future_cut(self, states: int) -> Floats:
        return cuts_of(np.append(np.zeros(states), self._risk), 1.0, 0.0)

    def lifted(self, cuts: Floats) -> Floats:
        """From cuts in (x, u) on the risk."""
        slopes = np.insert(cuts[STATES], cuts[STATES].shape[-1], 0.0, axis=-1)
        slopes[..., -2:] = self._sign * slopes[..., -2:] + cuts[FUTURE][..., None] * self._risk
        return cuts_of(slopes, 0.0, cuts[INTERCEPT])

    def lowered(self, cuts: Floats) -> Floats:
        """The reverse, without the `future_cut`."""
        cuts = cuts[is_feasibility_cut(cuts)]
        slopes, k = cuts[STATES], -self._sign * cuts[STATES][:, -1]
        slopes[:, -2:] = self._sign * (slopes[:, -2:] + k[:, None] * self._risk)
        return cuts_of(slopes[:, :-1], k, cuts[INTERCEPT])

    def vertices(self, states: Floats, values: Floats, weight: float = 1.0) -> Floats:
        """From the outcomes' values at each x. The risk is linear in u between those: each is a vertex."""
        is_finite = np.isfinite(values[:, self._region.support]).all(axis=1)
        states, values = states[is_finite], np.where(self._region.support, values[is_finite], 0.0)
        return np.vstack([self._at(states, values, u, weight) for u in values.T[self._region.support]])

    def rays(self, states: int) -> Floats:
        """Along which u rises or falls, and along which `recourse` exceeds what it must be."""
        nothing = np.zeros((2, len(self._region.support)))
        more = vertices_of(np.append(np.zeros(states), [0.0, self._sign]), 0.0, self._discount)
        return np.vstack([self._at(np.zeros((2, states)), nothing, np.array([-1.0, 1.0]), 0.0), more])

    def _at(self, states: Floats, values: Floats, u: Floats, weight: float) -> Floats:
        if self._region.box is not None:
            weights = np.where(values > u[:, None], *self._region.box[::-1])
            risk = Weighing(weights, (1 - weights.sum(axis=1)) * u).expectation(values)
        else:
            risk = risk_of(self._region, values) if weight else far_risk_of(self._region, values)
        recourse = self._sign * risk - abs(self._risk[0]) * self._sign * u
        return vertices_of(np.column_stack([states, self._sign * u, recourse]), weight, self._discount * risk)
