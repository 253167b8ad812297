"""One step of iterative refinement, from the residuals that a failed certificate has left.

Prices lose digits when a large penalty passes through the basis, and values when a far bound does.
"""

from __future__ import annotations

from pyomo_drmsp.lp.kernel.basis import shift_basics
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pivoting import move_prices


@step
def refine(lp: Simplex) -> None:
    _refine_values(lp)
    _refine_prices(lp)


@step
def _refine_values(lp: Simplex) -> None:
    for row in range(lp.height):
        lp.row_value[row] = lp.value[lp.basic[row]]
    for row in range(lp.height):
        place = lp.place[lp.columns + row]
        if place >= 0:
            lp.row_value[place] += lp.residual[row]
        elif lp.residual[row] != 0.0:
            shift_basics(lp, ~place, -lp.residual[row])


@step
def _refine_prices(lp: Simplex) -> None:
    for column in range(lp.columns + lp.is_inner * lp.slots_in_use):
        lp.price[column] = lp.recomputed_price[lp.nonbasic[column]]
    for row in range(lp.height):
        variable = lp.basic[row]
        error = lp.recomputed_price[variable] - lp.slopes[lp.point[variable]]
        if error != 0.0:
            move_prices(lp, row, error)
