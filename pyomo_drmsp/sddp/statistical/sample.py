"""The policy's paths, with the value of every outcome that each step could have taken."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.guard import Budget
from pyomo_drmsp.sddp.pairs import outcome_values
from pyomo_drmsp.sddp.risk import weigh
from pyomo_drmsp.sddp.rollout import Fleet, advance
from pyomo_drmsp.sddp.sampling import horizon, pick
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

#: A step's record: what was drawn and paid, where the path stood, and then the outcomes' values.
#: `CHANCE` is that of the outcome, and 0 where the path stops. `LEVEL` and `SLACK` are the guard's.
OUTCOME, CHANCE, COST, IS_REACHED, NODE, LEVEL, SLACK, _STATES = range(8)

_MOST_NUMBERS = 2e7  # in the records of all paths
_MOST_SPREAD = 0.3  # of the draws of one step
_CERTAIN_UNTIL = 0.1  # the discount up to which every path of an infinite horizon goes


class Course:
    """The steps of a path, and for each the chance to go on after it.

    An infinite path goes on for `certain` steps, and then as if the discount were that chance.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.certain = problem, horizon(problem, _CERTAIN_UNTIL)
        self.edges = problem.edge_sequence(horizon(problem, 1e-5))
        self.going_on = np.array([edge.discount for edge in problem.edges])[self.edges]
        self.going_on[: self.certain] = 1.0
        self._values = _STATES + max(stage.lp.incoming for stage in problem.stages)
        self.shape = len(self.edges), self._values + max(len(stage.outcomes) for stage in problem.stages)
        self.most_paths = int(_MOST_NUMBERS / np.prod(self.shape))
        reach = np.append(1.0, np.cumprod(self.going_on[:-1]))
        outcomes = np.array([edge.support[edge.live].sum(axis=1).mean() for edge in problem.edges])
        #: Of one path, on average.
        self.steps, self.solves = float(reach.sum()), float(reach @ (1 + outcomes[self.edges]))

    def states(self, edge: int) -> slice:
        return slice(_STATES, _STATES + self.problem.entered_by(edge).lp.incoming)

    def values(self, edge: int) -> slice:
        return slice(self._values, self._values + len(self.problem.entered_by(edge).outcomes))

    def new_paths(self, count: int) -> Floats:
        records = np.zeros((count, *self.shape))
        records[:, 0, IS_REACHED] = 1.0
        return records


def complete(solvers: StageSolvers, course: Course, records: Floats, random: np.random.Generator) -> None:
    """Follow each path on from its last record. A cost is infinite where a stage can be infeasible."""
    seen: dict[tuple[int, bytes], Floats] = {}
    for step, edge in enumerate(course.edges.tolist()):
        here = records[:, step]
        if not len(paths := np.flatnonzero((here[:, IS_REACHED] > 0) & (here[:, CHANCE] == 0))):
            continue
        states, nodes = here[paths, course.states(edge)], here[paths, NODE].astype(np.int64)
        values, chances = _values_and_chances(solvers, edge, states, nodes, 1 / course.certain)
        if np.isinf(values).any():
            here[paths, COST] = np.inf
            return
        here[paths, course.values(edge)] = values
        if not len(kept := np.flatnonzero(random.random(len(paths)) < course.going_on[step])):
            continue
        paths, outcomes = paths[kept], pick(chances[kept], random.random(len(kept)))
        budget = Budget(here[paths, LEVEL], here[paths, SLACK], seen) if step else None
        fleet = Fleet(states[kept], nodes[kept], np.ones(len(kept), dtype=bool), budget)
        here[paths, OUTCOME], here[paths, CHANCE] = outcomes, chances[kept, outcomes] * course.going_on[step]
        here[paths, COST] = decide(solvers, edge, fleet, outcomes)
        if not fleet.alive.all() or step + 1 == len(course.edges):
            return
        there, columns = records[:, step + 1], course.states(course.edges[step + 1])
        there[paths, IS_REACHED], there[paths, NODE] = 1.0, fleet.nodes
        there[paths, columns] = fleet.states[:, : columns.stop - columns.start]
        if fleet.budget is not None:
            there[paths, LEVEL], there[paths, SLACK] = fleet.budget.level, fleet.budget.slack
            seen = fleet.budget.seen


def _values_and_chances(
    solvers: StageSolvers, edge: int, states: Floats, nodes: Ints, spread: float
) -> tuple[Floats, Floats]:
    """Each outcome's value under the cuts, and its weight in their worst case, raised to a floor."""
    step = solvers.model.problem.edges[edge]
    values, chances = np.zeros((2, len(nodes), step.support.shape[1]))
    for node in np.unique(nodes).tolist():
        rows, region = np.flatnonzero(nodes == node), step.regions[node]
        values[rows] = outcome_values(solvers, edge, node, states[rows])
        if np.isfinite(values[rows]).all():
            floor = region.support * min(spread, _MOST_SPREAD) / region.support.sum()
            chances[rows] = np.maximum(weigh(region, values[rows], solvers.is_compiled(edge)).weights, floor)
            chances[rows] /= chances[rows].sum(axis=1, keepdims=True)
    return values, chances


def decide(solvers: StageSolvers, edge: int, fleet: Fleet, outcomes: Ints) -> Floats:
    """Exactly as the user's policy would. Returns the stage's costs."""
    params = solvers.model.problem.entered_by(edge).outcomes[outcomes]
    decisions = advance(solvers, edge, fleet, params, outcomes, keep_columns=False)
    return np.where(fleet.alive, decisions.stage_cost, np.inf)
