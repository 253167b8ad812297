"""The rows that presolve works on, with each entry in a list for its row and one for its column."""

from __future__ import annotations

from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.presolve.layout import NONE, Lines, Matrix

_CANCELLED = 1e-14
_PRIME = 2**31 - 1
_PROBES = 8


@step
def _link(lines: Lines, line: int, entry: int) -> None:
    lines.before[entry], lines.after[entry] = lines.tail[line], NONE
    if lines.length[line]:
        lines.after[lines.tail[line]] = entry
    else:
        lines.head[line] = entry
    lines.tail[line] = entry
    lines.length[line] += 1


@step
def _unlink(lines: Lines, line: int, entry: int) -> None:
    """The entry keeps its own links, so that a loop over the line can go on from it."""
    before, after = lines.before[entry], lines.after[entry]
    if before == NONE:
        lines.head[line] = after
    else:
        lines.after[before] = after
    if after == NONE:
        lines.tail[line] = before
    else:
        lines.before[after] = before
    lines.length[line] -= 1


@step
def find(matrix: Matrix, row: int, variable: int) -> int:
    is_short = matrix.rows.length[row] < matrix.columns.length[variable]
    lines, line = (matrix.rows, row) if is_short else (matrix.columns, variable)
    entry = lines.head[line]
    while entry != NONE and (matrix.row[entry] != row or matrix.variable[entry] != variable):
        entry = lines.after[entry]
    return entry


@step
def add(matrix: Matrix, row: int, variable: int, value: float) -> int:
    """To the entry that is there, or as a new one."""
    entry = find(matrix, row, variable)
    if entry == NONE:
        entry, matrix.entries = matrix.entries, matrix.entries + 1
        matrix.row[entry], matrix.variable[entry] = row, variable
        matrix.value[entry], matrix.is_live[entry] = 0.0, 1
        _link(matrix.rows, row, entry)
        _link(matrix.columns, variable, entry)
    matrix.value[entry] += value
    return entry


@step
def remove(matrix: Matrix, entry: int) -> None:
    _unlink(matrix.rows, matrix.row[entry], entry)
    _unlink(matrix.columns, matrix.variable[entry], entry)
    matrix.is_live[entry] = 0


@step
def add_row(matrix: Matrix, target: int, source: int, factor: float) -> None:
    matrix.constant[target] += factor * matrix.constant[source]
    entry = matrix.rows.head[source]
    while entry != NONE:
        change = factor * matrix.value[entry]
        changed = add(matrix, target, matrix.variable[entry], change)
        if abs(matrix.value[changed]) <= _CANCELLED * abs(change):
            remove(matrix, changed)
        entry = matrix.rows.after[entry]


@step
def _top(matrix: Matrix, variable: int) -> int:
    """The column's entry in its first row."""
    top = entry = matrix.columns.head[variable]
    while entry != NONE:
        top, entry = entry if matrix.row[entry] < matrix.row[top] else top, matrix.columns.after[entry]
    return top


@step
def pattern_slot(matrix: Matrix, variable: int) -> int:
    """Where `noted` has a column that may be parallel to this one: they hash alike, but for their scale."""
    scale, key, entry = matrix.value[_top(matrix, variable)], 0, matrix.columns.head[variable]
    while entry != NONE:
        mixed = (matrix.row[entry] * 48_271 + int(min(1e6, abs(matrix.value[entry] / scale)) * 997)) % _PRIME
        key, entry = key + mixed * mixed % _PRIME, matrix.columns.after[entry]
    slot = key % matrix.slots
    for _ in range(_PROBES):
        if matrix.noted[slot] != NONE and matrix.keys[slot] != key:
            slot = (slot + 1) % matrix.slots
    matrix.keys[slot] = key
    return slot


@step
def proportion(matrix: Matrix, variable: int, other: int) -> float:
    """The variable's column over the other's; 0 unless they are parallel."""
    if matrix.columns.length[variable] != matrix.columns.length[other]:
        return 0.0
    own, theirs = matrix.value[_top(matrix, variable)], matrix.value[_top(matrix, other)]
    entry = matrix.columns.head[variable]
    while entry != NONE:
        twin = find(matrix, matrix.row[entry], other)
        if twin == NONE or matrix.value[entry] / own != matrix.value[twin] / theirs:
            return 0.0
        entry = matrix.columns.after[entry]
    return own / theirs
