"""Turn samples of one or several series into a few outcomes."""

from numbers import Integral

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.cautions import warn_once
from pyomo_drmsp.modeling.covariance import lost_share, root, spread_within

NOTABLE_LOSS = 0.25
_RESTARTS = 4
_DISTANCES_AT_ONCE = 2_000_000
_ROUNDING_NOISE = 1e-13


def discretize(
    samples: Floats,
    bins: int | None = 12,
    support: Floats | None = None,
    seed: int = 0,
    keep: str = "mean",
    model: object = None,
) -> tuple[Floats, Ints]:
    """Return the outcomes (one row each) and, for each row of `samples`, the index of its outcome.

    With `support`, the outcomes are its rows and each sample counts to the nearest. Otherwise they are
    `grouped`, with a warning if several series lose much of their spread that way: one for each `model`.
    """
    samples = _checked_rows(samples, "samples")
    if keep not in ("mean", "covariance"):
        raise ValueError(f"keep must be 'mean' or 'covariance', not {keep!r}")
    if support is not None:
        if keep != "mean":
            raise ValueError("support= fixes the outcomes, so they cannot keep the covariance")
        outcomes = _checked_rows(support, "support").copy()
        return outcomes, nearest(samples, outcomes)
    if keep == "covariance":
        return _keeping_covariance(samples, bins, seed)
    outcomes, labels = grouped(samples, bins, seed)
    if (lost := lost_variance(samples, outcomes, labels)) > NOTABLE_LOSS:
        warn_once(
            model,
            "lost variance",
            f"{len(outcomes)} outcomes for {samples.shape[1]} series lose {lost:.0%} of the samples' "
            "variance in the worst direction, so costs and risks will look too low. Pass "
            "keep='covariance', or bins=None for the samples themselves.",
        )
    return outcomes, labels


def grouped(samples: Floats, bins: int | None, seed: int) -> tuple[Floats, Ints]:
    """At most `bins` outcomes, in ascending order, each the mean of its samples. None sets no limit.

    Saved policies are matched to their models by these outcomes, so not a bit of them may change.
    """
    if bins is not None and (isinstance(bins, bool) or not isinstance(bins, Integral) or bins < 1):
        raise ValueError(
            f"bins must be a whole number of at least 1, or None for the samples themselves, not {bins!r}; "
            "to fix the outcomes, use support="
        )
    distinct, labels = np.unique(samples, axis=0, return_inverse=True)
    if bins is None or len(distinct) <= bins:
        return distinct, labels.reshape(-1).astype(np.int64)
    if samples.shape[1] == 1:
        return _group_means(samples, _equal_width_bins(samples[:, 0], bins))
    return _group_means(samples, _clusters(_standardised(samples, like=samples), bins, seed))


def lost_variance(samples: Floats, outcomes: Floats, labels: Ints) -> float:
    """The share lost in the worst direction; 0 for one series, whose coarseness its bins show plainly."""
    if samples.shape[1] == 1 or np.array_equal(outcomes[labels], samples):
        return 0.0
    points = _standardised(samples, like=samples)
    spread = root(points.T @ points / len(points))
    return lost_share(_standardised(outcomes, like=samples), np.bincount(labels) / len(labels), spread)


def _keeping_covariance(samples: Floats, bins: int | None, seed: int) -> tuple[Floats, Ints]:
    """Move the groups' means apart, within the samples' range. Where `bins` are too few, take more."""
    points = _standardised(samples, like=samples)
    spread = root(points.T @ points / len(points))
    # The slack lets a constant series, which stands at 0, count as inside.
    low, high = points.min(axis=0) - _ROUNDING_NOISE, points.max(axis=0) + _ROUNDING_NOISE
    while True:
        outcomes, labels = grouped(samples, bins, seed)
        if bins is None or not len(spread) or np.array_equal(outcomes[labels], samples):
            return outcomes, labels
        if len(outcomes) > len(spread):
            weights = np.bincount(labels) / len(labels)
            moved = spread_within(_standardised(outcomes, like=samples), weights, spread, low, high)
            if ((low <= moved) & (moved <= high)).all():
                outcomes = samples.mean(axis=0) + moved * samples.std(axis=0)
                return np.clip(outcomes, samples.min(axis=0), samples.max(axis=0)), labels
        bins = max(len(spread) + 1, bins + (bins + 1) // 2) if bins < len(samples) else None


def nearest(points: Floats, outcomes: Floats) -> Ints:
    """Return the index of the outcome nearest to each row of `points`.

    Each column is measured in its spread among the outcomes, so that its unit does not matter.
    """
    from scipy.spatial.distance import cdist

    if points.shape[1] != outcomes.shape[1]:
        raise ValueError(
            f"the samples have {points.shape[1]} column(s) but the outcomes have {outcomes.shape[1]}"
        )
    targets = _standardised(outcomes, like=outcomes)
    labels = np.empty(len(points), dtype=np.int64)
    step = max(1, _DISTANCES_AT_ONCE // len(outcomes))
    for start in range(0, len(points), step):
        chunk = _standardised(points[start : start + step], like=outcomes)
        labels[start : start + step] = cdist(chunk, targets, "sqeuclidean").argmin(axis=1)
    return labels


def _checked_rows(values: Floats, name: str) -> Floats:
    rows = np.asarray(values, dtype=np.float64)
    if rows.ndim != 2 or rows.size == 0:
        raise ValueError(
            f"{name} must have at least one row, and one column a series; got shape {rows.shape}"
        )
    if not np.isfinite(rows).all():
        raise ValueError(f"{name} must be finite")
    return rows


def _standardised(points: Floats, like: Floats) -> Floats:
    """Centre and scale the columns as those of `like`; a column that is constant there becomes 0."""
    spread = like.std(axis=0)
    varies = spread > _ROUNDING_NOISE * np.abs(like).max(axis=0)
    return (points - like.mean(axis=0)) / np.where(varies, spread, np.inf)


def _equal_width_bins(values: Floats, bins: int) -> Ints:
    inner_edges = np.linspace(values.min(), values.max(), bins + 1)[1:-1]
    return np.searchsorted(inner_edges, values, side="right").astype(np.int64)


def _clusters(points: Floats, count: int, seed: int) -> Ints:
    """Label the points by the best of a few k-means runs."""
    from scipy.cluster.vq import kmeans, vq

    rng = np.random.default_rng(seed)
    runs = [kmeans(points, _scattered_centres(points, count, rng), thresh=1e-4) for _ in range(_RESTARTS)]
    centres, _ = min(runs, key=lambda run: run[1])
    return vq(points, centres)[0].astype(np.int64)


def _scattered_centres(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw k-means++ starting centres. SciPy's plain draw may repeat a point, which loses a cluster."""
    chosen = [int(rng.integers(len(points)))]
    gaps = np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        if not gaps.any():
            break
        chosen.append(int(rng.choice(len(points), p=gaps / gaps.sum())))
    return points[chosen]


def _group_means(samples: Floats, groups: Ints) -> tuple[Floats, Ints]:
    """Return the means of the groups that have members, sorted, and each sample's place among them."""
    _, members, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    sums = np.column_stack([np.bincount(members, weights=column) for column in samples.T])
    # Rounding must not move a mean outside the samples' range, or off a constant column's value.
    means = np.clip(sums / sizes[:, None], samples.min(axis=0), samples.max(axis=0))
    outcomes, places = np.unique(means, axis=0, return_inverse=True)
    return outcomes, places.reshape(-1)[members].astype(np.int64)
