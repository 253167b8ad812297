"""The probabilities of a stage's outcomes after each outcome of the stage before."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_drmsp.formats.errors import ModelFileError
from pyomo_drmsp.formats.graph import PolicyGraph
from pyomo_drmsp.formats.layers import ENDED, Layout, Place
from pyomo_drmsp.formats.outcomes import StageOutcomes

Moves = list[dict[Place, float]]
_MAX_TRANSITIONS = 100_000_000
_MAX_DENSE = 1_000_000  # smaller matrices are not worth importing SciPy for


def check_transitions(graph: PolicyGraph, layout: Layout) -> None:
    """Refuses a matrix that the solver could not hold, before anything of that size is made."""
    counts = [
        sum(1 if place is ENDED else len(graph.nodes[place].realizations) for place in places)
        for places in layout.layers
    ]
    for t in range(1, len(counts)):
        if counts[t - 1] * counts[t] > _MAX_TRANSITIONS and not _are_alike(layout.moves[t]):
            raise ModelFileError(
                f"the stage of node '{layout.layers[t][0]}' has {counts[t]} outcomes after each of "
                f"{counts[t - 1]}, too many for a transition matrix. Use fewer nodes or realizations"
            )


def distributions(moves: Moves, stage: StageOutcomes, before: StageOutcomes | None) -> Any:
    """One row for each outcome of the stage before, or a single one if that makes no difference.

    A large matrix that is mostly zeros is a sparse array.
    """
    is_markov = before is not None and not _are_alike(moves)
    moves = moves if is_markov else moves[:1]
    sources = before.place_of if before is not None and is_markov else np.zeros(1, dtype=np.int64)
    position = {place: k for k, place in enumerate(stage.places)}
    rows = np.repeat(np.arange(len(moves)), [len(move) for move in moves])
    columns = np.array([position[place] for move in moves for place in move], dtype=np.int64)
    chances = np.array([chance for move in moves for chance in move.values()])
    shape = len(moves), len(stage.places)
    if is_markov and len(sources) * len(stage.table) > _MAX_DENSE and 4 * len(rows) < shape[0] * shape[1]:
        from scipy.sparse import csr_array

        sparse = csr_array((chances, (rows, columns)), shape=shape)[:, stage.place_of]
        sparse.data *= stage.chance[sparse.indices]
        return sparse[sources, :]
    by_place = np.zeros(shape)
    by_place[rows, columns] = chances
    return (by_place[:, stage.place_of] * stage.chance)[sources]


def _are_alike(moves: Moves) -> bool:
    possible = ({place: chance for place, chance in move.items() if chance} for move in moves)
    first = next(possible)
    return all(each == first for each in possible)
