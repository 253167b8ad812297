"""What presolve works on, and the way back that it leaves."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.memory import Struct

NONE = -1
#: FIXED: a variable has one value. PARALLEL: two have proportional columns. SERIES: a row has two
#: variables. DEFINED: a row keeps one of its variables where that has a single slope.
FIXED, PARALLEL, SERIES, DEFINED = range(4)
#: What may be done to a variable. One that is KEPT stays a variable. One that is UNTOUCHED also keeps
#: its break points, one that is REPRICED its slopes too, and one that is FROZEN even its rows.
GONE, REDUCIBLE, KEPT, UNTOUCHED, REPRICED, FROZEN = range(6)


def _whole(size: int, value: int = 0) -> Ints:
    return np.full(size, value, dtype=np.int64) if value else np.zeros(size, dtype=np.int64)


def _room(size: int) -> Ints:
    """Most of it is never used, and so is not cleared."""
    return np.empty(size, dtype=np.int64)


class Costs(Struct):
    """A node is a variable with its cost at some time, laid out as in a Simplex but for infinite ends."""

    nodes: int
    capacity: int
    first: Ints
    last: Ints
    points: Floats
    slopes: Floats
    # By position of a node with parts: theirs.
    on_a: Ints
    on_b: Ints

    def __init__(self, nodes: int, capacity: int) -> None:
        super().__init__(
            capacity=capacity,
            first=_whole(nodes),
            last=_whole(nodes),
            **{name: np.empty(capacity) for name in ("points", "slopes")},
            **{name: _room(2 * capacity) for name in ("on_a", "on_b")},
        )


class Lines(Struct):
    """A doubly linked list of entries for each row, or for each column."""

    head: Ints
    tail: Ints
    length: Ints
    before: Ints
    after: Ints

    def __init__(self, lines: int, entries: int) -> None:
        ends = {"head": _whole(lines, NONE), "tail": _whole(lines, NONE)}
        super().__init__(**ends, length=_whole(lines), before=_room(entries), after=_room(entries))


class Matrix(Struct):
    """Each row is `Σ value · variable + constant = 0`, in which its activity is a variable like any other."""

    entries: int
    capacity: int
    row: Ints
    variable: Ints
    value: Floats
    is_live: Ints
    constant: Floats
    rows: Lines
    columns: Lines
    # A hash table of columns.
    slots: int
    keys: Ints
    noted: Ints

    def __init__(self, rows: int, variables: int, capacity: int) -> None:
        super().__init__(
            capacity=capacity,
            row=_room(capacity),
            variable=_room(capacity),
            value=np.empty(capacity),
            is_live=_room(capacity),
            constant=np.zeros(rows),
            rows=Lines(rows, capacity),
            columns=Lines(variables, capacity),
            slots=4 * variables + 1,
            keys=_whole(4 * variables + 1),
            noted=_whole(4 * variables + 1, NONE),
        )


class Records(Struct):
    """One for each variable that has gone."""

    count: int
    kind: Ints
    node: Ints
    a: Ints  # the node's two parts or, if it is DEFINED, its first and last segment
    b: Ints
    row: Ints
    ratio: Floats
    shift: Floats
    entry: Floats  # in `row`, of the variable that goes
    # Record k lists the nodes that define it, with their factors, from `ends[2k]`. Its other rows and
    # entries follow from `ends[2k + 1]`.
    ends: Ints
    index: Ints
    number: Floats

    def __init__(self, count: int, pairs: int) -> None:
        super().__init__(
            **{name: _whole(count) for name in ("kind", "node", "a", "b", "row")},
            **{name: np.zeros(count) for name in ("ratio", "shift", "entry")},
            ends=_whole(2 * count + 1),
            index=_room(pairs),
            number=np.empty(pairs),
        )


class Work(Struct):
    """The variables are those of a Form: the columns, the rows' activities, and the slots."""

    columns: int
    rows: int
    slots: int
    entries: int
    entry_row: Ints
    entry_column: Ints
    entry_value: Floats
    entry_of: Ints  # in the matrix
    costs: Costs
    matrix: Matrix
    records: Records
    # By variable, and then by row: whether something has changed that may allow a reduction.
    role: Ints
    node: Ints
    is_waiting: Ints
    has_news: Ints
    is_row_gone: Ints
    # What is left. By row, the variable that stands for its activity, or NONE. By variable of the smaller
    # LP, which is `factor · source + offset`, its cost and where a cold start has it.
    activity: Ints
    variable: Ints
    source: Ints
    factor: Floats
    offset: Floats
    remainder: Costs
    home: Ints


class Postsolve(Struct):
    """One solver's. Nodes have their break points in the original's `points`."""

    records: Records
    first: Ints
    slopes: Floats
    on_a: Ints
    on_b: Ints
    # As in `Work`; and by position on a variable of the smaller LP, that on its source.
    source: Ints
    factor: Floats
    offset: Floats
    on_source: Ints
    kept_rows: Ints
    # By node.
    position: Ints
    taken: Ints  # the position whose cost the certificate has, or 0
    has_certain_costs: int
    price: Floats
