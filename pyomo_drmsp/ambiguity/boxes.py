"""The sets that bound each probability on its own. They differ only in where the bounds come from."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from pyomo_drmsp.ambiguity import checks
from pyomo_drmsp.ambiguity.base import BuiltInSet, SampleSizes
from pyomo_drmsp.ambiguity.box_region import BoxRegion, box_regions
from pyomo_drmsp.ambiguity.region import Description, Region, padded
from pyomo_drmsp.arrays import Floats

EMPTINESS_TOLERANCE = 1e-9


class BoxSet(BuiltInSet):
    @abstractmethod
    def _bounds(self, nominals: Floats, sizes: SampleSizes) -> tuple[Floats, Floats]:
        """Lower and upper bounds in the shape of `nominals`. They are clipped to [0, 1] later."""

    def _regions(self, nominals: Floats, outcomes: ArrayLike | None, sizes: SampleSizes) -> list[Region]:
        return box_regions(nominals, *self._bounds(nominals, sizes))


@dataclass(frozen=True)
class LInf(BoxSet):
    """Each probability lies within `radius` of the nominal one.

    With `confidence` in its place, the radius is that of Huang, Zhou and Guan: the largest
    `z * sqrt(f0 * (1 - f0) / sample_size)`. That level holds for one outcome at a time, and only
    for large samples. `Intervals` covers all outcomes at once.
    """

    radius: float | None = None
    confidence: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if (self.radius is None) == (self.confidence is None):
            raise ValueError("LInf takes either a radius or a confidence: LInf(0.05), LInf(confidence=0.95).")
        if self.radius is None:
            self._store(confidence=checks.confidence_level(self.confidence, "LInf's confidence"))
        else:
            self._store(radius=checks.number(self.radius, "LInf's radius"))

    def __repr__(self) -> str:
        if self.radius is None:
            return f"LInf(confidence={self.confidence})"
        return f"LInf(radius={self.radius})"

    def _bounds(self, nominals: Floats, sizes: SampleSizes) -> tuple[Floats, Floats]:
        radius = self._radii_from_data(nominals, sizes) if self.radius is None else self.radius
        return nominals - radius, nominals + radius

    def _radii_from_data(self, nominals: Floats, sizes: SampleSizes) -> Floats:
        assert self.confidence is not None
        quantile = round(-NormalDist().inv_cdf((1.0 - self.confidence) / 2.0), 4)  # the paper's 1.96
        variances = (nominals * (1.0 - nominals)).max(axis=1, keepdims=True, initial=0.0)
        return quantile * np.sqrt(variances / checks.sample_sizes(sizes, self))


@dataclass(frozen=True)
class Ratio(BoxSet):
    """Each probability lies between `lower` and `upper` times the nominal one."""

    lower: checks.Bound
    upper: checks.Bound

    def __post_init__(self) -> None:
        lower, upper = checks.bounds(self.lower, self.upper, "Ratio")
        self._store(lower=lower, upper=upper)

    def _bounds(self, nominals: Floats, sizes: SampleSizes) -> tuple[Floats, Floats]:
        lower = _times(checks.one_for_each_outcome(self.lower, nominals.shape[1], "Ratio"), nominals)
        upper = _times(checks.one_for_each_outcome(self.upper, nominals.shape[1], "Ratio"), nominals)
        return _nonempty(lower, upper, "Ratio", "Choose lower <= 1 <= upper.")


@dataclass(frozen=True)
class Box(BoxSet):
    """Each probability lies between `lower` and `upper`, whatever the nominal one is."""

    lower: checks.Bound
    upper: checks.Bound

    def __post_init__(self) -> None:
        lower, upper = checks.bounds(self.lower, self.upper, "Box")
        self._store(lower=lower, upper=upper)

    def _bounds(self, nominals: Floats, sizes: SampleSizes) -> tuple[Floats, Floats]:
        lower = np.full(nominals.shape, checks.one_for_each_outcome(self.lower, nominals.shape[1], "Box"))
        upper = np.full(nominals.shape, checks.one_for_each_outcome(self.upper, nominals.shape[1], "Box"))
        return _nonempty(lower, upper, "Box", "Widen the bounds until a distribution fits between them.")


@dataclass(frozen=True)
class Intervals(BoxSet):
    """Clopper–Pearson intervals that hold all true probabilities at once, with at least this confidence.

    The counts are the nominal probabilities times the sample size. The outcomes share the
    allowed error equally (Bonferroni).
    """

    confidence: float = 0.95

    def __post_init__(self) -> None:
        self._store(confidence=checks.confidence_level(self.confidence, "Intervals' confidence"))

    def _bounds(self, nominals: Floats, sizes: SampleSizes) -> tuple[Floats, Floats]:
        from scipy.special import betainccinv, betaincinv

        totals = checks.sample_sizes(sizes, self)
        error = (1.0 - self.confidence) / (2 * nominals.shape[1])
        # Beta quantiles are slow and counts repeat, so each (hits, misses) pair is done once.
        pairs, places = np.unique((totals * (nominals + 1j * (1.0 - nominals))).ravel(), return_inverse=True)
        hits, misses = pairs.real, pairs.imag
        lower = np.where(hits > 0.0, betaincinv(hits, misses + 1.0, error), 0.0)
        upper = np.where(misses > 0.0, betainccinv(hits + 1.0, misses, error), 1.0)
        return lower[places].reshape(nominals.shape), upper[places].reshape(nominals.shape)

    def _regions(self, nominals: Floats, outcomes: ArrayLike | None, sizes: SampleSizes) -> list[Region]:
        boxes = super()._regions(nominals, outcomes, sizes)
        return [
            IntervalsRegion(box.nominal, box.support, box.algorithm, box.parameters, self.confidence, size)
            for box, size in zip(boxes, checks.sample_sizes(sizes, self)[:, 0].tolist(), strict=True)
        ]


@dataclass(frozen=True, eq=False)
class IntervalsRegion(BoxRegion):
    confidence: float
    sample_size: float

    def definition(self) -> Description:
        """Not the bounds: for large samples, versions of SciPy agree on only 10 digits of those."""
        return "intervals", [padded(self.nominal), np.array([1.0 - self.confidence, self.sample_size])]


@dataclass(frozen=True)
class MeanCVaR(BoxSet):
    """`(1 - weight)` times the mean, plus `weight` times the mean of the worst `tail` share.

    A `tail` of 0 stands for the worst outcome whose nominal probability is above 0.
    """

    weight: float
    tail: float

    def __post_init__(self) -> None:
        self._store(
            weight=checks.number(self.weight, "MeanCVaR's weight", highest=1.0),
            tail=checks.number(self.tail, "MeanCVaR's tail", highest=1.0),
        )

    def _bounds(self, nominals: Floats, sizes: SampleSizes) -> tuple[Floats, Floats]:
        lower = (1.0 - self.weight) * nominals
        return lower, lower + (
            _times(self.weight / self.tail, nominals) if self.tail else self.weight * (nominals > 0)
        )


@dataclass(frozen=True)
class WorstCase(BoxSet):
    """Any distribution on the outcomes whose nominal probability is above 0."""

    def _bounds(self, nominals: Floats, sizes: SampleSizes) -> tuple[Floats, Floats]:
        return np.zeros_like(nominals), _times(math.inf, nominals)


def _times(factors: float | Floats, nominals: Floats) -> Floats:
    """The product, in which even an infinite factor leaves a probability of 0 at 0."""
    return np.multiply(factors, nominals, out=np.zeros_like(nominals), where=nominals > 0.0)


def _nonempty(lower: Floats, upper: Floats, owner: str, advice: str) -> tuple[Floats, Floats]:
    """Refuse a box that holds no distribution, and shrink one that holds a single one to that point."""
    if (upper < 0.0).any():
        raise ValueError(f"{owner} is empty: an upper bound is negative. {advice}")
    lower, upper = np.maximum(lower, 0.0), np.minimum(upper, 1.0)
    least, most = lower.sum(axis=1), upper.sum(axis=1)
    if least.max() > 1.0 + EMPTINESS_TOLERANCE:
        raise ValueError(f"{owner} is empty: the lowest probabilities sum to {least.max():.10g}. {advice}")
    if most.min() < 1.0 - EMPTINESS_TOLERANCE:
        raise ValueError(f"{owner} is empty: the highest probabilities sum to {most.min():.10g}. {advice}")
    # Without this, an outcome that no mass can reach would count as possible.
    for corner, single in ((lower, least >= 1.0 - checks.ROUNDING), (upper, most <= 1.0 + checks.ROUNDING)):
        if single.any():
            lower[single] = upper[single] = checks.distributions(corner[single])
    return lower, upper
