"""Runs the reductions on a `Form`, and keeps the smaller one with the way back from it."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.kernel.compiling import entry_point, source_digest
from pyomo_drmsp.lp.kernel.layout import BIG, Form, Simplex
from pyomo_drmsp.lp.kernel.pointers import viewer
from pyomo_drmsp.lp.kernel.presolve.layout import (
    FROZEN,
    KEPT,
    REDUCIBLE,
    REPRICED,
    UNTOUCHED,
    Costs,
    Matrix,
    Postsolve,
    Records,
    Work,
)
from pyomo_drmsp.lp.kernel.presolve.reductions import reduce
from pyomo_drmsp.lp.kernel.presolve.remainder import write_remainder
from pyomo_drmsp.lp.kernel.presolve.restoring import TITLE, restorer
from pyomo_drmsp.lp.memory import padded
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, ENTRY, ROW_LOWER, ROW_UPPER, StageLP

# For new break points and entries, in multiples of the form's. A reduction that finds no room is left out.
_ROOM_FOR_POINTS, _ROOM_FOR_ENTRIES = 12, 4

_as_work = viewer(Work)


@cache
def _presolver() -> Any:
    digest = source_digest()

    def presolve(address: int) -> None:
        _ = digest
        reduce(_as_work(address))
        write_remainder(_as_work(address))

    return entry_point(presolve, "void(int64)", title=TITLE)


class Presolved:
    def __init__(self, lp: StageLP, form: Form) -> None:
        work = _new_work(lp, form)
        _presolver()(work.address)
        self.form = _reduced_form(lp, form, work)
        costs, nodes, variables = work.costs, work.costs.current("nodes"), len(self.form.first)
        used = costs.last[nodes - 1] + 1
        self._points = _with_stand_ins(costs.points[:used])
        self._shared = {
            "records": _trimmed(work.records),
            "first": costs.first[:nodes].copy(),
            "slopes": costs.slopes[:used].copy(),
            **{name: getattr(costs, name)[: 2 * used].copy() for name in ("on_a", "on_b")},
            **{name: getattr(work, name)[:variables] for name in ("source", "factor", "offset")},
            "on_source": work.remainder.on_a[: 2 * len(self.form.points)].copy(),
            "kept_rows": np.flatnonzero(work.is_row_gone == 0),
        }
        self._nodes = nodes

    def connect(self, reduced: Simplex, original: Simplex) -> Postsolve:
        """The caller must keep the result, and the original, alive."""
        nodes = self._nodes
        way_back = Postsolve(
            **self._shared,
            position=np.zeros(nodes, dtype=np.int64),
            taken=np.zeros(nodes, dtype=np.int64),
            has_certain_costs=int(COST not in original.random_part),
            price=np.zeros(nodes),
        )
        original.assign(points=self._points.copy(), value=np.zeros(padded(nodes)), members=reduced.members)
        reduced.assign(original=original.address, postsolve=way_back.address, restorer=restorer().address)
        return way_back


def _new_work(lp: StageLP, form: Form) -> Work:
    count, entries, points = len(form.first), len(form.entry_row), len(form.points)
    costs = Costs(2 * count + 1, _ROOM_FOR_POINTS * points + 2)
    costs.assign(nodes=count, capacity=costs.capacity - 2)  # the rest is the spare node's
    capacity = _ROOM_FOR_ENTRIES * (entries + form.rows)
    costs.first[:count], costs.last[:count], costs.slopes[:points] = form.first, form.last, form.slopes
    costs.points[:points] = np.where(abs(form.points) == BIG, np.copysign(np.inf, form.points), form.points)
    lengths = {"entry_of": entries, "is_row_gone": form.rows, "activity": form.rows}
    lengths |= dict.fromkeys(["variable", "source", "home"], count + form.rows)
    return Work(
        **{
            name: getattr(form, name)
            for name in ("columns", "rows", "entry_row", "entry_column", "entry_value")
        },
        **{name: np.zeros(length, dtype=np.int64) for name, length in lengths.items()},
        **{name: np.zeros(count + form.rows) for name in ("factor", "offset")},
        slots=count - form.columns - form.rows,
        entries=entries,
        costs=costs,
        matrix=Matrix(form.rows, count, capacity),
        records=Records(count, capacity),
        role=_roles(lp, form),
        node=np.arange(count),
        is_waiting=np.ones(count, dtype=np.int64),
        has_news=np.ones(form.rows, dtype=np.int64),
        remainder=Costs(count + form.rows, points + 4 * form.rows),
    )


def _roles(lp: StageLP, form: Form) -> Ints:
    role = np.full(len(form.first), REDUCIBLE)
    role[form.linked] = UNTOUCHED if lp.inner else KEPT
    role[form.moving] = role[form.entry_column[form.entry_value == 0.0]] = UNTOUCHED
    role[form.future] = role[form.random_target[lp.random_part == COST]] = REPRICED
    role[form.entry_column[form.random_target[lp.random_part == ENTRY]]] = FROZEN
    return role


def _reduced_form(lp: StageLP, form: Form, work: Work) -> Form:
    matrix, costs, count = work.matrix, work.remainder, work.remainder.current("nodes")
    row_number, number = np.cumsum(1 - work.is_row_gone) - 1, np.zeros(len(form.first) + 1, dtype=np.int64)
    number[work.variable[:count]] = np.arange(count)
    rows, used = form.rows - int(work.is_row_gone.sum()), costs.last[count - 1] + 1
    entries = np.flatnonzero(matrix.is_live[: matrix.current("entries")])
    is_entry, is_side = lp.random_part == ENTRY, (lp.random_part == ROW_LOWER) | (lp.random_part == ROW_UPPER)
    targets = number[np.where(is_entry | (lp.random_part == CONSTANT), 0, form.random_target)]
    targets[is_entry] = np.searchsorted(entries, work.entry_of[form.random_target[is_entry]])
    return Form(
        columns=count - rows - work.slots,
        rows=rows,
        entry_row=row_number[matrix.row[entries]],
        entry_column=number[matrix.variable[entries]],
        entry_value=matrix.value[entries],
        first=costs.first[:count],
        last=costs.last[:count],
        home=work.home[:count],
        points=_with_stand_ins(costs.points[:used]),
        slopes=costs.slopes[:used],
        intercepts=np.zeros(used),
        outgoing=number[form.outgoing],
        future=int(number[form.future]),
        linked=number[form.linked],
        random_target=targets,
        random_shift=np.where(is_side, work.offset[targets * is_side], 0.0),
        moving=number[form.moving],
    )


def _with_stand_ins(points: Floats) -> Floats:
    return np.where(np.isinf(points), np.copysign(BIG, points), points)


def _trimmed(records: Records) -> Records:
    count = records.current("count")
    pairs = records.ends[2 * count]
    records.assign(count=count, index=records.index[:pairs].copy(), number=records.number[:pairs].copy())
    return records
