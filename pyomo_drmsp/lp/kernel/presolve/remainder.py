"""The variables that the reductions leave, with their costs as a Simplex takes them."""

from __future__ import annotations

from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.presolve.costs import add_point, add_segment, begin, finish, slope_ahead, walk
from pyomo_drmsp.lp.kernel.presolve.layout import GONE, KEPT, NONE, REDUCIBLE, Work
from pyomo_drmsp.lp.kernel.presolve.reductions import is_mild


@step
def write_remainder(work: Work) -> None:
    """A row whose activity is no variable gets a spare node at 0, which nobody reads."""
    matrix, costs = work.matrix, work.costs
    begin(costs)
    add_point(costs, 0.0, 0, 0)
    spare = finish(costs)
    for row in range(work.rows):
        entry = work.activity[row] = _activity(work, row)
        if entry != NONE:
            work.role[matrix.variable[entry]], matrix.is_live[entry] = GONE, 0
    for variable in range(work.columns + work.rows):
        if work.role[variable] != GONE:
            _write(work, variable, work.node[variable], 1.0, 0.0, False)
    for row in range(work.rows):
        entry = work.activity[row]
        if entry != NONE:
            variable = matrix.variable[entry]
            _write(work, variable, work.node[variable], -matrix.value[entry], -matrix.constant[row], True)
        elif not work.is_row_gone[row]:
            _write(work, NONE, spare, 1.0, -matrix.constant[row], True)
    for slot in range(work.columns + work.rows, work.columns + work.rows + work.slots):
        _write(work, slot, slot, 1.0, 0.0, True)


@step
def _activity(work: Work, row: int) -> int:
    """The entry of a variable that can stand for the row's activity, or NONE."""
    matrix, entry = work.matrix, work.matrix.rows.head[row]
    if work.role[work.columns + row] >= KEPT:
        return entry
    while entry != NONE:
        is_alone = matrix.columns.length[matrix.variable[entry]] == 1
        if is_alone and work.role[matrix.variable[entry]] == REDUCIBLE and is_mild(matrix.value[entry]):
            break
        entry = matrix.rows.after[entry]
    return entry


@step
def _write(work: Work, variable: int, node: int, factor: float, offset: float, is_row: bool) -> None:
    """A cold start has a column at the break point nearest to 0, and a row in a segment without a slope.

    Where a row has no such segment, or a column none at all, one of no length is put in.
    """
    costs, left, new, home = work.costs, work.remainder, work.remainder.nodes, NONE
    work.variable[new], work.source[new], work.factor[new], work.offset[new] = variable, node, factor, offset
    start, end, way = walk(costs, node, factor)
    begin(left)
    for k in range(start, end + way, way):
        point, slope = factor * costs.points[k] + offset, slope_ahead(costs, k, end, factor)
        add_point(left, point, 2 * k, 0)
        if is_row or start == end:
            if home == NONE and slope >= 0.0:
                home = left.last[new]
                if slope > 0.0:
                    add_segment(left, 0.0, 2 * k, 0)
                    add_point(left, point, 2 * k, 0)
        elif home == NONE or abs(point) < abs(left.points[home]):
            home = left.last[new]
        if k != end:
            add_segment(left, slope, 2 * k + way, 0)
    work.home[finish(left)] = home
