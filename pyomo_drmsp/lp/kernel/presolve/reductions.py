"""Takes variables and rows out, and records how to get their values and prices back.

A row's activity is a variable like any other. So four reductions cover singleton rows, definitions, soft
limits and redundant rows.
"""

from __future__ import annotations

from math import inf

from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.presolve.costs import in_parallel, in_series, is_distinct
from pyomo_drmsp.lp.kernel.presolve.layout import (
    DEFINED,
    FIXED,
    FROZEN,
    GONE,
    KEPT,
    NONE,
    PARALLEL,
    REDUCIBLE,
    REPRICED,
    SERIES,
    UNTOUCHED,
    Records,
    Work,
)
from pyomo_drmsp.lp.kernel.presolve.matrix import add, add_row, pattern_slot, proportion, remove

_SMALLEST_RATIO = 1e-3


@step
def is_mild(ratio: float) -> bool:
    return _SMALLEST_RATIO < abs(ratio) < 1 / _SMALLEST_RATIO


@step
def reduce(work: Work) -> None:
    _read(work)
    done = -1
    while done < work.records.count:
        done = work.records.count
        for variable in range(work.columns + work.rows - 1, -1, -1):
            if work.is_waiting[variable] and work.role[variable] == REDUCIBLE:
                work.is_waiting[variable] = 0
                _reduce_column(work, variable)
        for row in range(work.rows):
            if work.has_news[row]:
                work.has_news[row] = 0
                _reduce_row(work, row)


@step
def _read(work: Work) -> None:
    """A fixed variable gets one break point and no segment."""
    costs = work.costs
    for row in range(work.rows):
        add(work.matrix, row, work.columns + row, -1.0)
    for k in range(work.entries):
        work.entry_of[k] = add(work.matrix, work.entry_row[k], work.entry_column[k], work.entry_value[k])
    for variable in range(work.columns + work.rows):
        low, high = costs.points[costs.first[variable]], costs.points[costs.last[variable]]
        if work.role[variable] < UNTOUCHED and low == high and abs(low) < inf:
            costs.last[variable] = costs.first[variable]
        elif not is_distinct(costs, variable, 1.0, 0.0):
            work.role[variable] = max(work.role[variable], UNTOUCHED)


@step
def _record(records: Records, kind: int, node: int, a: int, b: int, ratio: float) -> None:
    k, records.count = records.count, records.count + 1
    records.kind[k], records.node[k], records.a[k], records.b[k], records.ratio[k] = kind, node, a, b, ratio
    records.ends[2 * k + 1] = records.ends[2 * k + 2] = records.ends[2 * k]


@step
def _list(records: Records, index: int, number: float, is_term: bool) -> None:
    """For the last record, whose terms must come first."""
    end = 2 * records.count
    records.index[records.ends[end]], records.number[records.ends[end]] = index, number
    records.ends[end] += 1
    records.ends[end - 1] += is_term


@step
def _reduce_column(work: Work, variable: int) -> None:
    matrix, costs, node = work.matrix, work.costs, work.node[variable]
    if not matrix.columns.length[variable]:
        return
    if costs.first[node] == costs.last[node]:
        _record(work.records, FIXED, node, 0, 0, 0.0)
        entry = matrix.columns.head[variable]
        while entry != NONE:
            matrix.constant[matrix.row[entry]] += matrix.value[entry] * costs.points[costs.first[node]]
            entry = matrix.columns.after[entry]
        _drop(work, variable, True)
        return
    slot = pattern_slot(matrix, variable)
    other = matrix.noted[slot]
    ratio = proportion(matrix, variable, other) if NONE != other != variable else 0.0
    both = in_parallel(costs, work.node[other], node, ratio) if is_mild(ratio) else NONE
    if both == NONE:
        matrix.noted[slot] = variable
        return
    _record(work.records, PARALLEL, both, work.node[other], node, ratio)
    work.node[other] = both
    _drop(work, variable, False)


@step
def _drop(work: Work, variable: int, is_listed: bool) -> None:
    matrix = work.matrix
    entry, work.role[variable] = matrix.columns.head[variable], GONE
    while entry != NONE:
        if is_listed:
            _list(work.records, matrix.row[entry], matrix.value[entry], False)
        remove(matrix, entry)
        work.has_news[matrix.row[entry]], entry = 1, matrix.columns.after[entry]


@step
def _reduce_row(work: Work, row: int) -> None:
    matrix, strictest = work.matrix, GONE
    entry = matrix.rows.head[row]
    while entry != NONE:
        strictest, entry = max(strictest, work.role[matrix.variable[entry]]), matrix.rows.after[entry]
    if strictest == FROZEN or work.role[work.columns + row] >= KEPT:
        return
    if not (matrix.rows.length[row] == 2 and strictest < UNTOUCHED and _join(work, row)):
        _find_definition(work, row, strictest == REPRICED)


