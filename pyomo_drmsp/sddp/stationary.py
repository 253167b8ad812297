"""Slopes for the first cuts of a loop whose stages gain without limit as their states grow.

If each stage has  cost + discount·(s'·x' + b') ≥ s·x + b,  n turns cost at least s·x + b − Γⁿ·(s·xₙ + b).
So s·x + b bounds the cost-to-go from below, provided that Γⁿ·xₙ → 0: a debt must not be able to outgrow
the discount. The slopes are the duals of one homogeneous LP, in which the loop feeds on its own states.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.intervals import Box, column_box, implied_box, intersection
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.problem import Problem, Stage

_MOST_TURNS = 50


def stationary_slopes(problem: Problem) -> dict[int, Floats] | None:
    """By edge of the loop; None if there are none."""
    kinds = {edge: _far_lps(problem.entered_by(edge)) for edge in problem.loop}
    return _duals(problem, kinds) if _discount_outruns_the_states(problem, kinds) else None


def _far_lps(stage: Stage) -> list[StageLP]:
    """One for each set of coefficients."""
    kinds = np.unique(variants.homogeneous_values(stage.lp, stage.values), axis=0)
    return [variants.homogeneous(stage.lp.realized(values)) for values in kinds]


def _discount_outruns_the_states(problem: Problem, kinds: dict[int, list[StageLP]]) -> bool:
    def onward(lp: StageLP, box: Box) -> Box:
        columns = column_box(lp, intersection(box, column_box(lp)[:, : lp.incoming]))
        return implied_box(lp, columns, rounds=4)[:, lp.outgoing]

    box = np.outer([-1.0, 1.0], np.ones(kinds[problem.loop.start][0].incoming))
    for _ in range(_MOST_TURNS):
        for edge in problem.loop:
            reached = np.array([onward(lp, box) for lp in kinds[edge]])
            box = np.array([reached[:, 0].min(axis=0), reached[:, 1].max(axis=0)])
            if not np.isfinite(box).all():
                return False
        box *= problem.loop_discount
        if np.abs(box).max(initial=0.0) < 1 - 1e-6:
            return True
    return False


def _duals(problem: Problem, kinds: dict[int, list[StageLP]]) -> dict[int, Floats] | None:
    """Of the rows  states entering an edge = its discount × states leaving the stage before."""
    from scipy import sparse
    from scipy.optimize import linprog

    lps = [(edge, lp) for edge in problem.loop for lp in kinds[edge]]
    ends = np.cumsum([0] + [kinds[edge][0].incoming for edge in problem.loop])
    rows = {edge: np.arange(*ends[k : k + 2]) for k, edge in enumerate(problem.loop)}
    links, costs = [], []
    for edge, lp in lps:
        onward, link = problem.edge_after(problem.edges[edge].target), np.zeros((ends[-1], lp.columns))
        link[rows[edge], np.arange(lp.incoming)] = 1.0
        link[rows[onward], lp.outgoing] -= problem.edges[onward].discount
        links.append(sparse.csr_array(link))
        costs.append(lp.cost * (np.arange(lp.columns) != lp.future))
    matrix = sparse.block_diag(
        [
            sparse.csr_array((lp.entry_value, (lp.entry_row, lp.entry_column)), (lp.rows, lp.columns))
            for _, lp in lps
        ],
        format="csr",
    )
    lower, upper, row_lower, row_upper = (
        np.concatenate([getattr(lp, name) for _, lp in lps])
        for name in ("lower", "upper", "row_lower", "row_upper")
    )
    sides = sparse.vstack([matrix[row_upper == 0], -matrix[row_lower == 0]])
    best = linprog(
        np.concatenate(costs),
        sides,
        np.zeros(sides.shape[0]),
        sparse.hstack(links),
        np.zeros(ends[-1]),
        np.column_stack([lower, upper]),
    )
    return {edge: best.eqlin.marginals[rows[edge]] for edge in problem.loop} if best.status == 0 else None
