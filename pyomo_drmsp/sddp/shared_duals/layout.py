"""Which stages share their duals, and how those are stored."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.choice import tableau_size
from pyomo_drmsp.lp.memory import Struct, aligned_empty, padded
from pyomo_drmsp.lp.stage_lp import COST, ENTRY
from pyomo_drmsp.problem import Problem, Stage

#: How often a stage may be solved again, in the forward and in the backward pass.
FORWARD_ROUNDS, BACKWARD_ROUNDS = 3, 1
SCAN_ROWS = 32  # that are searched together

_WORTH_IT = 10_000  # a stage's rows times columns; below, the searches cost as much as they save
_NUMBERS = 200_000  # in a pool, which keeps a search well below a solve
_FEWEST_STEPS = 8  # whose duals a pool must be able to hold


def row_width(stage: Stage) -> int:
    return padded(stage.lp.incoming + 1) + padded(len(stage.outcomes))


def capacity(problem: Problem, edge: int) -> int:
    """The duals to keep of the stage that the edge enters; 0 where sharing does not pay."""
    if edge == 0 or problem.is_cyclic:
        return 0
    stage = problem.entered_by(edge)
    rows, is_large = _NUMBERS // row_width(stage), tableau_size(problem.left_by(edge).lp) >= _WORTH_IT
    return rows if is_large and 1 < len(stage.outcomes) <= rows / _FEWEST_STEPS else 0


def pending_width(problem: Problem) -> int:
    """The numbers that hold one backward step's duals, a row for each outcome."""
    stages = [problem.entered_by(edge) for edge in range(len(problem.edges)) if capacity(problem, edge)]
    return max((len(stage.outcomes) * row_width(stage) for stage in stages), default=0)


class DualPool(Struct):
    """A row has a dual's slopes and then a 1, and from `first_intercept` on an intercept for each outcome.

    A row of zeros is no dual. Outcomes of the same `kin` have the same costs, coefficients and future.
    """

    states: int
    outcomes: int
    first_intercept: int
    width: int
    capacity: int
    count: int
    rows: Floats
    kin: Ints
    values: Floats  # each random value in all outcomes
    # The trial states so far, and by row the last at which it was the highest for some outcome.
    trials: int
    last_use: Ints

    def __init__(self, stage: Stage, capacity: int) -> None:
        kin, values = stage.node_of, np.zeros((stage.values.shape[1], padded(len(stage.outcomes))))
        values[:, : len(stage.outcomes)] = stage.values.T
        if picks := [stage.lp.random[part][0] for part in (COST, ENTRY) if part in stage.lp.random]:
            _, kin = np.unique(
                np.vstack([kin, stage.values.T[np.hstack(picks)]]), axis=1, return_inverse=True
            )
        super().__init__(
            states=stage.lp.incoming,
            outcomes=len(stage.outcomes),
            first_intercept=padded(stage.lp.incoming + 1),
            width=row_width(stage),
            capacity=capacity,
            rows=aligned_empty((capacity, row_width(stage))),
            kin=kin.ravel().astype(np.int64),
            values=values,
            last_use=np.zeros(capacity, dtype=np.int64),
        )


class Scratch(Struct):
    """One task's. `pools` has each edge's address, or 0, and a last 0 for the end of the horizon."""

    pools: Ints
    probe: Floats
    rises: Floats  # of those rows, at the probe
    # By outcome: the highest value found, and its row. Pending rows count on from the pool's capacity.
    highest: Floats
    labels: Floats
    answers: Floats
    cuts: Floats  # by node
