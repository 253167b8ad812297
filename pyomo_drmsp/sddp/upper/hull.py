"""Proved values of many states at once, from the hull of the stage after."""

from __future__ import annotations

from functools import partial

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import Backend, Requests, drained, new_counts
from pyomo_drmsp.lp.choice import BackendChoice, tableau_size
from pyomo_drmsp.sddp.hull_model import HullModel
from pyomo_drmsp.sddp.ordering import all_pairs
from pyomo_drmsp.sddp.risk import worst_expectations
from pyomo_drmsp.sddp.team import Team


class Hulls:
    """Solves the LPs of a `HullModel`, shared out among the workers."""

    def __init__(self, model: HullModel, orders: list[Ints], team: Team) -> None:
        self.model, self.problem, self.team, self.choice = model, model.problem, team, BackendChoice()
        #: Worth its time only for the few LPs on which the gap hangs.
        self.is_strict = False
        self._orders, self._lps = orders, model.lps
        self._spare: dict[tuple[int, str], list[Backend]] = {}

    def node_values(self, link: int, by_outcome: Floats) -> Floats:
        """From one row a state and one column an outcome, to one row a node and one column a state."""
        step = self.problem.links[link]
        is_compiled = self.choice.name_for(self._lps[step.target]) == "kernel"
        values = np.full((len(step.regions), len(by_outcome)), np.inf)
        for node in np.flatnonzero(step.live).tolist():
            values[node] = worst_expectations(step.regions[node], by_outcome, is_compiled)
        return values

    def outcome_values(self, link: int, states: Floats) -> Floats:
        """One row a state, one column an outcome. Neighbouring states should be near each other."""
        step = self.problem.links[link]
        order = self._orders[step.target]
        rows, columns = all_pairs(self.problem.entered_by(link), states, order[np.isin(order, step.possible)])
        values = np.zeros((len(states), len(order)))
        values[rows, columns] = self.pair_values(step.target, states[rows], columns)
        return values

    def pair_values(self, stage: int, states: Floats, outcomes: Ints) -> Floats:
        lp, values = self._lps[stage], np.zeros(len(outcomes))
        size = np.clip(5e6 // tableau_size(lp), 64, 4096) if self.choice.name_for(lp) == "kernel" else 256
        parts = [slice(start, start + int(size)) for start in range(0, len(outcomes), int(size))]
        self.team.run([partial(self._solve, stage, states[p], outcomes[p], values[p]) for p in parts], values)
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
            poll=self.team.poll,
            is_strict=self.is_strict,
        )
        values[:] = self.model.values_of(stage, self.model.solve(backend, stage, requests))
        counts = drained(backend.counts)
        backend.forget()  # so that the next task's result does not depend on which solver it gets
        spare.append(backend)
        return counts
