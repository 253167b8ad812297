"""What is left when a path of an infinite horizon ends. One policy's cuts value it for all candidates."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.evaluation.candidate import Candidate, Standing
from pyomo_drmsp.evaluation.foresight import Known
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.members import INTERCEPT, STATES, cuts_of, is_optimality_cut
from pyomo_drmsp.policy.plan import Plan
from pyomo_drmsp.policy.states import Origin
from pyomo_drmsp.sddp.cut_model import without_u
from pyomo_drmsp.sddp.outcomes import solve_outcomes
from pyomo_drmsp.sddp.risk import weigh


@dataclass(frozen=True)
class Appraiser:
    """The cost of ending in a state, over that of a `reference`. It minimises, in the user's money."""

    reference: pd.Series
    #: Measured from the reference, where the highest is 0.
    cuts: Floats
    #: The money in one unit of the policy's LPs, and the units of its states.
    money: float
    scale: Floats

    @classmethod
    def of(cls, plan: Plan, standing: Standing) -> Appraiser:
        """In the money of the stage that comes next."""
        edge, node, reference = standing
        cuts = plan.model.cuts(edge, node) * plan.model.unit_factors(edge)
        cuts = without_u(cuts[is_optimality_cut(cuts)])
        if plan.model.has_u or plan.problem.has_risk_terms or not len(cuts):
            cuts = _tangent(plan, edge, node, reference)
        cuts[INTERCEPT] += cuts[STATES] @ reference.to_numpy()
        cuts[INTERCEPT] -= cuts[INTERCEPT].max()
        return cls(reference, cuts, abs(plan.problem.objective_scale), plan.problem.left_by(edge).state_scale)

    def cost(self, state: pd.Series) -> float:
        """States that only one of the two models has, such as lags, make no difference."""
        change = (state.reindex(self.reference.index) - self.reference).fillna(0.0).to_numpy()
        return float((self.cuts[STATES] @ change + self.cuts[INTERCEPT]).max())

    def as_stage(self, discount: float) -> Known:
        """One that does nothing but bear this cost."""
        count, states = self.cuts[STATES].shape
        bare = variants.bare(states)
        matrix = np.column_stack(
            [-self.cuts[STATES] * self.scale / self.money, np.zeros(count), np.ones(count)]
        )
        rows, columns = np.nonzero(matrix)
        lp = variants.with_columns(bare, np.ones(1), rows[:0], rows[:0], np.empty(0), lower=-np.inf).but(
            row_lower=(self.cuts[INTERCEPT] - self.cuts[STATES] @ self.reference.to_numpy()) / self.money,
            row_upper=np.full(count, np.inf),
            entry_row=rows,
            entry_column=columns,
            entry_value=matrix[rows, columns],
        )
        return Known(lp, np.append(self.scale, [1.0, 1.0]), discount * self.money)


def charges_after_run(candidates: list[Candidate]) -> tuple[Floats, Known | None]:
    """What each one's last state costs, over the state in which the first one began; and that as a stage."""
    leader = candidates[0]
    if (first := leader.first) is None or (last := leader.standing) is None:
        return np.zeros(len(candidates)), None
    plan, problem = leader.policy._plan, leader.policy._plan.problem
    # The opening may have other names than the loop for the same states.
    is_alike = problem.entered_by(first.edge) is problem.entered_by(last.edge) and len(first.state) == len(
        last.state
    )
    began = first.state.set_axis(last.state.index) if is_alike else first.state
    reference = began.reindex(last.state.index).fillna(last.state)
    if (forecast := problem.entered_by(last.edge).forecast) is not None:
        reference.iloc[forecast.lags] = last.state.iloc[forecast.lags]  # the weather is nobody's merit
    appraiser = Appraiser.of(plan, last._replace(state=reference))
    edges = [*(step.edge for step in leader.legs[-1].steps[1:]), last.edge]
    discount = math.prod(problem.edges[edge].discount for edge in edges)
    charges = [0.0 if each.standing is None else appraiser.cost(each.standing.state) for each in candidates]
    return discount * np.array(charges), appraiser.as_stage(discount)


def charges_after_path(ends: list[tuple[Plan, Origin] | None], steps: int) -> Floats:
    """What each policy's last state costs over that of the first to get there, discounted to the start."""
    standings = [None if end is None else Standing.of(*end) for end in ends]
    if (first := next(filter(None, ends), None)) is None:
        return np.zeros(len(ends))
    appraiser, discount = (
        Appraiser.of(first[0], Standing.of(*first)),
        first[0].problem.discounts(steps + 1)[-1],
    )
    return discount * np.array([0.0 if each is None else appraiser.cost(each.state) for each in standings])


def _tangent(plan: Plan, edge: int, node: int, state: pd.Series) -> Floats:
    """Cuts in u say nothing of a state alone, so the slopes at the reference stand in for them."""
    found = solve_outcomes(
        plan.solvers(), edge, node, state.to_numpy() / plan.problem.left_by(edge).state_scale
    )
    slopes = np.zeros(len(state))
    if not found.is_infeasible.any():
        slopes = weigh(plan.problem.edges[edge].regions[node], found.values).weights @ found.slopes
    return without_u(cuts_of(np.append(slopes, 0.0), 1.0, 0.0) * plan.model.unit_factors(edge))[None]
