"""Proved values of many states at once, from the hull of the stage after."""

from __future__ import annotations

from functools import partial

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import Backend, Requests, drained, new_counts
from pyomo_drmsp.lp.choice import BackendChoice
from pyomo_drmsp.lp.members import STATES, VERTEX_COST
from pyomo_drmsp.sddp.executor import Executor
from pyomo_drmsp.sddp.hull_model import HullModel
from pyomo_drmsp.sddp.ordering import all_pairs
from pyomo_drmsp.sddp.risk import risk_of
from pyomo_drmsp.sddp.risk_states import RiskStates

_WORTH_THINNING = 40  # vertices
_CLEARLY = 1e-7  # far more than an LP's tolerance can gain


class Hulls:
    """Solves the LPs of a `HullModel`, shared out among the workers."""

    def __init__(self, model: HullModel, orders: list[Ints], executor: Executor) -> None:
        self.model, self.problem, self.executor, self.choice = model, model.problem, executor, BackendChoice()
        #: Worth its time only for the few LPs on which the gap hangs.
        self.is_strict = False
        self._orders, self._lps = orders, model.lps
        self._spare: dict[tuple[int, str], list[Backend]] = {}

    def add(self, edge: int, states: Floats, by_outcome: Floats) -> None:
        if (risk := RiskStates.of(self.problem, edge)) is None:
            self.model.add(edge, states, self.node_values(edge, by_outcome))
        else:
            self.model.add_vertices(edge, 0, risk.vertices(states, by_outcome))

    def drop_covered(self, edge: int, counts: Ints) -> None:
        """Of each node's first vertices, those above the hull. It stays the same, and is quicker to scan."""
        lp = self.model.bare_lps[edge - 1]
        if counts.max() < _WORTH_THINNING or not self.choice.is_compiled(lp) or self.problem.has_risk_terms:
            return
        backend, kept = self.choice.create(lp, new_counts(), with_fallback=False), []
        for node, count in enumerate(counts.tolist()):
            vertices = self.model.vertices(edge, node)
            old = vertices[:count]
            requests = Requests(old[STATES], np.empty((count, 0)), np.full(count, node))
            heights = self.model.values_of(edge - 1, self.model.solve(backend, edge - 1, requests))
            is_covered = heights < old[VERTEX_COST] - _CLEARLY * (1 + np.abs(heights))
            kept.append(np.delete(vertices, np.flatnonzero(is_covered), axis=0))
        self.executor.counts += drained(backend.counts)
        self.model.clear(edge)
        for node, vertices in enumerate(kept):
            self.model.add_vertices(edge, node, vertices)

    def node_values(self, edge: int, by_outcome: Floats) -> Floats:
        """From one row a state and one column an outcome, to one row a node and one column a state."""
        step = self.problem.edges[edge]
        is_compiled = self.choice.is_compiled(self._lps[step.target])
        values = np.full((len(step.regions), len(by_outcome)), np.inf)
        for node in np.flatnonzero(step.live).tolist():
            values[node] = risk_of(step.regions[node], by_outcome, is_compiled)
        return values

    def outcome_values(self, edge: int, states: Floats) -> Floats:
        """One row a state, one column an outcome. Neighbouring states should be near each other."""
        step = self.problem.edges[edge]
        order = self._orders[step.target]
        rows, columns = all_pairs(self.problem.entered_by(edge), states, order[np.isin(order, step.possible)])
        values = np.zeros((len(states), len(order)))
        values[rows, columns] = self.pair_values(step.target, states[rows], columns)
        return values

    def pair_values(self, stage: int, states: Floats, outcomes: Ints) -> Floats:
        lp, values = self._lps[stage], np.zeros(len(outcomes))
        size = self.choice.batch_size(lp)
        parts = [slice(start, start + size) for start in range(0, len(outcomes), size)]
        self.executor.run(
            [partial(self._solve, stage, states[p], outcomes[p], values[p]) for p in parts], values
        )
        return values

    def _solve(self, stage: int, states: Floats, outcomes: Ints, values: Floats) -> Ints:
        data, lp = self.problem.stages[stage], self._lps[stage]
        spare = self._spare.setdefault((stage, self.choice.name_for(lp)), [])
        try:
            backend = spare.pop()
        except IndexError:
            backend = self.choice.create(lp, new_counts())
        requests = Requests(
            states,
            data.values[outcomes],
            data.node_of[outcomes],
            poll=self.executor.poll,
            is_strict=self.is_strict,
        )
        values[:] = self.model.values_of(stage, self.model.solve(backend, stage, requests))
        counts = drained(backend.counts)
        backend.forget()  # so that the next task's result does not depend on which solver it gets
        spare.append(backend)
        return counts
