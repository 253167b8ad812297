"""What the reductions leave, as a `Form`, and the way back from it, for compiled code."""

from __future__ import annotations

from bisect import bisect_left
from itertools import chain

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.kernel.layout import BIG, STEEP, Form, Simplex, slot_count
from pyomo_drmsp.lp.kernel.presolve.costs import Cost, stretched
from pyomo_drmsp.lp.kernel.presolve.reductions import Record, Reductions, is_mild
from pyomo_drmsp.lp.memory import Struct, padded
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, ENTRY, ROW_LOWER, ROW_UPPER


class Postsolve(Struct):
    """Nodes have their break points in the original's `points`, and positions count through all of those."""

    slopes: Floats
    # By position of a node with parts: theirs.
    on_a: Ints
    on_b: Ints
    # By variable of the smaller LP, which is `factor · node + offset`; and by its position, the node's.
    source: Ints
    factor: Floats
    offset: Floats
    on_source: Ints
    kept_rows: Ints
    # The fields of the `Record`s. Record k has its column from `ends[2k]`, and its terms from `ends[2k + 1]`.
    records: int
    kind: Ints
    node: Ints
    a: Ints
    b: Ints
    row: Ints
    ratio: Floats
    shift: Floats
    entry: Floats
    ends: Ints
    index: Ints
    number: Floats
    # By node.
    first: Ints
    position: Ints
    taken: Ints  # the position whose cost the certificate has, or 0
    has_certain_costs: int
    price: Floats


class Presolved:
    def __init__(self, done: Reductions) -> None:
        self._done, self._fields = done, dict[str, np.ndarray]()
        self._lay_out_nodes()
        self._lay_out_records(done.records)
        self.form = self._reduced_form()
        del self._done  # its lists take far more memory than these arrays

    def _lay_out_nodes(self) -> None:
        done, form = self._done, self._done.form
        leaves = form.columns + form.rows
        first, _, points, slopes = _laid_out(done.costs[leaves:])
        self._points = np.append(form.points, points)
        # The original's slots keep their numbers as variables, so the other nodes come after those.
        self._gap = len(form.first) - leaves
        self._first = np.append(form.first[:leaves], first + len(form.points))
        own_slopes = form.slopes.copy()
        for node in {node for record in done.records for node, _ in record.terms if node < leaves}:
            own_slopes[form.first[node] :][: len(done.costs[node].slopes)] = done.costs[node].slopes
        self._fields["slopes"] = np.append(own_slopes, slopes)
        joined = [record for record in done.records if record.ratio]
        for k, (name, parts) in enumerate((("on_a", [r.a for r in joined]), ("on_b", [r.b for r in joined]))):
            positions = _in_frames([both[k] for both in done.parts], 2 * self._first[parts])
            self._fields[name] = np.append(np.zeros(2 * len(form.points), dtype=np.int64), positions)
        self._fields["first"] = np.insert(self._first, [leaves] * self._gap, 0)

    def _numbered(self, nodes: Ints) -> Ints:
        return nodes + self._gap * (nodes >= self._done.form.columns + self._done.form.rows)

    def _lay_out_records(self, records: list[Record]) -> None:
        by_name = dict(zip(Record._fields, zip(*records, strict=True), strict=True))
        fields = self._fields
        fields |= {name: _ints(by_name[name]) for name in ("kind", "node", "a", "b", "row")}
        fields |= {name: np.array(by_name[name]) for name in ("ratio", "shift", "entry")}
        fields["node"] = self._numbered(fields["node"])
        for name in "ab":
            fields[name] = np.where(fields["ratio"] != 0, self._numbered(fields[name]), fields[name])
        lists = [pairs for record in records for pairs in (record.column, record.terms)]
        sizes, pairs = (
            _ints([len(each) for each in lists]),
            np.fromiter(chain(*chain(*lists)), float).reshape(-1, 2),
        )
        index, is_term = _ints(pairs[:, 0]), np.repeat(np.arange(len(lists)) % 2, sizes)
        fields |= {"ends": np.append(0, np.cumsum(sizes)), "number": pairs[:, 1].copy()}
        fields["index"] = np.where(is_term, self._numbered(index), index)

    def _activity(self, row: int) -> int:
        """The variable that stands for the row's activity, or -1."""
        done = self._done
        if done.form.columns + row in done.kept:
            return done.form.columns + row
        alone = (j for j, entry in done.rows[row].items() if len(done.columns[j]) == 1 and is_mild(entry))
        return next((variable for variable in alone if variable not in done.kept), -1)

    def _reduced_form(self) -> Form:
        done, lp, form = self._done, self._done.lp, self._done.form
        rows = list(done.rows)
        activities = [self._activity(row) for row in rows]
        columns = sorted(done.columns.keys() - set(activities))
        costs, tables = [done.cost(variable) for variable in columns], list[list[int]]()
        factors, homes = (
            [1.0] * len(columns),
            [cost.points.index(min(cost.points, key=abs)) for cost in costs],
        )
        for row, variable in zip(rows, activities, strict=True):
            factors.append(-done.rows[row].get(variable, -1.0))
            cost = done.cost(variable) if variable >= 0 else Cost((0.0,), ())
            cost, table, segment = _as_activity(cost, factors[-1], -done.constants[row])
            costs.append(cost)
            tables.append(table)
            homes.append(segment)
        costs[: len(columns)] = [c if c.slopes else Cost(c.points * 2, (0.0,)) for c in costs[: len(columns)]]
        first, last, points, slopes = _laid_out(costs + [Cost((-BIG, BIG), (0.0,))] * slot_count(lp))
        home = first + _ints(homes + [0] * slot_count(lp))
        variables = _ints(columns + activities)
        self._link(variables, first, last, tables)
        offsets = np.append(np.zeros(len(columns)), [-done.constants[row] for row in rows])
        self._fields |= {"factor": np.array(factors), "offset": offsets, "kept_rows": _ints(rows)}
        number = np.zeros(len(form.first) + 1, dtype=np.int64)
        number[variables] = np.arange(len(variables))
        places = {variable: k for k, variable in enumerate(columns)}
        entries = [
            (i, places[j], a) for i, row in enumerate(rows) for j, a in done.rows[row].items() if j in places
        ]
        entry_row, entry_column, entry_value = np.array(entries).reshape(-1, 3).T
        is_entry, is_side = lp.random_part == ENTRY, np.isin(lp.random_part, (ROW_LOWER, ROW_UPPER))
        targets = number[np.where(is_entry | (lp.random_part == CONSTANT), 0, form.random_target)]
        if is_entry.any():
            found = {(rows[i], columns[j]): k for k, (i, j, _) in enumerate(entries)}
            targets[is_entry] = [
                found[form.entry_row[k], form.entry_column[k]] for k in form.random_target[is_entry]
            ]
        return Form(
            columns=len(columns),
            rows=len(rows),
            entry_row=_ints(entry_row),
            entry_column=_ints(entry_column),
            entry_value=entry_value.copy(),
            first=first,
            last=last,
            home=home,
            points=points,
            slopes=slopes,
            intercepts=np.zeros(len(points)),
            outgoing=number[form.outgoing],
            future=int(number[form.future]),
            linked=number[form.linked],
            random_target=targets,
            random_shift=np.where(is_side, offsets[targets * is_side], 0.0),
            moving=number[form.moving],
        )

    def _link(self, variables: Ints, first: Ints, last: Ints, tables: list[list[int]]) -> None:
        """A row without a variable for its activity gets a spare node, which nobody reads."""
        nodes, count = _ints(self._done.node)[variables], len(variables)
        owner = np.repeat(np.arange(count), 2 * (last - first + 2)[:count])
        ends = 2 * _ints([len(self._done.costs[node].slopes) for node in nodes.tolist()])
        positions = np.clip(np.arange(len(owner)) - 2 * first[owner], 0, ends[owner])
        in_tables = _in_frames(tables, np.zeros(len(tables), dtype=np.int64))
        positions[len(positions) - len(in_tables) :] = in_tables
        self._fields["on_source"] = positions + 2 * self._first[nodes][owner]
        self._fields["source"] = np.where(variables >= 0, self._numbered(nodes), len(self._fields["first"]))

    def connect(self, reduced: Simplex, original: Simplex) -> Postsolve:
        """The caller must keep the result, and the original, alive."""
        nodes = len(self._fields["first"]) + 1
        way_back = Postsolve(
            **self._fields,
            records=len(self._fields["kind"]),
            position=np.zeros(nodes, dtype=np.int64),
            taken=np.zeros(nodes, dtype=np.int64),
            has_certain_costs=int(COST not in original.random_part),
            price=np.zeros(nodes),
        )
        original.assign(points=self._points.copy(), value=np.zeros(padded(nodes)), members=reduced.members)
        reduced.assign(original=original.address, postsolve=way_back.address)
        return way_back


