"""Reads each stage's Vars and their bounds, and moves those that are decided before its outcome."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_drmsp.modeling.added import Added
from pyomo_drmsp.modeling.algebra import FREE, StageAlgebra, equation
from pyomo_drmsp.modeling.coefficients import Coefficient, Formula
from pyomo_drmsp.modeling.joint import Noise
from pyomo_drmsp.modeling.layout import Layout
from pyomo_drmsp.modeling.linear import Linearizer
from pyomo_drmsp.modeling.params import name_inside
from pyomo_drmsp.modeling.terms import ExpressionFault, LagFault, Row, Term

_PLAIN_BOUNDS: set[Any] = {type(None), int, float, np.int64, np.float64}
Bounds = tuple[Coefficient, Coefficient]


class Variables:
    def __init__(
        self,
        stages: Layout,
        noises: list[Noise],
        linear: Linearizer,
        algebra: list[StageAlgebra],
        faults: list[str],
    ) -> None:
        self._stages, self._noises, self._algebra, self._faults = stages, noises, algebra, faults
        self.linear = linear
        self._domains: dict[int, tuple[float, float, bool] | None] = {}
        #: By id, each Var's stage and its position there.
        self.home: dict[int, tuple[int, int]] = {}
        #: For bounds that are known in another stage than their Var, and for copies.
        self.rows: list[Row] = []
        #: The ids of the Vars with such a bound.
        self.loosened: set[int] = set()
        #: By the id of a Var that is decided a stage early: its name there, and in a loop its successor.
        self.moved: dict[int, str] = {}
        self.twins: dict[int, Added] = {}

    def add(self, var: Any, stage: int, bounds: Bounds = FREE, integer: bool = False) -> None:
        self.home[id(var)] = stage, self._algebra[stage].add(var, bounds, integer)

    def domain_of(self, var: Any) -> tuple[Bounds, bool]:
        """The bounds, and whether it is integer."""
        stage, position = self.home[id(var)]
        return self._algebra[stage].bounds[position], self._algebra[stage].integer[position]

    def limit(self, var: Added, lower: float, upper: float) -> None:
        stage, position = self.home[id(var)]
        bounds: Any = self._algebra[stage].bounds
        bounds[position] = max(bounds[position][0], lower), min(bounds[position][1], upper)

    def name_in(self, var: Any, stage: int) -> str:
        """Outside its own stage, a Var has its full name, unless that could be taken for a position."""
        owner, blocks = self.home[id(var)][0], self._stages.blocks
        if owner == stage:
            return self.moved.get(id(var)) or name_inside(var, blocks[stage])
        if self._stages.has_positions and self._stages.series_of(var) != id(var):
            return f"{blocks[owner].name}.{self.name_in(var, owner)}"
        return str(var.name)

    def read(self, containers: tuple[type, ...]) -> None:
        uncertain = {id(param) for noise in self._noises for param in noise.params}
        stages = self._stages
        for stage, variables in enumerate(stages.variables(containers)):
            has_outcomes = len(self._noises[stage].outcomes) > 1 or stages.repeat_from is not None
            committed = stages.committed if stage and has_outcomes else ()
            for var in variables:
                if id(var) in uncertain:
                    continue
                home = stage - (id(var) in committed)
                try:
                    bounds, integer = self._bounds(var, stage, home)
                except ExpressionFault as fault:
                    self._faults.append(f"Var '{var.name}' {fault}.")
                    bounds, integer = (0.0, 0.0), False
                self.add(var, home, bounds, integer)
                if home < stage:
                    self._commit(var, stage)

    def _commit(self, var: Any, stage: int) -> None:
        """Its own stage keeps a copy, so that tables show it where its index says."""
        blocks = self._stages.blocks
        copy = Added(blocks[stage], name_inside(var, blocks[stage]))
        self.moved[id(var)] = f"next.{copy.local_name}"
        self.add(copy, stage)
        self.rows.append(equation(Added(blocks[stage], f"decided.{copy.local_name}"), copy, [(var, 1.0, -1)]))
        if stage == self._stages.repeat_from:
            self.twins[id(var)] = Added(blocks[-1], self.moved[id(var)])
            self.add(self.twins[id(var)], len(blocks) - 1, *self.certain_domain(var))

    def certain_domain(self, var: Any) -> tuple[Bounds, bool]:
        (lower, upper), integer = self.domain_of(var)
        return (
            -np.inf if isinstance(lower, Formula) else lower,
            np.inf if isinstance(upper, Formula) else upper,
        ), integer

    def _bounds(self, var: Any, stage: int, home: int) -> tuple[Bounds, bool]:
        if var.fixed:
            fixed_at = self.linear.number(var)
            return (fixed_at, fixed_at), False
        domain = var.domain
        if id(domain) not in self._domains:
            self._domains[id(domain)] = _interval(domain)
        interval = self._domains[id(domain)]
        if interval is None:
            raise ExpressionFault(f"has the domain {domain}, which is no interval of reals or integers")
        least, most, integer = interval
        # The public `lower` and `upper` work the domain out again for each Var, at several times the cost.
        lower: Any = var._lb
        upper: Any = var._ub
        if type(lower) in _PLAIN_BOUNDS and type(upper) in _PLAIN_BOUNDS:
            return (
                least if lower is None or least > lower else lower,
                most if upper is None or most < upper else upper,
            ), integer
        bounds = [self._bound(var, stage, side, interval[side]) for side in (0, 1)]
        for side, given in enumerate((lower, upper)):
            if isinstance(bound := bounds[side], Formula) and any(at != home for at, _ in bound.params):
                self._write_as_row(var, stage, side, self.linear.number(given))
                bounds[side] = interval[side]
                self.loosened.add(id(var))
        return (bounds[0], bounds[1]), integer

    def _bound(self, var: Any, stage: int, side: int, of_domain: float) -> Coefficient:
        given = var.upper if side else var.lower
        try:
            return FREE[side] if given is None else self.linear.number(given)
        except LagFault:
            self._add_bound_row(var, stage, side, 0.0, self.linear.terms(-(var._ub if side else var._lb)))
            self.loosened.add(id(var))
            return of_domain

    def _write_as_row(self, var: Any, stage: int, side: int, bound: Any) -> None:
        for at, param in () if self._stages.by_time else bound.params:
            if at > stage:
                raise ExpressionFault(misplaced(self._stages, param, at, stage))
        self._add_bound_row(var, stage, side, bound, [])

    def _add_bound_row(self, var: Any, stage: int, side: int, bound: Coefficient, terms: list[Term]) -> None:
        block = self._stages.blocks[stage]
        name = Added(block, f"{name_inside(var, block)}.{'ub' if side else 'lb'}")
        self.rows.append(
            Row(name, -np.inf if side else bound, [(var, 1.0, -1), *terms], bound if side else np.inf)
        )


def misplaced(stages: Layout, param: Any, owner: int, stage: int) -> str:
    here, there = stages.blocks[stage].name, stages.blocks[owner].name
    if owner > stage:
        return (
            f"uses the uncertain Param '{param.name}' in '{here}', before its stage '{there}'. Move it there"
        )
    return (
        f"uses the uncertain Param '{param.name}' in '{here}', after its stage '{there}', where it may only "
        "be added to a right-hand side. For a price or a coefficient, give this stage a Param of its own, "
        "with a transition matrix"
    )


def _interval(domain: Any) -> tuple[float, float, bool] | None:
    lower, upper, spacing = domain.get_interval() or (None, None, None)
    if spacing not in (0, 1) or (spacing == 1 and lower is not None and lower != int(lower)):
        return None
    return -np.inf if lower is None else lower, np.inf if upper is None else upper, spacing == 1
