"""Gives each row its stage: that of its block, or else the earliest that knows all it mentions."""

from __future__ import annotations

from typing import Any

from pyomo_drmsp.modeling.added import Added
from pyomo_drmsp.modeling.algebra import equation
from pyomo_drmsp.modeling.carrying import Carrier
from pyomo_drmsp.modeling.coefficients import Formula
from pyomo_drmsp.modeling.layout import NO_STAGE, Layout
from pyomo_drmsp.modeling.params import name_inside
from pyomo_drmsp.modeling.terms import Row
from pyomo_drmsp.modeling.variables import Variables


class RowPlacer:
    def __init__(self, stages: Layout, variables: Variables) -> None:
        self._stages, self._variables = stages, variables
        self._starts: dict[int, Added] = {}
        self._closing: list[Row] = []

    def placed(self, rows: list[Row], costs: list[tuple[Row, int]]) -> list[tuple[Row, int]]:
        """With the `costs`, whose stages are known, and the rows that hand Params and sums on."""
        stages = self._stages
        written = [self._unwrapped(row) for row in rows] + self._closing if stages.by_time else rows
        placed = [(row, self._stage(row)) for row in written]
        stages.note_rows([(row.constraint, stage) for row, stage in placed])
        for k, (row, stage) in enumerate(placed[: len(rows)]):
            if stage == 0 and row is not rows[k]:
                # The first decision is checked against the Constraints, and this one has later Vars.
                placed[k] = (
                    row._replace(
                        constraint=Added(stages.blocks[0], name_inside(row.constraint, stages.blocks[0]))
                    ),
                    0,
                )
        placed += [(self._unwrapped(row), stage) for row, stage in costs]
        # In a loop, a sum over time would have no end.
        may_sum = stages.by_time and stages.repeat_from is None
        looking_back = [k for k, (row, stage) in enumerate(placed) if self._looks_back(row, stage, may_sum)]
        carrier = Carrier(stages, self._variables)
        rewritten = carrier.rewrite([placed[k] for k in looking_back], may_sum)
        done = set(looking_back)
        return [each for k, each in enumerate(placed) if k not in done] + rewritten + carrier.definitions

    def _stage(self, row: Row) -> int:
        stages, home, moved = self._stages, self._variables.home, self._variables.moved
        own = (
            NO_STAGE
            if stages.by_time or isinstance(row.constraint, Added)
            else stages.stage_of(row.constraint)
        )
        is_moved = bool(moved) and any(id(var) in moved for var, _, _ in row.terms)
        if own != NO_STAGE and not is_moved:
            return own
        known = [home[id(var)][0] for var, _, _ in row.terms if id(var) in home]
        latest = max(
            [*known, *_param_stages(row)], default=max(stages.stage_of(row.constraint), 0) if not known else 0
        )
        if own != NO_STAGE:
            latest = min(max(latest, own - 1), own)
        elif is_moved:
            own = max(stages.stage_of(var) for var, _, _ in row.terms)
        # A row among the commitments is kept where they are made. Only a loop must meet it on every turn.
        return own if own == stages.repeat_from and latest < own else latest

    def _looks_back(self, row: Row, stage: int, may_sum: bool) -> bool:
        if (known := _param_stages(row)) and min(known) < stage:
            return True
        home = self._variables.home
        return may_sum and any(home.get(id(var), (stage,))[0] < stage for var, _, _ in row.terms)

    def _unwrapped(self, row: Row) -> Row:
        """Without zeros; and with a level of its own before the first period, which the last must reach."""
        last = {id(var) for var in self._stages.wraps.get(id(row.constraint), ())}
        if not last and all(factor != 0.0 or var is None for var, factor, _ in row.terms):
            return row
        terms = [
            (self._start(var) if id(var) in last else var, a, at) for var, a, at in row.terms if a != 0.0
        ]
        return row._replace(terms=terms)

    def _start(self, var: Any) -> Added:
        if id(var) not in self._starts:
            blocks, name = self._stages.blocks, self._stages.series_name(var)
            self._starts[id(var)] = start = Added(blocks[0], f"initial.{name}")
            self._variables.add(start, 0, *self._variables.certain_domain(var))
            self._closing.append(equation(Added(blocks[-1], f"cycle.{name}"), start, [(var, 1.0, -1)]))
        return self._starts[id(var)]


def _param_stages(row: Row) -> list[int]:
    found = []
    for _, factor, _ in row.terms:
        if isinstance(factor, Formula):
            found += [at for at, _ in factor.params]
    for side in (row.lower, row.upper):
        if isinstance(side, Formula):
            found += [at for at, _ in side.params]
    return found
