"""Paths that begin anywhere in the states' box, so that the cuts hold beyond where the policy goes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_drmsp.lp.intervals import Box, column_box, without_far_ends
from pyomo_drmsp.problem.domains import reachable_boxes
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.paths import Paths

_ENOUGH = 200  # paths, before a run may end as optimal
_ON_THE_RIM = 0.1  # the box is widened by this share of it at each end, and the draws are clipped


class Explorer:
    def __init__(self, model: CutModel, share: float) -> None:
        self._problem, self.share = model.problem, share
        self._explored, self._owed = 0, 0.0
        self._seen = np.zeros((2, max(pool.states for pool in model.pools)))

    @property
    def is_done(self) -> bool:
        return not self.share or self._explored >= _ENOUGH

    @cached_property
    def _boxes(self) -> list[Box]:
        """By edge: the bounds of the Vars; where they have none, those that can be reached."""
        problem, reachable = self._problem, reachable_boxes(self._problem)
        boxes = [np.empty((2, 0))]
        for stage, edge in zip(problem.stages, problem.edges[1:], strict=False):
            box = without_far_ends(column_box(stage.lp)[:, stage.lp.outgoing])
            boxes.append(np.where(np.isinf(box), without_far_ends(reachable[edge.target]), box))
        return boxes

    def note(self, paths: Paths) -> None:
        """Of the paths that cuts are made on. Ordinary ones show how far a state without bounds goes."""
        if self.share:
            self._explored += int((paths.first_steps > 0).sum()) if paths.steps > 1 else _ENOUGH
            seen = np.vstack([self._seen, *paths.states[paths.first_steps == 0]])
            self._seen = np.array([seen.min(axis=0), seen.max(axis=0)])

    def scatter(self, paths: Paths, lengths: list[int], random: np.random.Generator) -> None:
        """Some paths get a random state at each step up to a random one, from which the policy takes over."""
        paths.first_steps[:] = 0
        for path, length in enumerate(lengths if self.share else ()):
            self._owed += self.share
            if self._owed < 1 or length < 2:
                continue
            self._owed -= 1
            paths.first_steps[path] = last = min(int(random.integers(1, 2 * length)), length - 1)
            for step in range(1, last + 1):
                self._place(paths, path, step, random)

    def _place(self, paths: Paths, path: int, step: int, random: np.random.Generator) -> None:
        edge = int(paths.edges[step])
        box, lp = self._boxes[edge], self._problem.left_by(edge).lp
        seen = self._seen[:, : box.shape[1]]
        low, high = np.sort(
            np.where(np.isinf(box), seen + np.outer([-1, 1], np.ptp(seen, axis=0)), box), axis=0
        )
        state = low + (high - low) * random.uniform(-_ON_THE_RIM, 1 + _ON_THE_RIM, len(low)).clip(0, 1)
        whole = state.round().clip(np.ceil(low - 1e-9), np.floor(high + 1e-9))
        paths.states[path, step, : len(state)] = np.where(lp.integer[lp.outgoing], whole, state)
        paths.nodes[path, step] = random.choice(np.flatnonzero(self._problem.edges[edge].live))
