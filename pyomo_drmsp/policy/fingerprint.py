"""Digests of each stage's data, so that a policy meets only its own model.

The same program gives slightly other numbers with another SciPy or processor, and any fixed rounding parts
some pair of close numbers. So each number is rounded on one of two grids, half a step apart: the one on
which it lies far from an edge. The choices are kept with the digest, and another model is rounded by them.
Its numbers then pass if they are within a quarter of a step, and fail if beyond three quarters.

Probabilities always pass within a further 8e-16, and never beyond 6e-15. `Intervals` is compared by its
confidence, probabilities and sample sizes, not by its quantiles. A user's own set is compared, to between
7e-9 and 3e-8, by its worst expectations of 16 fixed costs and of a cost on each outcome alone.

Policy files hold these digests: what is hashed here must not change without a new version of the format.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, ENTRY, LOWER, PARTS, ROW_LOWER, ROW_UPPER, UPPER
from pyomo_drmsp.problem import Edge, Problem, Stage

_STEP = 1 << 13  # in units of the last place: 2e-13 of a number always passes, and 1.4e-12 never

# Each aspect of a stage has a digest of its own, so that a refusal can say what differs.
_ASPECTS = {
    "costs": (COST, CONSTANT),
    "bounds": (LOWER, UPPER),
    "right-hand sides": (ROW_LOWER, ROW_UPPER),
    "coefficients": (ENTRY,),
}
ADVERSARY = "probabilities or ambiguity set"

#: By aspect: what must be equal, and what must be close.
_Contents = dict[str, tuple[bytes, Floats]]


@dataclass(frozen=True)
class Fingerprint:
    digests: dict[str, str]
    #: One bit for each number.
    grids: bytes


def fingerprints(problem: Problem, with_first: bool = False) -> list[Fingerprint]:
    """One for each stage. No cut depends on the first stage, unless the horizon loops back to it."""
    return [_fingerprint(contents) for contents in _all_contents(problem, with_first)]


def differences(problem: Problem, stored: list[Fingerprint], with_first: bool = False) -> Iterator[list[str]]:
    """For each stage, the aspects in which it is not the stored one."""
    for contents, old in zip(_all_contents(problem, with_first), stored, strict=False):
        places = _places(contents)
        grids = np.unpackbits(np.frombuffer(old.grids + bytes(1), np.uint8), count=len(places))
        digests = _digests(contents, places, grids)
        differing = [
            name for name in {**digests, **old.digests} if digests.get(name) != old.digests.get(name)
        ]
        # With another structure, the numbers are not those that the grids were chosen for.
        yield ["structure"] if "structure" in differing else differing


def first_stage(problem: Problem) -> Fingerprint:
    """Which the cuts do not depend on, but the upper bound does."""
    return _fingerprint(next(_all_contents(problem, with_first=True)))


def _fingerprint(contents: _Contents) -> Fingerprint:
    places = _places(contents)
    grids = (places + _STEP // 4) % _STEP < _STEP // 2
    return Fingerprint(_digests(contents, places, grids), np.packbits(grids).tobytes())


def entering_edges(problem: Problem, with_first: bool = False) -> list[list[Edge]]:
    """For each stage, the edges into it that have cuts."""
    edges: list[list[Edge]] = [[] for _ in problem.stages]
    for edge in problem.edges[0 if with_first else 1 :]:
        edges[edge.target].append(edge)
    return edges


def _all_contents(problem: Problem, with_first: bool = False) -> Iterator[_Contents]:
    assert problem.original is not None
    for stage, edges in zip(problem.original.stages, entering_edges(problem, with_first), strict=True):
        yield _contents(problem.original, stage, edges) if edges else {}


def _contents(problem: Problem, stage: Stage, edges: list[Edge]) -> _Contents:
    lp = stage.lp
    terms = np.lexsort((lp.entry_column, lp.entry_row))  # the order within a sum means nothing
    structure = [lp.entry_row[terms], lp.entry_column[terms], lp.integer, lp.outgoing]
    structure += [np.array([lp.incoming, lp.rows, len(stage.outcomes), len(edges)])]
    structure += [lp.squared] * lp.is_quadratic
    numbers = []
    for part, name in enumerate(PARTS):
        fixed = getattr(lp, name)
        order = terms if part == ENTRY else np.arange(len(fixed))
        value_of = np.full(len(fixed), -1)
        if part in lp.random:
            pick, index = lp.random[part]
            value_of[index] = pick
        fixed, value_of = fixed[order], value_of[order]
        is_random, is_own = value_of >= 0, (order != lp.future) | (part != COST)
        structure.append(is_random)
        numbers.append([fixed[~is_random & is_own], stage.values[:, value_of[is_random]]])
    contents = {
        "structure": (_exactly(structure), np.empty(0)),
        "sense": (_exactly([np.array([problem.objective_scale > 0])]), np.empty(0)),
        "discount": (b"", np.array([edges[0].discount, lp.cost[lp.future]])),
    }
    for aspect, parts in _ASPECTS.items():
        contents[aspect] = (b"", _joined([array for part in parts for array in numbers[part]]))
    contents[ADVERSARY] = _adversary(stage, edges)
    return contents


def _adversary(stage: Stage, edges: list[Edge]) -> tuple[bytes, Floats]:
    exact, numbers = [_exactly([stage.node_of, np.array([len(edge.regions) for edge in edges])])], []
    for region in (region for edge in edges for region in edge.regions):
        kind, arrays = region.definition()
        exact += [kind.encode(), _exactly([region.support, np.array([array.size for array in arrays])])]
        numbers += arrays
    return b"".join(exact), _joined(numbers)


def _exactly(arrays: list[np.ndarray]) -> bytes:
    return np.concatenate([[len(array) for array in arrays], *arrays]).astype("<i8").tobytes()


def _joined(arrays: list[Floats]) -> Floats:
    return np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])


def _places(contents: _Contents) -> Ints:
    """Each number's position among all floats, so that neighbours differ by 1."""
    numbers = _joined([numbers for _, numbers in contents.values()])
    places = np.abs(numbers).view(np.int64)
    return np.where(numbers < 0, -places, places)


def _digests(contents: _Contents, places: Ints, grids: np.ndarray) -> dict[str, str]:
    cells = ((places + grids.astype(np.int64) * (_STEP // 2)) // _STEP).astype("<i8")
    digests, start = {}, 0
    for aspect, (exact, numbers) in contents.items():
        digests[aspect] = hashlib.sha256(exact + cells[start : start + len(numbers)].tobytes()).hexdigest()[
            :20
        ]
        start += len(numbers)
    return digests
