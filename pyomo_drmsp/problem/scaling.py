"""Rescales rows, columns and money so that tolerances mean the same whatever the user's units.

All factors are powers of two, so scaling changes no digit. A state has one scale in every stage.
Units come from the data that force a solution away from 0, and money from the lowest prices: whatever lies
beyond a wide gap above those is a stand-in for infinity, or a penalty. A poor guess costs time, never truth.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.horizon import side_by_side
from pyomo_drmsp.lp.intervals import span
from pyomo_drmsp.lp.stage_lp import COST, ENTRY, LOWER, PARTS, ROW_LOWER, ROW_UPPER, UPPER, StageLP
from pyomo_drmsp.problem.domains import with_value_span
from pyomo_drmsp.problem.structure import Problem, Stage
from pyomo_drmsp.problem.wholeness import whole_states

_PASSES = 8
_HEADROOM = 12  # a column's unit may exceed its bounds by at most this many binary digits
_GAP = 12  # binary digits between two magnitudes that are of different kinds
_FORCED_ROOM = 6  # binary digits by which a unit may exceed the typical amount that the data force
_PRICE_ROOM = 10  # the same for money, and the lowest prices
_COARSEST_GRAIN = 2.0**10  # in the least datum


def scaled(problem: Problem) -> Problem:
    stages = [with_value_span(stage) for stage in problem.stages]
    variable = _variables(problem)
    first_row = np.cumsum([0] + [stage.lp.rows for stage in stages])
    whole, every = side_by_side([stage.lp for stage in stages]), np.concatenate(variable)
    sizes = [_sizes(whole, part) for part in range(len(PARTS))]
    nonzero = sizes[ENTRY] > 0
    rows, columns = whole.entry_row[nonzero], every[whole.entry_column[nonzero]]
    matrix = _Matrix(rows, columns, np.log2(sizes[ENTRY][nonzero]), whole.rows, every.max() + 1)
    is_boxed = np.zeros(matrix.columns, dtype=bool)
    is_boxed[every[np.isfinite(whole.lower) & np.isfinite(whole.upper)]] = True
    data = _Data(
        np.tile(np.append(every, matrix.columns + np.arange(matrix.rows)), 2),
        np.concatenate([sizes[part] for part in (LOWER, ROW_LOWER, UPPER, ROW_UPPER)]),
        np.concatenate([_is_forcing(whole, part) for part in (LOWER, ROW_LOWER, UPPER, ROW_UPPER)]),
    )
    units = _column_units(matrix, data, is_boxed)
    units[every[whole.integer]] = 0.0
    for numbers, is_whole in zip(variable, whole_states(problem), strict=True):
        units[numbers[: len(is_whole)][is_whole]] = 0.0
    is_priced = (sizes[COST] > 0) & np.concatenate([np.arange(s.lp.columns) != s.lp.future for s in stages])
    prices = [np.log2(sizes[COST][is_priced]) + units[every[is_priced]]]
    prices += [2 * units[numbers[stage.lp.squared]] for stage, numbers in zip(stages, variable, strict=True)]
    objective_scale, least_price = _objective_scale(np.concatenate(prices))
    for stage, numbers in zip(stages, variable, strict=True):
        if stage.risk_terms is not None:
            units[numbers[[stage.risk_terms.u, stage.risk_terms.recourse]]] = np.log2(objective_scale)
    row_units = np.round(matrix.row_means(units))
    with np.errstate(divide="ignore"):
        amounts = np.log2(data.size) - np.append(units, row_units)[data.owner]
    grain = min(1.0, _COARSEST_GRAIN * 2.0 ** np.floor(amounts.min(where=data.size > 0, initial=0.0)))
    rescaled = [
        _rescale(
            stage,
            2.0 ** units[variable[t]],
            2.0 ** row_units[first_row[t] : first_row[t + 1]],
            objective_scale,
            grain,
        )
        for t, stage in enumerate(stages)
    ]
    edges = [
        replace(edge, regions=[each.in_units(objective_scale) for each in edge.regions])
        for edge in problem.edges
    ]
    return replace(
        problem,
        stages=rescaled,
        edges=edges,
        objective_scale=problem.objective_scale * objective_scale,
        least_price=least_price / objective_scale,
    )


def _objective_scale(prices: Floats) -> tuple[float, float]:
    """The unit of cost, and the typical one of the lowest prices. `prices` are logarithms.

    The unit is a low quantile of the distinct prices. Tiny costs that only break ties would make the
    cost-to-go huge, so those a million times below the highest count less, if real costs lie between.
    """
    prices = np.unique(prices.round(6))
    if not len(prices):
        return 1.0, 1.0
    low, sizeable = (np.quantile(p, 0.25, method="lower") for p in (prices, prices[prices > prices[-1] - 20]))
    is_penalty = sizeable > prices[-1] - 3
    least = _low_median(prices[prices <= _end_of_cluster(prices, prices[0])])
    unit = min(low if is_penalty else min(sizeable, low + _PRICE_ROOM), least + _PRICE_ROOM)
    return float(2.0 ** np.round(unit)), float(2.0 ** min(least, low))


def _end_of_cluster(logs: Floats, start: float) -> float:
    """The greatest that can be reached from `start` without crossing a wide gap."""
    onward = np.sort(logs[logs >= start])
    return float(onward[np.append(np.diff(onward) >= _GAP, True).argmax()])


def _is_forcing(lp: StageLP, part: int) -> Flags:
    """The bounds that exclude 0 in some outcome."""
    is_lower = part in (LOWER, ROW_LOWER)
    ends = span(lp, part)
    return ends[1] > 0 if is_lower else ends[0] < 0


def _variables(problem: Problem) -> list[Ints]:
    """Numbers each stage's columns, so that a state keeps its number from stage to stage."""
    starts = np.cumsum([0] + [stage.lp.columns for stage in problem.stages])
    leaving = [starts[t] + problem.stages[t].lp.outgoing for t in range(len(problem.edges) - 1)]
    entering = [
        starts[edge.target] + np.arange(len(out))
        for edge, out in zip(problem.edges[1:], leaving, strict=True)
    ]
    nothing = [np.empty(0, dtype=np.int64)]
    numbers = _components(np.concatenate(leaving + nothing), np.concatenate(entering + nothing), starts[-1])
    return np.split(numbers, starts[1:-1])


