"""The upper bound where the cost-to-go is not convex: the least of many convex pieces.

Fix, for each outcome, the integer variables and the next stage's piece. What is left is an LP, so the worst
expectation of its values is convex in the state, and never below the cost-to-go. States that are valued
under one such *plan* therefore make a piece: their hull is a bound as well.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import cast

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import Requests
from pyomo_drmsp.lp.intervals import Box, without_far_ends
from pyomo_drmsp.lp.members import vertices_of
from pyomo_drmsp.problem.wholeness import deciding_integers, is_binary
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.hull_model import HullModel
from pyomo_drmsp.sddp.integer.lagrangian import NOISE
from pyomo_drmsp.sddp.integer.search import Search
from pyomo_drmsp.sddp.integer.visits import Visits
from pyomo_drmsp.sddp.pairs import hull_values
from pyomo_drmsp.sddp.risk import risk_of
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.upper.points import distinct
from pyomo_drmsp.sddp.upper.policy_value import policy_values
from pyomo_drmsp.sddp.upper.rays import FEW_STATES

_STRIDES = np.array([1 / 64, 1 / 16, 1 / 4, 1.0])  # from a state to its piece's others, in widths of the box
_NEIGHBOURS = 6


class Pieces:
    """`boxes` hold the states that can enter each stage."""

    def __init__(self, model: CutModel, boxes: list[Box]) -> None:
        self._model, self._problem, self._boxes = model, model.problem, boxes
        self.hulls, self.bound = HullModel(model.problem, picks_one=True), np.inf
        self._deciding = list(map(deciding_integers, model.problem.stages, model.whole_states))
        self._plans: dict[tuple[int, int], dict[bytes, int]] = {}

    def values_at(self, solvers: StageSolvers, edge: int, nodes: Ints, states: Floats) -> Floats:
        """The bound on the cost-to-go as it stands, without the discount."""
        backend = solvers.hull_backend(self.hulls.bare_lps[edge - 1])
        requests = Requests(states, np.empty((len(nodes), 0)), nodes, poll=solvers.poll)
        found = self.hulls.values_of(edge - 1, self.hulls.solve(backend, edge - 1, requests))
        return found / self._problem.edges[edge].discount

    def update_bound(self, solvers: StageSolvers) -> bool:
        values = hull_values(solvers, self.hulls, 0, 0, np.empty((1, 0)))
        before = self.bound
        self.bound = min(before, float(risk_of(self._problem.edges[0].regions[0], values)[0]))
        return self.bound < before

    def add_policy(self, solvers: StageSolvers, most_points: int) -> None:
        """In an infinite horizon: the states that the policy reaches, at their exact values."""
        for visits, values in policy_values(solvers, most_points)[1:]:
            is_lower = values < self.values_at(solvers, visits.edge, visits.nodes, visits.states)
            vertices = vertices_of(visits.states, 1.0, self._problem.edges[visits.edge].discount * values)
            for node in np.unique(visits.nodes[is_lower]).tolist():
                rows = np.flatnonzero(is_lower & (visits.nodes == node))
                pieces = [self._piece(visits.edge, node, visits.states[row].tobytes()) for row in rows]
                self.hulls.add_vertices(visits.edge, node, vertices[rows], np.array(pieces))

    def improve(self, solvers: StageSolvers, visits: Visits, worthwhile: float) -> bool:
        """Add a piece, or add to one, at each visit where that gains more than `worthwhile`."""
        edge, step = visits.edge, self._problem.edges[visits.edge]
        search = cast(Search, solvers.hull_backend(self.hulls.lps[step.target]))
        tree, piece_of = self.hulls.tree(self._problem.edge_after(step.target))
        requests = visits.requests(solvers, keep_columns=True)
        requests.values = search.steering.values(requests.values)
        solved, leaves = search.run(requests, tree)
        values, deciding = self.hulls.values_of(step.target, solved), self._deciding[step.target]
        search.steering.fix(requests.values, solved.columns, deciding)
        integers = solved.columns[:, np.flatnonzero(deciding)]
        risks, known = visits.risks(values), self.values_at(solvers, edge, visits.nodes, visits.states)
        gainers = np.flatnonzero(risks + worthwhile + NOISE * (1 + np.abs(risks)) < known)
        for visit in gainers.tolist():
            pairs = np.flatnonzero(visits.of_pair == visit)
            states = self._around(step.target, visits.states[visit], visits.others)
            table = np.zeros((len(states), len(visits.stage.outcomes)))
            table[0, visits.outcomes[pairs]] = values[pairs]
            if len(states) > 1:
                again = requests.subset(np.repeat(pairs, len(states) - 1))
                again.states, again.nodes = (
                    np.tile(states[1:], (len(pairs), 1)),
                    np.repeat(leaves[pairs], len(states) - 1),
                )
                found = self.hulls.values_of(
                    step.target, search.solve_lps(replace(again, keep_columns=False), tree)
                )
                table[1:, visits.outcomes[pairs]] = found.reshape(len(pairs), -1).T
            plan = np.column_stack([visits.outcomes[pairs], piece_of[leaves[pairs]], integers[pairs]])
            self._add(edge, int(visits.nodes[visit]), states, table, plan)
        return len(gainers) > 0

    def _add(self, edge: int, visited: int, states: Floats, table: Floats, plan: Floats) -> None:
        """For each node whose outcomes the visited one's include. A plan's rows begin with their outcome."""
        step = self._problem.edges[edge]
        for node in np.flatnonzero(self._model.covers[edge][visited]).tolist():
            piece = self._piece(
                edge, node, b"plan" + plan[step.support[node, plan[:, 0].astype(int)]].tobytes()
            )
            vertices = vertices_of(states, 1.0, step.discount * risk_of(step.regions[node], table))
            self.hulls.add_vertices(edge, node, vertices, np.full(len(states), piece))

    def _piece(self, edge: int, node: int, key: bytes) -> int:
        """The hull of binary states holds no other, so they can all be one piece."""
        is_whole = self._model.whole_states[self._problem.edges[edge].target]
        known = self._plans.setdefault((edge, node), {})
        return known.setdefault(
            b"" if is_binary(self._problem.entered_by(edge), is_whole) else key, len(known)
        )

    def _around(self, stage: int, state: Floats, others: Floats) -> Floats:
        """The state, and then more for its piece: along each axis, at the corners, and where others went."""
        box = without_far_ends(self._boxes[stage])
        is_whole = self._model.whole_states[stage] & (not self._model.is_convex[stage])
        is_flag = is_whole & (box[1] - box[0] <= 1)
        free = np.flatnonzero(~is_flag & (box[0] < box[1]))
        if not len(free):
            return state[None]
        room = 2 * (1 + np.abs(state)) + np.ptp(others, axis=0)
        box = np.where(np.isinf(box), [state - room, state + room], box)
        width = (box[1] - box[0]).clip(1e-9)
        strides = _STRIDES[:: 1 if len(free) <= 2 else -2] if len(free) <= 2 * FEW_STATES else _STRIDES[:0]
        moves = [sign * stride * np.eye(len(state))[free] for sign in (-1, 1) for stride in strides]
        if 1 < len(free) <= 3:
            corners = np.zeros((2 ** len(free), len(state)))
            corners[:, free] = list(itertools.product((-1, 1), repeat=len(free)))
            moves += [stride * corners for stride in _STRIDES[1::2]]
        others = others[(others == state)[:, is_flag].all(axis=1)]
        nearest = others[np.argsort((np.abs(others - state) / width).sum(axis=1), kind="stable")]
        points = [np.clip(state + move * width, *box) for move in moves]
        points = [np.where(is_whole, each.round(), each) for each in points]
        return distinct(np.vstack([state, *points, nearest[: 1 + _NEIGHBOURS * (len(free) > 1)]]))
