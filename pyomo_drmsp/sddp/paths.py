"""The paths of one iteration: where the forward pass went, and the cuts that the backward pass made."""

from __future__ import annotations

from collections import deque

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import SLOPES
from pyomo_drmsp.lp.members import (
    TAIL,
)
from pyomo_drmsp.lp.memory import Struct
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.ordering import spatial_order
from pyomo_drmsp.sddp.shared_duals.layout import FORWARD_ROUNDS, pending_width

_REMEMBERED_BYTES = 2e8


class Paths(Struct):
    """Step i of path p takes edge `edges[i]` from node `nodes[p, i]` with the state `states[p, i]`.

    The forward pass of path p begins at `first_steps[p]`; the states up to there are given. The cuts of the
    first `eager` paths go into the pools as they are made, and those of the others are pending.
    Rows are padded to the widest stage. What each pass writes is one block, for MPI to share.
    """

    count: int
    steps: int
    eager: int
    state_width: int
    cut_width: int
    outcome_width: int
    dual_width: int
    edges: Ints
    draws: Floats
    is_nominal: Ints
    lengths: Ints
    nodes: Ints
    states: Floats
    cuts: Floats
    weights: Floats
    answers: Floats  # of the step that batches are taking, by path and outcome
    # With shared duals: the pending ones; and by path, round and step, the states that the forward pass
    # tried and left, with the combined cuts that they violated.
    duals: Floats
    tried: Floats
    combined: Floats

    def __init__(self, model: CutModel, count: int, steps: int, cut_kind: str = "single") -> None:
        """`cut_kind`: "none" only goes forward, "multi" keeps each outcome's cut, and "shared" its dual."""
        self._pools, self.first_steps = model.pools, np.zeros(count, dtype=np.int64)
        state_width = max(pool.states for pool in model.pools)
        cut_width = max(pool.nodes * pool.width for pool in model.pools) * (cut_kind != "none")
        outcome_width = max(len(stage.outcomes) for stage in model.problem.stages) * (cut_kind != "none")
        dual_width = pending_width(model.problem) if cut_kind == "shared" else 0
        tries = (count, FORWARD_ROUNDS * (dual_width > 0), steps)
        self.trials, (lengths, nodes, states, tried, combined) = _block(
            (count,),
            (count, steps),
            (count, steps, state_width),
            (*tries, state_width),
            (*tries, state_width + TAIL),
        )
        self.backward_results, (duals, cuts, weights, self.outcome_cuts) = _block(
            (count, steps, dual_width),
            (count, steps, cut_width),
            (count, steps, outcome_width),
            (count, steps, outcome_width * (cut_kind == "multi"), state_width + TAIL),
        )
        super().__init__(
            count=count,
            steps=steps,
            eager=0,
            state_width=state_width,
            cut_width=cut_width,
            outcome_width=outcome_width,
            dual_width=dual_width,
            edges=model.problem.edge_sequence(steps),
            draws=np.zeros((count, steps)),
            is_nominal=np.zeros(count, dtype=np.int64),
            lengths=lengths.view(np.int64),
            nodes=nodes.view(np.int64),
            states=states,
            cuts=cuts,
            weights=weights,
            answers=np.zeros((count, outcome_width, SLOPES + 2 * state_width)),
            duals=duals,
            tried=tried,
            combined=combined,
        )

    @classmethod
    def on_one_edge(cls, model: CutModel, edge: int, states: Floats, count: int) -> Paths:
        """For a backward pass: all steps take the same edge, from nodes that cover the others."""
        live = np.flatnonzero(model.problem.edges[edge].live)
        widest = live[np.unique(model.covers[edge][np.ix_(live, live)].argmax(axis=0))]
        parts = np.array_split(states[spatial_order(states)], count)
        paths = cls(model, count, 1 + len(parts[0]))
        paths.edges[:], paths.nodes[:] = edge, np.resize(widest, paths.steps)
        for path, part in enumerate(parts):
            paths.lengths[path], paths.states[path, 1 : 1 + len(part), : part.shape[1]] = 1 + len(part), part
        return paths

    def trial(self, path: int, step: int) -> tuple[int, int, Floats]:
        """The edge, the node and the state."""
        edge = int(self.edges[step])
        return edge, int(self.nodes[path, step]), self.states[path, step, : self._pools[edge].states]

    def make_eager(self, count: int) -> None:
        """Compiled code cannot grow a pool, so the room is made here."""
        self.assign(eager=count)
        for pool, steps in zip(self._pools, np.bincount(self.edges[: self.lengths.max()]), strict=False):
            pool.reserve(count * int(steps))

    def states_on(self, edge: int) -> Floats:
        """Those in which the paths took the edge, still padded."""
        return self.states[(self.edges == edge) & (np.arange(self.steps) < self.lengths[:, None])]

    def cuts_at(self, path: int, step: int) -> Floats:
        """A view with one row for each node."""
        pool = self._pools[self.edges[step]]
        return self.cuts[path, step, : pool.nodes * pool.width].reshape(pool.nodes, pool.width)


class Visits:
    """Where the paths of training went, by iteration."""

    def __init__(self) -> None:
        self._batches: deque[tuple[Floats, Ints]] = deque()

    def __len__(self) -> int:
        return len(self._batches)

    def add(self, states: Floats, lengths: Ints) -> None:
        self._batches.append((states.copy(), lengths.copy()))
        if len(self._batches) * states.nbytes > _REMEMBERED_BYTES and len(self._batches) > 1:
            self._batches.popleft()

    def latest(self, iterations: int = 0) -> tuple[Floats, Ints]:
        """The states and the lengths of their paths; by default, of all."""
        states, lengths = zip(*list(self._batches)[-iterations:], strict=True)
        return np.concatenate(states), np.concatenate(lengths)


def _block(*shapes: tuple[int, ...]) -> tuple[Floats, list[Floats]]:
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    block = np.zeros(ends[-1])
    return block, [
        part.reshape(shape) for part, shape in zip(np.split(block, ends[:-1]), shapes, strict=True)
    ]
