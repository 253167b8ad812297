"""Interval arithmetic on a stage's LP: the bounds that its rows imply, whatever the outcome."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.stage_lp import COST, ENTRY, LOWER, PARTS, ROW_LOWER, ROW_UPPER, UPPER, StageLP
from pyomo_drmsp.lp.tolerances import FAR, ROUNDING

#: Lower ends in row 0, upper ends in row 1.
Box = Floats

_OUTWARD = np.array([[-1.0], [1.0]])
_MOST_ROUNDS = 40  # each takes a bound one row further, as down a river


def everywhere(size: int) -> Box:
    return np.tile(_OUTWARD * np.inf, size)


def span(lp: StageLP, part: int) -> Box:
    """The range of each element over the outcomes."""
    ends = np.tile(getattr(lp, PARTS[part]), (2, 1))
    if part in lp.random:
        pick, index = lp.random[part]
        ends[:, index] = everywhere(len(pick)) if lp.random_span is None else lp.random_span[:, pick]
    return ends


def column_box(lp: StageLP, incoming: Box | None = None) -> Box:
    box = np.array([span(lp, LOWER)[0], span(lp, UPPER)[1]])
    if incoming is not None:
        box[:, : lp.incoming] = incoming
    return box


def row_box(lp: StageLP) -> Box:
    return np.array([span(lp, ROW_LOWER)[0], span(lp, ROW_UPPER)[1]])


def without_far_ends(box: Box, reach: float = FAR) -> Box:
    """An interval of one point stays as it is."""
    return np.where((box * _OUTWARD > reach) & (box[0] != box[1]), _OUTWARD * np.inf, box)


def intersection(a: Box, b: Box) -> Box:
    return np.array([np.maximum(a[0], b[0]), np.minimum(a[1], b[1])])


def product(a: Box, b: Box) -> Box:
    with np.errstate(invalid="ignore"):
        ends = (a[:, None] * b[None]).reshape(4, -1)
    ends[np.isnan(ends)] = 0.0
    return np.array([ends.min(axis=0), ends.max(axis=0)])


def implied_box(lp: StageLP, box: Box, rounds: int = 1) -> Box:
    """What the rows and the near ends of `box` imply. Far ends would drown the others in every sum.

    After `rounds`, it goes on only while infinite ends become finite. An inner LP's last rows lack
    their vertices, and imply nothing.
    """
    box, entries = without_far_ends(box), span(lp, ENTRY)
    sides = without_far_ends(row_box(lp))[:, lp.entry_row]
    usable = (entries[0] > 0) | (entries[1] < 0)
    usable &= lp.entry_row < lp.rows - lp.inner * len(lp.linked)
    columns, inverses = lp.entry_column[usable], 1 / entries[::-1, usable]
    for done in range(1, _MOST_ROUNDS):
        open_ends = np.isinf(box).sum()
        terms = product(entries, box[:, lp.entry_column])
        others = np.array([_sum_of_others(lp.entry_row, terms[k], 2 * k - 1) for k in (0, 1)])
        implied = product((sides - others[::-1])[:, usable], inverses)
        np.maximum.at(box[0], columns, implied[0])
        np.minimum.at(box[1], columns, implied[1])
        box[:, lp.integer] = np.ceil(box[0, lp.integer] - 1e-9), np.floor(box[1, lp.integer] + 1e-9)
        if done >= rounds and np.isinf(box).sum() == open_ends:
            break
    return np.sort(box, axis=0)


def _sum_of_others(row: Ints, terms: Floats, outward: int) -> Floats:
    is_infinite = np.isinf(terms)
    finite = np.where(is_infinite, 0.0, terms)
    has_other_infinite = np.bincount(row, is_infinite)[row] > is_infinite
    return np.where(has_other_infinite, outward * np.inf, np.bincount(row, finite)[row] - finite)


@dataclass(frozen=True)
class Limits:
    """What lets inexact multipliers give a finite bound although columns lack bounds of their own."""

    #: Holds every feasible solution, for any incoming state within its declared bounds.
    columns: Box
    #: Holds the multipliers at which no row's slack, and no column that stands in one row alone, runs away.
    multipliers: Box


_limits: WeakKeyDictionary[StageLP, Limits] = WeakKeyDictionary()


def limits_of(lp: StageLP) -> Limits:
    if lp not in _limits:
        columns = implied_box(lp, column_box(lp))
        columns += _OUTWARD * (ROUNDING * FAR + 1e-9 * np.abs(columns))  # for the rounding in those sums
        _limits[lp] = Limits(columns, _multiplier_box(lp, np.isinf(without_far_ends(columns))))
    return _limits[lp]


def _multiplier_box(lp: StageLP, is_open: np.ndarray) -> Box:
    """A column that can rise for ever needs `c − a·y ≥ 0`, and one that can fall for ever the opposite."""
    is_side_open = np.isinf(without_far_ends(np.array([span(lp, ROW_LOWER)[1], span(lp, ROW_UPPER)[0]])))
    box = np.where(is_side_open[::-1], 0.0, everywhere(lp.rows))
    costs, entries = span(lp, COST), span(lp, ENTRY)
    is_plain = (np.bincount(lp.entry_column, minlength=lp.columns) == 1) & (costs[0] == costs[1])
    is_plain[: lp.incoming] = is_plain[lp.linked] = False
    alone = np.flatnonzero(is_plain[lp.entry_column] & (entries[0] == entries[1]) & (entries[0] != 0))
    row, column, entry = lp.entry_row[alone], lp.entry_column[alone], entries[0, alone]
    raises, lowers = is_open[(entry > 0).astype(int), column], is_open[(entry < 0).astype(int), column]
    np.minimum.at(box[1], row[raises], (costs[0, column] / entry)[raises])
    np.maximum.at(box[0], row[lowers], (costs[0, column] / entry)[lowers])
    return box