def _components(ends: Ints, other_ends: Ints, count: int) -> Ints:
    from scipy.sparse import coo_matrix, csgraph

    graph = coo_matrix((np.ones(len(ends)), (ends, other_ends)), shape=(count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1], dtype=np.int64)


def _sizes(lp: StageLP, part: int) -> Floats:
    """The largest finite magnitude of each element over the outcomes."""
    ends = span(lp, part)
    return np.where(np.isfinite(ends), np.abs(ends), 0.0).max(axis=0)


class _Matrix:
    """The binary logarithms of all stages' entries."""

    def __init__(self, row: Ints, column: Ints, logs: Floats, rows: int, columns: int) -> None:
        self.row, self.column, self.logs, self.rows, self.columns = row, column, logs, int(rows), int(columns)

    def row_means(self, units: Floats) -> Floats:
        return _means(self.row, self.logs + units[self.column], self.rows)

    def balanced_units(self) -> Floats:
        units = np.zeros(self.columns)
        for _ in range(_PASSES):
            units = _means(self.column, self.row_means(units)[self.row] - self.logs, self.columns)
        return units


def _means(group: Ints, numbers: Floats, count: int) -> Floats:
    return np.bincount(group, numbers, count) / np.maximum(np.bincount(group, minlength=count), 1)


@dataclass
class _Data:
    """The bounds and right-hand sides. An owner is a column's number, or a row's after all columns."""

    owner: Ints
    size: Floats
    is_forcing: Flags


def _column_units(matrix: _Matrix, data: _Data, is_boxed: Flags) -> Floats:
    """Balance the matrix, and then bring each connected part's typical quantity to 1."""
    units = matrix.balanced_units()
    part = _components(matrix.column, matrix.columns + matrix.row, matrix.columns + matrix.rows)
    owner, is_forcing = data.owner[data.size > 0], data.is_forcing[data.size > 0]
    logs = np.log2(data.size[data.size > 0])
    quantity, reach = logs - np.append(units, matrix.row_means(units))[owner], np.full(len(part), -np.inf)
    np.maximum.at(reach, owner, logs)
    reach = reach[: matrix.columns]
    ceiling = np.where(is_boxed & (reach > -np.inf), reach + _HEADROOM, np.inf)

    def typical(members: Ints) -> float:
        forced = quantity[members[is_forcing[members]]]
        anchor = _low_median(forced) if len(forced) else quantity[members].min()
        near = members[quantity[members] <= _end_of_cluster(quantity[members], anchor)]
        near = near[np.argsort(-quantity[near], kind="stable")]
        near = near[np.unique(owner[near], return_index=True)[1]]  # each owner's largest
        kinds = (near[owner[near] >= matrix.columns], near[owner[near] < matrix.columns])
        median = min(_low_median(quantity[kind]) for kind in kinds if len(kind))
        return min(median, anchor + _FORCED_ROOM) if len(forced) else median

    shifts = np.full(part.max() + 1, typical(np.arange(len(owner))) if len(owner) else 0.0)
    order = np.argsort(part[owner], kind="stable")
    starts = np.searchsorted(part[owner[order]], np.arange(len(shifts) + 1))
    for joined in np.flatnonzero((np.diff(starts) > 0) & (np.bincount(part) > 1)):
        shifts[joined] = typical(order[starts[joined] : starts[joined + 1]])
    return np.asarray(np.minimum(units + shifts[part[: matrix.columns]], ceiling).round())


def _low_median(numbers: Floats) -> float:
    return float(np.sort(numbers)[(len(numbers) - 1) // 2])


def _rescale(stage: Stage, scale: Floats, row_scale: Floats, objective_scale: float, grain: float) -> Stage:
    lp, evaluate, values = stage.lp, stage.evaluate, stage.values
    scale[lp.future] = objective_scale
    stage = replace(stage, scale=scale, row_scale=row_scale)
    factors = stage.scaling_factors(objective_scale)
    by_value = lp.per_value(factors)
    arrays = {name: getattr(lp, name) * factor for name, factor in zip(PARTS, factors, strict=True)}
    arrays["square_weights"] = lp.square_weights * scale[lp.squared] ** 2 / objective_scale
    assert lp.random_span is not None
    lp = lp.but(**arrays, grain=grain, random_span=lp.random_span * by_value)
    return replace(stage, lp=lp, evaluate=lambda table: evaluate(table) * by_value).knowing(values * by_value)
