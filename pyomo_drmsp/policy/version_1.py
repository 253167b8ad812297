"""Recognises the model of a policy file of version 1.

Such a file has one hash for each stage, of its numbers rounded to 40 bits and of its incoming states' bounds.
Where another SciPy has moved a number across the edge of its rounding, the hash is found again by trying the
other side for the numbers that are nearest to an edge. Its limits:

- Where cuts rely on the bounds of the first stage's states, those must stay exactly. So must the order of
  terms.
- With `Intervals` and 10,000 or more observations in a Markov row, another SciPy's rounding can lock the file
  out: load and save it once with the SciPy that wrote it.
- The file does not say whether the first stage's states were integer. If one is continuous and enters a stage
  with integer variables, loading logs a warning: cuts trained while it was integer may be false.
"""

from __future__ import annotations

import hashlib
import heapq
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from pyomo_drmsp.ambiguity.region import Description, digest
from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.stage_lp import PARTS
from pyomo_drmsp.policy.fingerprint import entering_edges
from pyomo_drmsp.policy.validity import Domain, declared_boxes
from pyomo_drmsp.problem import Edge, Problem, Stage
from pyomo_drmsp.problem.wholeness import whole_states

_STEP = 1 << 12  # of the rounding, in units of the last place
_NEAR = 32  # how far a number may have moved, unless it bounds a probability
# What one stage may take: each limit is a few tenths of a second.
_MOST_TRIALS, _MOST_NUMBERS_HASHED = 10_000, 30_000_000


def domains(problem: Problem) -> list[Domain]:
    """What the cuts took for granted, if the hashes match. Of whole numbers the file says nothing."""
    boxes = declared_boxes(problem, first_is_free=not problem.is_mip and not problem.is_cyclic)
    return [np.column_stack([*box, np.zeros(box.shape[1])]) for box in boxes]


def differences(problem: Problem, stored: list[str]) -> Iterator[list[str]]:
    """As `fingerprint.differences`, but one hash cannot tell the aspects apart."""
    assert problem.original is not None
    stages = zip(problem.original.stages, entering_edges(problem), domains(problem), stored, strict=True)
    for stage, edges, domain, wanted in stages:
        pieces = [piece for edge in edges for piece in _pieces(problem.original, stage, edge, domain)]
        yield [] if (_has_hash(pieces, wanted) if pieces else wanted == "") else ["data"]


def unverified_states(problem: Problem) -> list[str]:
    """The first stage's continuous states that enter an integer stage: cuts may take them for whole."""
    first = problem.stages[0]
    if len(problem.stages) == 1 or problem.edges[-1].target == 0:
        return []
    box = declared_boxes(problem)[1]
    is_open = ~whole_states(problem)[1] & ((box[0] < box[1]) | (box[0] != box[0].round()))
    origins, found = np.arange(len(is_open)), set[int]()
    for stage in problem.stages[1:]:
        if stage.lp.is_mip:
            found.update(k for k in origins.tolist() if k >= 0 and is_open[k])
        origins = np.append(origins, np.full(stage.lp.columns - len(origins), -1))[stage.lp.outgoing]
    return [f"{first.names.block}.{first.names.states[k]}" for k in sorted(found)]


def _pieces(problem: Problem, stage: Stage, edge: Edge, domain: Domain) -> list[Description]:
    lp = stage.lp
    lower, upper = lp.lower.copy(), lp.upper.copy()
    lower[: lp.incoming], upper[: lp.incoming], _ = domain.T
    lp = lp.but(lower=lower, upper=upper)
    sizes = [
        np.sign(problem.objective_scale),
        lp.incoming,
        lp.rows,
        lp.columns,
        len(lp.entry_row),
        *stage.values.shape,
    ]
    data = [np.array(sizes), *(getattr(lp, name) for name in PARTS), stage.values]
    data += [lp.entry_row, lp.entry_column, lp.integer, lp.outgoing, lp.random_part, lp.random_index]
    return [
        ("stage", [*data, stage.node_of]),
        ("discount", [np.array([edge.discount])]),
        *(region.working_numbers() for region in edge.regions),
    ]


def _has_hash(pieces: list[Description], wanted: str) -> bool:
    def is_wanted(digests: Iterable[bytes]) -> bool:
        return hashlib.sha256(b"".join(digests)).hexdigest()[:32] == wanted

    if is_wanted(digest(kind, *arrays) for kind, arrays in pieces):
        return True
    kinds = [kind.encode() for kind, _ in pieces]
    sizes = [sum(array.size for array in arrays) for _, arrays in pieces]
    trials = min(_MOST_TRIALS, _MOST_NUMBERS_HASHED // (sum(sizes) + 200 * len(kinds)))
    if not trials:
        return False
    numbers = np.concatenate([array.ravel() + 0.0 for _, arrays in pieces for array in arrays])
    shifted = numbers.view(np.uint64) + np.uint64(_STEP // 2)
    cells = (shifted // np.uint64(_STEP)).astype("<i8")
    views = list(zip(kinds, np.split(cells, np.cumsum(sizes)[:-1]), strict=True))
    moves, prices = _moves(shifted, np.repeat([kind == b"box" for kind in kinds], sizes))
    for chosen in islice(_cheapest_subsets(prices), trials):
        for k in chosen:
            cells[moves[k][0]] += moves[k][1]
        if is_wanted(hashlib.sha256(kind + view.tobytes()).digest() for kind, view in views):
            return True
        for k in chosen:
            cells[moves[k][0]] -= moves[k][1]
    return False


def _moves(shifted: np.ndarray, is_box: np.ndarray) -> tuple[list[tuple[Ints, int]], Floats]:
    """Equal numbers cross an edge together: where they stand, which way they go, and how unlikely that is."""
    inside = (shifted % np.uint64(_STEP)).astype(np.int64)
    distance = np.minimum(inside + 1, _STEP - inside)
    places = np.flatnonzero((distance <= _NEAR) | (is_box & (distance < _STEP // 2)))
    places = places[np.argsort(shifted[places], kind="stable")]
    starts = np.unique(shifted[places], return_index=True)[1]
    leaders, groups = places[starts], np.split(places, starts[1:])
    prices = np.log(distance[leaders]) + np.where(is_box[leaders], 0.5, 2.0)
    order = np.argsort(prices, kind="stable")[:_MOST_TRIALS]
    return [(groups[k], -1 if inside[leaders[k]] < _STEP // 2 else 1) for k in order], prices[order]


def _cheapest_subsets(prices: Floats) -> Iterator[tuple[int, ...]]:
    """All that are not empty, by rising total. The prices are positive and sorted."""
    heap: list[tuple[float, tuple[int, ...]]] = [(prices[0], (0,))] if len(prices) else []
    while heap:
        total, chosen = heapq.heappop(heap)
        yield chosen
        if (following := chosen[-1] + 1) < len(prices):
            heapq.heappush(heap, (total + prices[following], (*chosen, following)))
            heapq.heappush(heap, (total + prices[following] - prices[chosen[-1]], (*chosen[:-1], following)))
