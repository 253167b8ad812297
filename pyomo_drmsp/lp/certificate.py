"""Checks a solver's answer against the original data, and derives both bounds from it afresh.

This is the one rule, which `kernel.certificate` follows too. It compares each number with the terms that
it was summed from, so that it means the same in any units. `tolerances` has its constants.

From below (Neumaier and Shcherbina, 2004). Any multipliers y give the reduced costs d = c − Aᵀy and

    below = c·x − Σ_i y_i·(A_i x − side_i) − Σ_j |d_j|·distance_j − rounding,
    rounding = ROUNDING × (Σ_j |c_j·x_j| + Σ_ij |y_i·A_ij·x_j|).

`side_i` is the side of row i that the sign of y_i picks. `distance_j` runs from x_j to the bound, given or
implied, towards which d_j gains. Where that is FAR or infinite, a d_j counts as 0 only if it is at most
ROUNDING × (|c_j| + Σ_i |A_ij·y_i|), or outside the kernel, UNRESOLVED × the largest such sum.

From above. x is clipped into its bounds. Each row may then be violated by a tiny share of its own terms,
Σ_j |A_ij·x_j|, and pays for that:

    above = c·x + Σ_i |y_i|·violation_i + ROUNDING × Σ_j |c_j·x_j|.

Of an inner LP only `above` is a bound.

All arrays may have a leading axis, to check many answers to one stage at once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.backend import OPTIMAL, Solutions
from pyomo_drmsp.lp.intervals import Limits, limits_of
from pyomo_drmsp.lp.members import (
    COEFFICIENTS,
    INTERCEPT,
    is_feasibility_cut,
    is_optimality_cut,
)
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.lp.tolerances import CUT_NOISE, FAR, PRECISE, ROUNDING, SMALL_COST, UNRESOLVED

_TIGHT = 1e-3 * PRECISE  # an error that limits need not improve


@dataclass
class Answer:
    """What a solver claims. For a MIP, `bound` takes the place of the multipliers."""

    x: Floats
    duals: Floats
    cuts: Floats
    cut_duals: Floats
    bound: float | None = None
    #: The share of its terms below which a reduced cost is rounding.
    rounding: float = ROUNDING


@dataclass
class Certificate:
    x: Floats
    stage_cost: float
    dual_bound: float
    primal_bound: float
    reduced_costs: Floats
    is_feasible: bool
    #: How far the answer may be from the optimum beyond rounding, as a share of its cost terms.
    error: float

    @property
    def is_usable(self) -> bool:
        return self.is_feasible and bool(np.isfinite(self.dual_bound + self.primal_bound))

    @property
    def is_precise(self) -> bool:
        return self.is_usable and self.error <= PRECISE

    def record(self, lp: StageLP, solutions: Solutions, row: int | Ints) -> None:
        solutions.status[row] = OPTIMAL
        solutions.dual_bound[row], solutions.primal_bound[row] = self.dual_bound, self.primal_bound
        solutions.stage_cost[row] = self.stage_cost
        solutions.slopes[row] = self.reduced_costs[..., : lp.incoming]
        solutions.outgoing[row] = self.x[..., lp.outgoing]
        solutions.columns[row] = self.x[..., : solutions.columns.shape[1]]


#: A status, with a certificate if that is OPTIMAL.
Result = tuple[int, Certificate | None]


def allowed_violations(sizes: Floats, lp: StageLP) -> Floats:
    """`tolerances.allowed_violation` for many rows."""
    return lp.tolerance * np.minimum(sizes + lp.grain, FAR) + ROUNDING * sizes


def cut_excesses(cuts: Floats, linked: Floats, lp: StageLP) -> Floats:
    """By how much each cut is violated beyond what it is allowed; negative where it holds."""
    sizes = np.abs(linked) @ np.abs(cuts[COEFFICIENTS]).T
    allowed = np.where(
        is_feasibility_cut(cuts), allowed_violations(sizes, lp), CUT_NOISE * (sizes + SMALL_COST)
    )
    return linked @ cuts[COEFFICIENTS].T + cuts[INTERCEPT] - allowed


def _sums(index: Ints, terms: Floats, size: int) -> Floats:
    if terms.ndim > 1:
        index = (index + size * np.arange(len(terms))[:, None]).ravel()
    shape = (*terms.shape[:-1], size)
    return np.bincount(index, terms.ravel(), math.prod(shape)).astype(float, copy=False).reshape(shape)


class _Point:
    """The answer's x, within its bounds, and what it does to the rows."""

    def __init__(self, lp: StageLP, answer: Answer) -> None:
        x = np.where(lp.integer, np.round(answer.x), answer.x) if lp.is_mip else answer.x
        self.x = x = np.minimum(np.maximum(x, lp.lower), lp.upper)
        costs, terms = lp.cost * x, lp.entry_value * x[..., lp.entry_column]
        self.cost_size = np.abs(costs).sum(-1) + abs(lp.constant[..., 0])
        future, costs[..., lp.future] = costs[..., lp.future].copy(), lp.constant[..., 0]
        self.stage_cost = costs.sum(-1)
        self.objective = self.stage_cost + future
        self.activity = _sums(lp.entry_row, terms, lp.rows)
        self.sizes = _sums(lp.entry_row, np.abs(terms), lp.rows)
        self.violations = np.maximum(
            np.maximum(lp.row_lower - self.activity, self.activity - lp.row_upper), 0.0
        )
        excesses, is_hard = cut_excesses(answer.cuts, x[..., lp.linked], lp), is_feasibility_cut(answer.cuts)
        self.is_feasible: Any = (
            (self.violations <= allowed_violations(self.sizes, lp)).all(-1)
            & (lp.lower - x <= allowed_violations(np.abs(x), lp)).all(-1)
            & (excesses[..., is_hard] <= 0).all(-1)
        )
        #: What the cost-to-go lacks to meet every cut.
        self.shortfall = lp.cost[..., lp.future] * excesses[..., ~is_hard].max(-1, initial=0.0)


