"""Interval arithmetic on a stage's LP: the bounds that its rows imply, whatever the outcome."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.horizon import side_by_side
from pyomo_drmsp.lp.stage_lp import COST, ENTRY, LOWER, PARTS, ROW_LOWER, ROW_UPPER, UPPER, StageLP
from pyomo_drmsp.lp.tolerances import FAR, ROUNDING

#: Lower ends in row 0, upper ends in row 1.
Box = Floats

_OUTWARD = np.array([[-1.0], [1.0]])
_MOST_ROUNDS = 40  # each takes a bound one row further, as down a river
_ENTRIES_AT_ONCE = 20_000


def everywhere(size: int) -> Box:
    return _OUTWARD * np.full(size, np.inf)


def span(lp: StageLP, part: int) -> Box:
    """The range of each element over the outcomes."""
    ends = np.array([getattr(lp, PARTS[part])] * 2)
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
    """Where `a` has one row, its intervals are points."""
    with np.errstate(invalid="ignore"):
        ends = (a[:, None] * b[None]).reshape(2 * len(a), -1)
    ends[np.isnan(ends)] = 0.0
    return np.array([ends.min(axis=0), ends.max(axis=0)])


def implied_box(lp: StageLP, box: Box, rounds: int = 1) -> Box:
    """What the rows and the near ends of `box` imply. Far ends would drown the others in every sum.

    After `rounds`, it goes on only while infinite ends become finite. An inner LP's last rows lack
    their vertices, and imply nothing.
    """
    box, sides = without_far_ends(box), without_far_ends(row_box(lp))
    all_entries = span(lp, ENTRY)[: 1 + (ENTRY in lp.random)]
    is_usable = (all_entries[0] > 0) | (all_entries[-1] < 0)
    inverses = 1 / np.where(is_usable, all_entries[::-1], 1.0)
    is_whole = np.arange(lp.rows) < lp.rows - lp.inner * len(lp.linked)
    has_news = is_whole
    for done in range(1, _MOST_ROUNDS):
        before, picked = box.copy(), np.flatnonzero(has_news[lp.entry_row])
        row, column, usable = lp.entry_row[picked], lp.entry_column[picked], is_usable[picked]
        terms = product(all_entries.take(picked, axis=1), box.take(column, axis=1))
        others = np.array([_sum_of_others(row, terms[k], 2 * k - 1) for k in (1, 0)])
        implied = product(inverses.take(picked, axis=1), sides.take(row, axis=1) - others)
        np.maximum.at(box[0], column[usable], implied[0][usable])
        np.minimum.at(box[1], column[usable], implied[1][usable])
        if lp.is_mip:
            box[:, lp.integer] = np.ceil(box[0, lp.integer] - 1e-9), np.floor(box[1, lp.integer] + 1e-9)
        if done >= rounds and np.isinf(box).sum() == np.isinf(before).sum():
            break
        has_moved = (box != before).any(axis=0)
        has_news = is_whole & (np.bincount(lp.entry_row, has_moved[lp.entry_column], lp.rows) > 0)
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
        _keep_limits(lp, implied_box(lp, column_box(lp)))
    return _limits[lp]


def find_limits(lps: list[StageLP]) -> None:
    """Ahead of `limits_of`, for stages' own LPs. Several at once take NumPy little longer than one."""
    lps = [lp for lp in lps if lp not in _limits]
    size = max(1, _ENTRIES_AT_ONCE // max((len(lp.entry_row) + 1 for lp in lps), default=1))
    for group in (lps[k : k + size] for k in range(0, len(lps), size)):
        whole, ends = side_by_side(group), np.cumsum([lp.columns for lp in group[:-1]], dtype=int)
        for lp, columns in zip(group, np.hsplit(implied_box(whole, column_box(whole)), ends), strict=True):
            _keep_limits(lp, columns)


def _keep_limits(lp: StageLP, columns: Box) -> None:
    columns = columns + _OUTWARD * (ROUNDING * FAR + 1e-9 * np.abs(columns))  # for the rounding in those sums
    _limits[lp] = Limits(columns, _multiplier_box(lp, np.isinf(without_far_ends(columns))))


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