@step
def _join(work: Work, row: int) -> bool:
    """The row's two variables become one. That with the shorter column goes, unless it is to be kept."""
    matrix, lengths = work.matrix, work.matrix.columns.length
    goes, stays = matrix.rows.head[row], matrix.rows.tail[row]
    b, a = matrix.variable[goes], matrix.variable[stays]
    if work.role[b] > work.role[a] or (work.role[b] == work.role[a] and lengths[b] > lengths[a]):
        goes, stays, a, b = stays, goes, b, a
    ratio, shift = -matrix.value[stays] / matrix.value[goes], -matrix.constant[row] / matrix.value[goes]
    if work.role[b] != REDUCIBLE or not (is_mild(ratio) and _has_room(work, goes)):
        return False
    both = in_series(work.costs, work.node[a], work.node[b], ratio, shift)
    if both == NONE:
        return False
    _record(work.records, SERIES, both, work.node[a], work.node[b], ratio)
    work.node[a] = both
    _substitute(work, goes)
    entry = matrix.columns.head[a]
    while entry != NONE:
        work.has_news[matrix.row[entry]], entry = 1, matrix.columns.after[entry]
    return True


@step
def _span(work: Work, entry: int) -> tuple[float, float]:
    """Of the entry's term in its row."""
    costs, variable, value = work.costs, work.matrix.variable[entry], work.matrix.value[entry]
    if work.role[variable] >= UNTOUCHED:
        return -inf, inf
    node = work.node[variable]
    low, high = value * costs.points[costs.first[node]], value * costs.points[costs.last[node]]
    return min(low, high), max(low, high)


@step
def _find_definition(work: Work, row: int, is_repriced: bool) -> None:
    """Look for a variable whose bounds the others imply."""
    matrix, open_below, open_above, largest = work.matrix, 0, 0, 0.0
    least = most = matrix.constant[row]
    entry = matrix.rows.head[row]
    while entry != NONE:
        low, high = _span(work, entry)
        least, open_below = (least + low, open_below) if low > -inf else (least, open_below + 1)
        most, open_above = (most + high, open_above) if high < inf else (most, open_above + 1)
        largest, entry = max(largest, abs(matrix.value[entry])), matrix.rows.after[entry]
    entry = matrix.rows.tail[row]
    while entry != NONE:
        (low, high), value = _span(work, entry), matrix.value[entry]
        implied_low = -inf if open_above > (high == inf) else (high if high < inf else 0.0) - most
        implied_high = inf if open_below > (low == -inf) else (low if low > -inf else 0.0) - least
        if low <= implied_low and implied_high <= high and is_mild(value / largest):
            a, b = implied_low / value, implied_high / value
            if _define(work, entry, min(a, b), max(a, b), is_repriced):
                return
        entry = matrix.rows.before[entry]


@step
def _define(work: Work, entry: int, low: float, high: float, is_repriced: bool) -> bool:
    """The rest of the row takes over the cost of the entry's variable, if it is linear from low to high."""
    matrix, costs, variable = work.matrix, work.costs, work.matrix.variable[entry]
    node, length = work.node[variable], matrix.rows.length[matrix.row[entry]]
    first, end = costs.first[node], costs.last[node] - 1
    fill = (matrix.columns.length[variable] - 1) * (length - 2) - length
    if work.role[variable] != REDUCIBLE or end < first or fill > 0 or not _has_room(work, entry):
        return False
    while first < end and costs.points[first + 1] <= low:
        first += 1
    last = first
    while last < end and costs.points[last + 1] < high:
        last += 1
    if costs.slopes[first] != costs.slopes[last] or (is_repriced and costs.slopes[first] != 0.0):
        return False
    _record(work.records, DEFINED, node, first, last, 0.0)
    term = matrix.rows.head[matrix.row[entry]]
    while term != NONE:
        if term != entry:
            other, factor = work.node[matrix.variable[term]], -matrix.value[term] / matrix.value[entry]
            _list(work.records, other, factor, True)
            for segment in range(costs.first[other], costs.last[other]):
                costs.slopes[segment] += factor * costs.slopes[first]
        term = matrix.rows.after[term]
    _substitute(work, entry)
    return True


@step
def _has_room(work: Work, pivot: int) -> bool:
    matrix = work.matrix
    fill = matrix.rows.length[matrix.row[pivot]] * matrix.columns.length[matrix.variable[pivot]]
    return matrix.entries + fill <= matrix.capacity


@step
def _substitute(work: Work, pivot: int) -> None:
    """Take the entry's row and variable out, and complete their record."""
    matrix, records = work.matrix, work.records
    row, variable, value, k = (
        matrix.row[pivot],
        matrix.variable[pivot],
        matrix.value[pivot],
        records.count - 1,
    )
    records.row[k], records.shift[k], records.entry[k] = row, -matrix.constant[row] / value, value
    remove(matrix, pivot)
    entry = matrix.columns.head[variable]
    while entry != NONE:
        add_row(matrix, matrix.row[entry], row, -matrix.value[entry] / value)
        entry = matrix.columns.after[entry]
    _drop(work, variable, True)
    entry, work.is_row_gone[row] = matrix.rows.head[row], 1
    while entry != NONE:
        remove(matrix, entry)
        work.is_waiting[matrix.variable[entry]], entry = 1, matrix.rows.after[entry]
