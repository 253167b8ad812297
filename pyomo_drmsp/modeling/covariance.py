"""How much of the samples' covariance a few outcomes keep, and moving them so that they keep it all."""

import numpy as np

from pyomo_drmsp.arrays import Floats

_FLAT = 1e-10  # a direction with this share of the largest variance is rounding noise
_ROUNDS = 100
_MARGIN = 0.01


def root(covariance: Floats) -> Floats:
    """R with R'R = covariance, and one row for each direction that has a positive variance."""
    variances, axes = np.linalg.eigh(covariance)
    varies = variances > _FLAT * max(variances[-1], 0.0)
    return (axes[:, varies] * np.sqrt(variances[varies])).T


def lost_share(outcomes: Floats, weights: Floats, spread: Floats) -> float:
    """The largest share of variance that any weighted sum of the series loses. All is centred on 0."""
    whitened = np.sqrt(weights)[:, None] * outcomes @ np.linalg.pinv(spread)
    return float(1 - np.linalg.eigvalsh(whitened.T @ whitened).min(initial=1.0))


def spread_out(outcomes: Floats, weights: Floats, spread: Floats) -> Floats:
    """The points nearest to `outcomes` with mean 0 and covariance spread'·spread (orthogonal Procrustes)."""
    scale = np.sqrt(weights)[:, None]
    # Orthogonal to `scale`, which is the mean: a Householder reflection turns that into the first axis.
    normal = scale + np.eye(len(scale), 1)

    def reflected(matrix: Floats) -> Floats:
        return matrix - normal @ (normal.T @ matrix) / normal[0]

    left, _, right = np.linalg.svd(reflected(scale * outcomes @ spread.T)[1:], full_matrices=False)
    return reflected(np.vstack([np.zeros(len(spread)), left @ right])) @ spread / scale


def spread_within(outcomes: Floats, weights: Floats, spread: Floats, low: Floats, high: Floats) -> Floats:
    """`spread_out`, in turns with clipping. The result may still pass the limits, if they are too tight."""
    for _ in range(_ROUNDS):
        outcomes = spread_out(outcomes, weights, spread)
        if ((low <= outcomes) & (outcomes <= high)).all():
            return outcomes
        # Clipping to a little inside the limits ends the rounds, where clipping to them only converges.
        outcomes = np.clip(outcomes, low * (1 - _MARGIN), high * (1 - _MARGIN))
    return spread_out(outcomes, weights, spread)