def _ints(numbers: object) -> Ints:
    return np.array(numbers, dtype=np.int64)


def _in_frames(tables: list[list[int]], shifts: Ints) -> Ints:
    """Each table with its shift added, after two zeros and before one, as positions count."""
    owner = np.repeat(np.arange(len(tables)), _ints(list(map(len, tables))))
    framed = np.zeros(len(owner) + 3 * len(tables), dtype=np.int64)
    framed[np.arange(len(owner)) + 3 * owner + 2] = np.fromiter(chain(*tables), np.int64) + shifts[owner]
    return framed


def _laid_out(costs: list[Cost]) -> tuple[Ints, Ints, Floats, Floats]:
    """`first`, `last`, `points` and `slopes`, as a Simplex has them."""
    sizes = _ints([len(cost.points) for cost in costs])
    last = np.cumsum(sizes + 1) - 1
    points, slopes = list[float](), list[float]()
    for cost in costs:
        points += (0.0, *cost.points)
        slopes += (-STEEP, *cost.slopes, STEEP)
    ends = np.array(points)
    return last - sizes + 1, last, np.where(np.isinf(ends), np.copysign(BIG, ends), ends), np.array(slopes)


def _as_activity(cost: Cost, factor: float, offset: float) -> tuple[Cost, list[int], int]:
    """Also the positions on `cost`, and the segment without a slope that a cold start needs.

    Where there is none, one of no length is put in.
    """
    points, slopes = map(list, stretched(cost, factor, offset))
    positions = list(range(2 * len(slopes) + 1))[:: 1 if factor > 0 else -1]
    home = bisect_left(slopes, 0.0)
    if home == len(slopes) or slopes[home] != 0.0:
        points.insert(home, points[home])
        slopes.insert(home, 0.0)
        positions[2 * home : 2 * home] = [positions[2 * home]] * 2
    return Cost(tuple(points), tuple(slopes)), positions, home
