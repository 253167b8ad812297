"""Computing the tableau of the present basis afresh, for an LP with cuts.

Nearly parallel cuts lead through tiny pivots, whose rounding stays in the tableau even though the basis
at the end is sound.
"""

from __future__ import annotations

from pyomo_drmsp.lp.kernel.basis import lie_in, recompute_basics, rest_at, write_matrix
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pivoting import eliminate, move_prices
from pyomo_drmsp.lp.kernel.updating import follow_prices

_SINGULAR = 1e-12


@step
def rebuild(lp: Simplex) -> bool:
    """False if the basis is singular. Until the end, `place` keeps telling which variables are basic."""
    write_matrix(lp)
    lp.fixed_columns = 0
    for slot in range(lp.slots_in_use):
        for k in range(lp.states + 1):
            lp.tableau[(lp.rows + slot) * lp.stride + lp.linked[k]] += lp.members[slot * (lp.states + 2) + k]
    for row in range(lp.height):
        lp.basic[row] = lp.columns + row
    for column in range(lp.columns):
        lp.nonbasic[column] = column
        if lp.place[column] >= 0 and not _pivot_in(lp, column):
            return False
    _seat_all(lp)
    return True


@step
def _pivot_in(lp: Simplex, column: int) -> bool:
    best, size = lp.height, _SINGULAR
    for row in range(lp.height):
        if lp.place[lp.basic[row]] < 0 and abs(lp.tableau[row * lp.stride + column]) > size:
            best, size = row, abs(lp.tableau[row * lp.stride + column])
    if best < lp.height:
        eliminate(lp, best, column, 0.0)
        lp.basic[best], lp.nonbasic[column] = column, lp.basic[best]
    return best < lp.height


@step
def _seat_all(lp: Simplex) -> None:
    for column in range(lp.columns):
        variable = lp.nonbasic[column]
        lp.place[variable], lp.price[column] = ~column, 0.0
        rest_at(lp, variable, column, lp.point[variable])
    for row in range(lp.height):
        variable = lp.basic[row]
        lp.place[variable] = row
        lie_in(lp, variable, row, lp.point[variable])
        move_prices(lp, row, -lp.slopes[lp.point[variable]])
    follow_prices(lp)
    recompute_basics(lp)
