"""What the compiled steps read."""

from __future__ import annotations

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.kernel.pointers import viewer
from pyomo_drmsp.lp.memory import Struct
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.sddp.paths import Paths


class Route(Struct):
    """An edge and the stage that it enters. An adversary's address is 0 where Python makes the cuts."""

    stage: int
    onward: int  # the edge after it
    outcomes: int
    nodes: int
    order: Ints
    values: Floats
    node_of: Ints
    support: Ints
    covers: Ints
    adversaries: Ints
    learns: int
    nominal: Floats
    followed: Floats
    exploration: Floats
    pool: Pool
    future: Pool


class Workspace(Struct):
    """One task's solvers, by stage; the address is 0 where Python has to take the step."""

    routes: Ints
    solvers: Ints
    answers: Floats
    costs: Floats
    weights: Floats
    offset: Floats
    sizes: Floats
    no_cuts: Floats
    # It solves this stretch of a step's `order`, as far as that goes.
    share_start: int
    share_stop: int
    # Where duals are shared: the addresses of their `tight_solver` and of its `Scratch`.
    tight_solver: int
    scratch: int


as_route, as_workspace, as_paths = map(viewer, (Route, Workspace, Paths))
