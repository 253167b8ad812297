"""The partitions of non-convex costs-to-go, as the tables `cells` and `lifted` hold them."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.members import is_feasibility_cut
from pyomo_drmsp.sddp.cut_model import CutModel, without_u


def cell_rows(model: CutModel, edge: int) -> list[Floats]:
    """For each cell, its lower and its upper corner."""
    cells = model.partitions[edge].cells if edge in model.partitions else ()
    return [cell * model.problem.left_by(edge).state_scale for cell in cells]


def lifted_rows(model: CutModel, edge: int) -> list[Floats]:
    """For each cell and then each node, its cuts."""
    by_cell = model.partitions[edge].cuts if edge in model.partitions else []
    return [_converted(model, edge, cuts, 1) for by_node in by_cell for cuts in by_node]


def restore_partition(model: CutModel, edge: int, cells: list[Floats], lifted: list[Floats]) -> None:
    partition, nodes = model.partition(edge), model.pools[edge].nodes
    cuts = [_converted(model, edge, rows, -1) for rows in lifted]
    partition.cells = np.array(cells) / model.problem.left_by(edge).state_scale
    partition.cuts = [cuts[start : start + nodes] for start in range(0, len(cuts), nodes)]


def _converted(model: CutModel, edge: int, cuts: Floats, power: int) -> Floats:
    """Into the user's units, or with the power -1, back. A feasibility cut has no part in money."""
    factors = without_u(model.unit_factors(edge))
    money = np.where(is_feasibility_cut(cuts), abs(model.problem.objective_scale), 1.0)
    return cuts * (factors / money[:, None]) ** power
