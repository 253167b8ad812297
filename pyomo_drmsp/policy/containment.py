"""Whether one risk measure is at least another, whatever the costs. Then the other's cuts hold for it."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.ambiguity import Region
from pyomo_drmsp.ambiguity.wasserstein import WassersteinRegion
from pyomo_drmsp.arrays import Floats

_ROUNDING = 8e-16  # of a probability, as in `padded`


def covers(new: Region, old: Region, has_u: bool) -> bool:
    """False also where that cannot be told, as of a user's own set.

    Cuts in u rest on the very bounds of a box, not only on the distributions between them.
    """
    if new.algorithm is None or old.algorithm is None or len(new.nominal) != len(old.nominal):
        return False
    if (old.support & ~new.support).any():
        return False
    if new.box is not None:
        return (old.box is not None and _is_inside(old.box, new.box)) or (
            not has_u and _is_inside(_hull(old), new.box)
        )
    if old.box is not None:  # every ball holds its centre
        return not has_u and _is_inside(old.box, (new.nominal, new.nominal))
    if new.algorithm is not old.algorithm or not np.allclose(new.nominal, old.nominal, rtol=1e-15, atol=0):
        return False
    if isinstance(new, WassersteinRegion) and isinstance(old, WassersteinRegion):
        is_alike = new.ball.norm == old.ball.norm and np.array_equal(new.outcomes, old.outcomes)
        return is_alike and new.ball.radius >= old.ball.radius
    return bool(new.parameters[0] >= old.parameters[0])


def _hull(region: Region) -> tuple[Floats, Floats]:
    """The least and the greatest weight that each outcome can have."""
    units = np.eye(len(region.nominal))
    least, most = ([region.weigh_far_out(sign * unit)[0] @ unit for unit in units] for sign in (-1.0, 1.0))
    return np.array(least), np.array(most)


def _is_inside(inner: tuple[Floats, Floats], outer: tuple[Floats, Floats]) -> bool:
    return bool((outer[0] <= inner[0] + _ROUNDING).all() and (inner[1] <= outer[1] + _ROUNDING).all())
