"""Which states are whole numbers, and which costs-to-go integer variables make non-convex."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats
from pyomo_drmsp.lp.intervals import span
from pyomo_drmsp.lp.stage_lp import ENTRY, ROW_LOWER, ROW_UPPER
from pyomo_drmsp.problem.structure import Problem, Stage


def whole_states(problem: Problem) -> list[Flags]:
    """For each stage: which incoming states are whole in the user's units, however it is entered."""
    if not problem.is_mip:
        return [np.zeros(stage.lp.incoming, dtype=bool) for stage in problem.stages]
    repeated = problem.edges[-1].target if problem.is_cyclic else -1
    looped = np.ones(problem.stages[repeated].lp.incoming, dtype=bool)
    while True:
        found, entering = [], np.zeros(0, dtype=bool)
        for position, stage in enumerate(problem.stages):
            found.append(entering & looped if position == repeated else entering)
            entering = _whole_columns(stage, np.append(found[-1], stage.lp.integer[stage.lp.incoming :]))[
                stage.lp.outgoing
            ]
        if not problem.is_cyclic or (entering >= found[repeated]).all():
            return found
        looped = looped & entering


def is_convex(problem: Problem, stage: int) -> bool:
    """Whether the stage's value, with all that follows, is sure to be convex in its incoming state."""
    earliest = min(stage, problem.edges[-1].target) if problem.is_cyclic else stage
    return not problem.is_mip or not any(later.lp.is_mip for later in problem.stages[earliest:])


def is_binary(stage: Stage, is_whole: Flags) -> bool:
    """Whether each state that can enter the stage is a corner of its box."""
    lower, upper = stage.lp.lower[: stage.lp.incoming], stage.lp.upper[: stage.lp.incoming]
    return bool(((is_whole & (lower >= 0) & (upper <= 1)) | (lower == upper)).all())


def deciding_integers(stage: Stage, entering: Flags) -> Flags:
    """The integer columns, without the outgoing ones that are whole whenever the others are."""
    lp = stage.lp
    is_given = np.append(entering, (lp.integer & ~np.isin(np.arange(lp.columns), lp.outgoing))[lp.incoming :])
    return np.asarray(lp.integer & (is_given | ~_whole_columns(stage, is_given)))


def _whole_columns(stage: Stage, is_given: Flags) -> Flags:
    """The given ones, and those that an equation gives as a sum of whole numbers, as a balance does."""
    lp, is_whole = stage.lp, is_given.copy()
    entries = span(lp, ENTRY)
    is_steady = np.bincount(lp.entry_row, entries[0] != entries[1], lp.rows) == 0
    sides = [_by_outcome(stage, part) for part in (ROW_LOWER, ROW_UPPER)]
    is_usable = is_steady & (sides[0] == sides[1]).all(axis=0)
    kept = is_usable[lp.entry_row] & (entries[0] != 0)
    row, column = lp.entry_row[kept], lp.entry_column[kept]
    value, side = entries[0, kept] / stage.scale[column], np.where(is_usable, sides[0], 0.0)
    while True:
        is_last = ~is_whole[column] & (np.bincount(row, ~is_whole[column], lp.rows) == 1)[row]
        is_last &= column >= lp.incoming
        own = np.ones(lp.rows)
        own[row[is_last]] = value[is_last]
        ratios = np.abs(value / own[row])
        # Without a term that moves it by 1, most whole numbers are out of reach and scaling matters more.
        is_sum = np.bincount(row, ratios == 1, lp.rows) > 1
        is_sum &= (np.bincount(row, ratios % 1 != 0, lp.rows) == 0) & ((side / own) % 1 == 0).all(axis=0)
        if not len(found := column[is_last & is_sum[row]]):
            return is_whole
        is_whole[found] = True


def _by_outcome(stage: Stage, part: int) -> Floats:
    sides = np.tile(stage.lp.row_lower if part == ROW_LOWER else stage.lp.row_upper, (len(stage.values), 1))
    if part in stage.lp.random:
        pick, index = stage.lp.random[part]
        sides[:, index] = stage.values[:, pick]
    return sides
