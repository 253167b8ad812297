"""The states at which a sweep works on one edge, each paired with the outcomes that can follow it."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import Requests, Solutions
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.risk import risk_of, weigh
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_EVEN = 0.1  # the share of the chances that is spread evenly, as the worst case may yet change


class Visits:
    def __init__(self, model: CutModel, edge: int, nodes: Ints, states: Floats, weights: Floats) -> None:
        self.edge, self.nodes, self.states, self.weights = edge, nodes, states, weights
        self._step, self.stage = model.problem.edges[edge], model.problem.entered_by(edge)
        order = model.orders[self._step.target]
        #: By pair: its visit and its outcome.
        self.of_pair, places = np.nonzero(self._step.support[nodes][:, order])
        self.outcomes = order[places]
        #: Other states that the policy was seen to reach.
        self.others = states

    def __len__(self) -> int:
        return len(self.nodes)

    def requests(self, solvers: StageSolvers, keep_columns: bool = False) -> Requests:
        values, nodes = self.stage.values[self.outcomes], self.stage.node_of[self.outcomes]
        return Requests(self.states[self.of_pair], values, nodes, None, keep_columns, solvers.poll)

    def solve(self, solvers: StageSolvers) -> Solutions:
        return solvers.answer(self._step.target, self.requests(solvers), self.stage.outcomes[self.outcomes])

    def risks(self, values: Floats) -> Floats:
        """By visit, from a value for each pair."""
        table, risks = self._table(values), np.zeros(len(self))
        for node in np.unique(self.nodes).tolist():
            risks[self.nodes == node] = risk_of(self._step.regions[node], table[self.nodes == node])
        return risks

    def chances(self, values: Floats) -> Floats:
        """By pair: about the chance that the adversary brings it about."""
        table = self._table(values)
        for node in np.unique(self.nodes).tolist():
            table[self.nodes == node] = weigh(self._step.regions[node], table[self.nodes == node]).weights
        even = 1 / np.bincount(self.of_pair)[self.of_pair]
        return self.weights[self.of_pair] * ((1 - _EVEN) * table[self.of_pair, self.outcomes] + _EVEN * even)

    def _table(self, values: Floats) -> Floats:
        table = np.zeros((len(self), len(self.stage.outcomes)))
        table[self.of_pair, self.outcomes] = values
        return table
