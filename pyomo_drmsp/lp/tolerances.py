"""The numbers in the rule that `certificate` states. The kernel's certificate uses the same."""

from __future__ import annotations

#: A computed sum is trusted up to this share of the sum of its terms' sizes: about 18 units of roundoff.
ROUNDING = 2e-15
#: The same for the slope along an endless ray, which inherits the rounding of the cuts that it runs along.
FLAT = 1e-12
#: Through chains of rare events a slope can decay without end. Below this, in scaled units and as a share
#: of the cut's other slopes, no LP can price it, and it is set to 0.
SLOPE_NOISE = 2e-12
#: The share of the largest multiplier that iterative refinement cannot resolve.
UNRESOLVED = 1e-25
#: In scaled units, a bound further away than this is taken for a stand-in for infinity.
FAR = 4096.0

# The share of its own terms by which a row may be violated. The cuts' LPs are the strictest, so that
# a state which a hull's LP has to pay for is never one that the cuts took to be free.
CUT_FEASIBILITY, HULL_FEASIBILITY = 1e-11, 1e-10
#: For a state that misses feasibility by too little for a feasibility cut to tell. No proof rests on it.
LOOSE_FEASIBILITY = 1e-8
#: An optimality cut counts as violated beyond this share of its terms.
CUT_NOISE = 1e-13
#: A cut with a slope above this is scaled down before it becomes a row.
STEEP_CUT = 2.0**16

# These two decide only when to try harder. An answer is precise if its two bounds are within
# PRECISE × (the size of its cost terms + SMALL_COST).
PRECISE, SMALL_COST = 1e-8, 2.0**-10


def allowed_violation(size: float, tolerance: float, grain: float) -> float:
    """Terms that are far out, as when two stand-ins for infinity cancel, earn only their rounding."""
    return tolerance * min(size + grain, FAR) + ROUNDING * size
