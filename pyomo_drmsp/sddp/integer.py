"""Cuts for a stage with integer variables.

Any slopes give a valid cut if its intercept comes from the MIP in which the incoming state is free and
earns those slopes as prices. The relaxation's slopes give the strengthened Benders cut. For binary states,
tilting them far enough away from the trial state gives a Lagrangian cut that is exact there.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import INFEASIBLE, OPTIMAL
from pyomo_drmsp.lp.highs import solve_once
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_MOST_TILTS = 30


def integer_states(problem: Problem, stage: int) -> Flags:
    """Which of a stage's incoming states are whole numbers, by whichever edge it is entered."""
    entering = np.zeros(0, dtype=bool)
    for data in problem.stages[:stage]:
        entering = np.append(entering, data.lp.integer[data.lp.incoming :])[data.lp.outgoing]
    if problem.is_cyclic and stage >= problem.edges[-1].target > 0:
        loop = problem.stages[problem.edges[-1].target :]
        entering &= all(
            data.lp.integer[data.lp.outgoing[data.lp.outgoing >= data.lp.incoming]].all() for data in loop
        )
    return entering


def has_binary_states(problem: Problem, stage: int) -> bool:
    lp = problem.stages[stage].lp
    lower, upper = lp.lower[: lp.incoming], lp.upper[: lp.incoming]
    is_binary = integer_states(problem, stage) & (lower >= 0) & (upper <= 1)
    return bool((is_binary | (lower == upper)).all())


class IntegerCuts:
    def __init__(self, solvers: StageSolvers, stage: int, outcome: int, future: Floats) -> None:
        problem = solvers.model.problem
        self._lp = solvers.model.lps[stage].realized(problem.stages[stage].values[outcome])
        whole = np.append(integer_states(problem, stage), self._lp.integer[self._lp.incoming :])
        self._lp = self._lp.but(integer=whole)
        self._is_binary = has_binary_states(problem, stage)
        self._future, self._counts = future, solvers.counts

    def at(self, state: Floats, relaxed: float, slopes: Floats, exact: float) -> tuple[float, Floats, bool]:
        """The cut's value at the state and its slopes, and whether it is a feasibility cut."""
        away = np.where(self._is_movable, 2 * state - 1, 0.0)
        if exact == np.inf and self._is_binary:
            return 1.0, away, True  # at least one state must flip
        if not len(state):
            return exact, slopes, False
        best = (relaxed, slopes)
        for _ in range(_MOST_TILTS if self._is_binary else 1):
            if best[0] >= exact - 1e-9 * (1 + abs(best[0])):
                break
            free = solve_once(
                variants.with_free_state(self._lp, slopes), np.empty(0), self._future, self._counts
            )
            if free.status[0] == INFEASIBLE:
                return 1.0, np.zeros(len(state)), True
            if free.status[0] != OPTIMAL:
                break
            value = float(free.dual_bound[0] + slopes @ state)
            best = (value, slopes) if value > best[0] else best
            flips = np.abs(free.columns[0, : len(state)] - state).sum()
            if flips < 0.5 or not self._is_binary:
                break
            slopes = slopes + away * (exact - value) / flips
        return best[0], best[1], False

    @property
    def _is_movable(self) -> Flags:
        return (self._lp.lower < self._lp.upper)[: self._lp.incoming]
