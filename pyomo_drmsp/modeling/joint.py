"""A stage's distribution, and the joint one of several that are independent."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.cautions import listed

_MOST_OUTCOMES = 100_000


@dataclass
class Noise:
    """One stage's uncertainty; as it is made, that of a deterministic stage."""

    name: str = ""
    params: list[Any] = field(default_factory=list)
    outcomes: Floats = field(default_factory=lambda: np.empty((1, 0)))
    #: One row, or one for each outcome of the stage before.
    nominals: Floats = field(default_factory=lambda: np.ones((1, 1)))
    sample_sizes: list[float | None] = field(default_factory=lambda: [None])
    ambiguity: Any = None
    has_outcomes: bool = True
    has_nominals: bool = True
    #: Those of the Params that only tell outcomes apart.
    markers: list[Any] = field(default_factory=list)
    #: The independent Uncertainties that make up a stage's.
    factors: list[Noise] = field(default_factory=list)


def combinations(factors: list[Noise]) -> np.ndarray:
    """For each factor, its outcome in each joint one. The last factor's changes fastest."""
    return np.indices([len(each.outcomes) for each in factors]).reshape(len(factors), -1)


def joint(factors: list[Noise]) -> Noise:
    """With the reference distribution still to be set, since that depends on the stage before."""
    if len(factors) < 2:
        return factors[0] if factors else Noise()
    names, count = listed([each.name for each in factors]), math.prod(len(each.outcomes) for each in factors)
    if count > _MOST_OUTCOMES:
        raise ValueError(
            f"Uncertainty {names} have {count:,} outcomes together. Give them fewer, or give all the Params "
            "to one Uncertainty.from_samples"
        )
    sets = [each.ambiguity for each in factors if each.ambiguity is not None]
    if any(each is not sets[0] and repr(each) != repr(sets[0]) for each in sets):
        raise ValueError(
            f"Uncertainty {names} are of one stage, but differ in their ambiguity. The set lies around their "
            "joint distribution, so give all the same one, or give it to only one"
        )
    return Noise(
        factors[0].name,
        [param for each in factors for param in each.params],
        np.hstack([each.outcomes[rows] for each, rows in zip(factors, combinations(factors), strict=True)]),
        ambiguity=sets[0] if sets else None,
        has_outcomes=all(each.has_outcomes for each in factors),
        has_nominals=all(each.has_nominals for each in factors),
        markers=[param for each in factors for param in each.markers],
    )


def joint_reference(factors: list[Noise], rows: list[np.ndarray]) -> tuple[Floats, list[float | None]]:
    """`rows` has, for each factor, its row after each outcome of the stage before; or only one."""
    rows = list(np.broadcast_arrays(*rows))
    nominals = np.ones((len(rows[0]), 1))
    for each, chosen in zip(factors, rows, strict=True):
        nominals = (nominals[:, :, None] * each.nominals[chosen][:, None, :]).reshape(len(chosen), -1)
    sizes = (
        [each.sample_sizes[row] for each, row in zip(factors, at, strict=True)]
        for at in zip(*rows, strict=True)
    )
    return nominals, [min(filter(None, each), default=None) for each in sizes]
