"""The yardstick: a plain, tight SDDP loop on highspy.

One warm-started HiGHS model a stage, every cut kept, outcomes along a nearest-neighbour tour, one forward
path with nominal sampling, and nothing checked. It takes the package's scaled arrays, and the time for
making those is not counted against it.
"""

import time

import highspy
import numpy as np
import pandas as pd

from pyomo_drmsp.lp.stage_lp import ROW_LOWER
from pyomo_drmsp.modeling.cvar import transformed
from pyomo_drmsp.sddp.ordering import outcome_order

SETTINGS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}


class PlainStage:
    """For costs of at least 0, with states and noise in the right-hand sides of equations alone."""

    def __init__(self, stage, region):
        lp, states = stage.lp, stage.lp.incoming
        matrix = np.zeros((lp.rows, lp.columns))
        matrix[lp.entry_row, lp.entry_column] = lp.entry_value
        pick, noisy = lp.random.get(ROW_LOWER, ([], []))
        sides = np.tile(lp.row_lower, (len(stage.values), 1))
        sides[:, noisy] = stage.values[:, pick]
        self.rows = np.union1d(noisy, np.flatnonzero(matrix[:, :states].any(axis=1))).astype(np.int32)
        self.order = outcome_order(stage.values, stage.node_of, {})
        self.sides, self.reads, self.region = sides[:, self.rows], matrix[self.rows, :states], region
        self.linked = (lp.linked - states).astype(np.int32)
        self.highs = highspy.Highs()
        for name, value in SETTINGS.items():
            self.highs.setOptionValue(name, value)
        self.highs.addRows(lp.rows, lp.row_lower, lp.row_upper, 0, [], [], [])
        for j in range(states, lp.columns):
            rows = np.flatnonzero(matrix[:, j])
            lower = 0.0 if j == lp.future else lp.lower[j]
            self.highs.addCol(lp.cost[j], lower, lp.upper[j], len(rows), rows, matrix[rows, j])

    def solve(self, side):
        self.highs.changeRowsBounds(len(self.rows), self.rows, side, side)
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self.highs.clearSolver()
            self.highs.run()
        return self.highs.getObjectiveValue()

    def next_state(self, state, outcome):
        self.solve(self.sides[outcome] - self.reads @ state)
        return np.array(self.highs.getSolution().col_value)[self.linked[:-1]]

    def cut(self, state):
        sides, last = self.sides - self.reads @ state, self.rows.max() + 1
        values, duals = np.zeros(len(sides)), np.zeros((len(sides), last))
        for outcome in self.order.tolist():
            values[outcome] = self.solve(sides[outcome])
            duals[outcome] = self.highs.getSolution().row_dual[:last]
        weights = self.region.worst_case(values)
        slopes = -(weights @ duals)[self.rows] @ self.reads
        return weights @ values - slopes @ state, slopes


def train(model, iterations):
    """A log like the solver's."""
    with transformed(model) as problem:
        began, random = time.perf_counter(), np.random.default_rng(0)
        stages = [
            PlainStage(stage, edge.regions[0])
            for stage, edge in zip(problem.stages, problem.edges, strict=True)
        ]
    log, solves = [], sum(len(stage.sides) + 1 for stage in stages[1:])
    for iteration in range(1, iterations + 1):
        states = [np.empty(0)]
        for stage in stages[:-1]:
            states.append(stage.next_state(states[-1], random.integers(len(stage.sides))))
        for t in range(len(stages) - 1, 0, -1):
            intercept, slopes = stages[t].cut(states[t])
            before = stages[t - 1]
            before.highs.addRow(intercept, np.inf, len(before.linked), before.linked, np.append(-slopes, 1))
        bound = stages[0].solve(stages[0].sides[0]) * problem.objective_scale
        log.append(
            {"seconds": time.perf_counter() - began, "lower_bound": bound, "lp_solves": iteration * solves}
        )
    return pd.DataFrame(log)
