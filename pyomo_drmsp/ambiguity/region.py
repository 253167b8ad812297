"""An ambiguity set once it has a centre: what the solver and the transformations work with."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats

Algorithm = Callable[[Floats, Floats, Floats, Floats], float]
"""`algorithm(costs, nominal, parameters, weights)` fills `weights` and returns the offset: see `Region`.

The solver compiles it with numba, so it is a loop over contiguous arrays that calls no other
function of this package. `weights` is an array of its own, and serves as scratch space first.
"""

#: A kind of set, and its numbers.
Description = tuple[str, list[Floats]]


class Polyhedron(NamedTuple):
    """The f >= 0 for which some z >= 0 has `G [f; z] <= h` and `E [f; z] = e`. G and E are sparse."""

    G: Any
    h: Floats
    E: Any
    e: Floats


@dataclass(frozen=True, eq=False)
class Region:
    """A convex risk measure ρ around one nominal distribution.

    For any costs it gives weights w and an offset with ρ(costs) = w·costs + offset, and ρ(Z) ≥ w·Z + offset
    for all other Z. For a set of distributions, w is the worst of them and the offset is 0.
    """

    nominal: Floats
    support: Flags  # the outcomes to which some distribution in the set gives mass
    algorithm: Algorithm | None  # None for a user's own set
    parameters: Floats

    @property
    def box(self) -> tuple[Floats, Floats] | None:
        """The bounds on each probability, if they are all that defines the set."""
        return None

    @property
    def is_neutral(self) -> bool:
        """Whether it is a box that holds one distribution alone."""
        return self.box is not None and np.array_equal(*self.box)

    def weigh(self, costs: Floats) -> tuple[Floats, float]:
        """The weights and the offset."""
        assert self.algorithm is not None
        weights = np.empty(len(self.nominal))
        with np.errstate(over="ignore", under="ignore"):  # compiled code saturates in silence too
            offset = self.algorithm(np.asarray(costs, dtype=float), self.nominal, self.parameters, weights)
        return weights, offset

    def worst_case(self, costs: Floats) -> Floats:
        return self.weigh(costs)[0]

    def weigh_far_out(self, slopes: Floats) -> tuple[Floats, float]:
        """The limit of `weigh(t * slopes)` as t grows."""
        return self.weigh(slopes)

    def in_units(self, scale: float) -> "Region":
        """For costs that are counted in units of `scale`."""
        return self

    def polyhedron(self) -> Polyhedron | None:
        """The set as linear constraints, which imply that f sums to 1; None if it is no polyhedron."""
        return None

    def definition(self) -> Description:
        """What tells this set from others. Policy files hold a digest of it, so it must not change.

        Files allow each number a small relative error, so none may be a result that is less accurate.
        """
        assert self.algorithm is not None
        return self.algorithm.__name__, [padded(self.nominal), self.parameters]

    def working_numbers(self) -> Description:
        """What `fingerprint` hashes, and so policy files of version 1. It must not change either."""
        assert self.algorithm is not None
        return self.algorithm.__name__, [self.nominal, self.parameters]

    def fingerprint(self) -> bytes:
        """A digest that changes when the set does, and by chance when a number's last digit does."""
        kind, arrays = self.working_numbers()
        return digest(kind, *arrays)


def padded(probabilities: Floats) -> Floats:
    """For a definition. A difference of two probabilities is off by about 1e-16, however small it is."""
    return probabilities + 2.0**-8


def digest(kind: str, *arrays: Floats) -> bytes:
    """Hash the leading 40 bits of each number."""
    hasher = hashlib.sha256(kind.encode())
    for array in arrays:
        bits = np.ascontiguousarray(array + 0.0, dtype=np.float64).view(np.uint64)  # -0.0 becomes 0.0
        rounded = (bits + np.uint64(1 << 11)) >> np.uint64(12)
        hasher.update(rounded.astype("<u8").tobytes())
    return hasher.digest()