def certify(lp: StageLP, answer: Answer, stage: StageLP | None = None) -> Certificate:
    """`lp` is `stage` for one outcome, with the incoming state in its bounds."""
    point = _Point(lp, answer)
    if answer.bound is not None:
        rounding = ROUNDING * point.cost_size
        dual_bound, primal_bound = min(answer.bound, point.objective) - rounding, point.objective + rounding
        return _certificate(point, dual_bound, primal_bound, rounding, np.zeros(lp.columns))
    certificate = _by_duality(lp, answer, point, None)
    if stage is None or certificate.error <= _TIGHT or not point.is_feasible:
        return certificate
    limited = _by_duality(lp, answer, point, limits_of(stage))  # worked out only once they are needed
    return limited if limited.error < certificate.error else certificate


def certify_all(lp: StageLP, answers: Answer) -> tuple[Certificate, Flags]:
    """Also says which of the answers are so good that `certify` would add nothing."""
    certificates = _by_duality(lp, answers, _Point(lp, answers), None)
    is_finite = np.isfinite(certificates.dual_bound + certificates.primal_bound)
    return certificates, is_finite & certificates.is_feasible & (certificates.error <= _TIGHT)


def dual_bounds(lps: StageLP, answer: Answer, stage: StageLP) -> tuple[Floats, Floats]:
    """What one answer's multipliers prove in many outcomes, and the slopes in the incoming state."""
    x, duals, cut_duals = (
        np.tile(each, (len(lps.cost), 1)) for each in (answer.x, answer.duals, answer.cut_duals)
    )
    answers = replace(answer, x=x, duals=duals, cut_duals=cut_duals)
    found = _by_duality(lps, answers, _Point(lps, answers), limits_of(stage))
    return np.asarray(found.dual_bound), found.reduced_costs[:, : stage.incoming]


def _certificate(
    point: _Point, dual_bound: float, primal_bound: float, rounding: float, reduced: Floats
) -> Certificate:
    error = (primal_bound + point.shortfall - dual_bound - 2 * rounding) / (point.cost_size + SMALL_COST)
    error = np.fmin(error, np.inf)  # in place of NaN
    return Certificate(point.x, point.stage_cost, dual_bound, primal_bound, reduced, point.is_feasible, error)


def _by_duality(lp: StageLP, answer: Answer, point: _Point, limits: Limits | None) -> Certificate:
    x, cuts = point.x, answer.cuts
    duals, slacks = _row_multipliers(lp, answer.duals, point.activity, limits)
    cut_duals = _cut_multipliers(lp, cuts, answer.cut_duals)
    terms = lp.entry_value * duals[..., lp.entry_row]
    reduced = lp.cost - _sums(lp.entry_column, terms, lp.columns)
    sizes = np.abs(lp.cost) + _sums(lp.entry_column, np.abs(terms), lp.columns)
    np.add.at(reduced.T, lp.linked, (cut_duals @ cuts[COEFFICIENTS]).T)
    np.add.at(sizes.T, lp.linked, (cut_duals @ np.abs(cuts[COEFFICIENTS])).T)
    is_rounding = np.abs(reduced) <= answer.rounding * sizes + UNRESOLVED * sizes.max(-1, keepdims=True)
    charges = np.concatenate(
        [
            duals * slacks,
            -cut_duals * (x[..., lp.linked] @ cuts[COEFFICIENTS].T + cuts[INTERCEPT]),
            _column_charges(lp, x, reduced, is_rounding, limits),
        ],
        axis=-1,
    )
    rounding = ROUNDING * ((sizes * np.abs(x)).sum(-1) + abs(lp.constant[..., 0]))
    dual_bound = point.objective - charges.sum(-1) - rounding - ROUNDING * np.abs(charges).sum(-1)
    primal_bound = point.objective + (np.abs(duals) * point.violations).sum(-1) + ROUNDING * point.cost_size
    return _certificate(point, dual_bound, primal_bound, rounding, np.where(is_rounding, 0.0, reduced))


def _row_multipliers(
    lp: StageLP, duals: Floats, activity: Floats, limits: Limits | None
) -> tuple[Floats, Floats]:
    """With each row's activity less its side. A multiplier whose side is absent or far is dropped."""
    if limits is not None:
        duals = np.minimum(np.maximum(duals, limits.multipliers[0]), limits.multipliers[1])
    slacks = activity - np.where(duals > 0, lp.row_lower, lp.row_upper)
    is_near = np.abs(slacks) <= FAR + np.abs(activity)
    return np.where(is_near, duals, 0.0), np.where(is_near, slacks, 0.0)


def _cut_multipliers(lp: StageLP, cuts: Floats, duals: Floats) -> Floats:
    """Scaled to sum to the cost-to-go's own cost, so that this free column has no reduced cost."""
    duals, is_soft = np.maximum(duals, 0.0), is_optimality_cut(cuts)
    total, wanted = duals[..., is_soft].sum(-1, keepdims=True), lp.cost[..., lp.future, None]
    is_scaled = total > np.where(lp.lower[..., lp.future, None] == -np.inf, 0.0, wanted)
    duals[..., is_soft] *= np.divide(wanted, total, out=np.ones_like(total), where=is_scaled)
    return duals


def _column_charges(
    lp: StageLP, x: Floats, reduced: Floats, is_rounding: np.ndarray, limits: Limits | None
) -> Floats:
    """What the Lagrangian would still gain by moving each column to its best bound."""
    lower, upper = lp.lower, lp.upper
    if limits is not None:
        known = limits.columns.shape[1]  # an inner LP's vertices follow
        lower, upper = lower.copy(), upper.copy()
        lower[..., :known] = np.maximum(lower[..., :known], limits.columns[0])
        upper[..., :known] = np.minimum(upper[..., :known], limits.columns[1])
    distance = np.maximum(np.where(reduced > 0, x - lower, upper - x), 0.0)
    if lp.inner:
        distance = np.minimum(distance, 1.0 + np.abs(x))
    return np.abs(reduced) * np.where(is_rounding & (distance > FAR), 0.0, distance)
