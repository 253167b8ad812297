"""The protocol that every LP back end follows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.memory import lone_zeros
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.stage_lp import StageLP

OPTIMAL, INFEASIBLE, UNBOUNDED, FAILED = range(4)

# Positions in a back end's `counts`.
COUNTED = ("lp_solves", "pivots", "fallbacks", "retries")
SOLVES, PIVOTS, FALLBACKS, RETRIES = range(len(COUNTED))

# Columns of `Solutions.table`; the slopes follow, and then the outgoing state.
DUAL_BOUND, PRIMAL_BOUND, STAGE_COST, SLOPES = range(4)


def new_counts() -> Ints:
    return lone_zeros(len(COUNTED))


def drained(counts: Ints) -> Ints:
    """A copy; the counts themselves start again from 0."""
    copy = counts.copy()
    counts[:] = 0
    return copy


@dataclass
class Requests:
    """LPs to solve in order, one a row: the incoming state, the random values and the pool's node.

    `pending` holds one more cut for each node, or zeros: a cut that has not reached the pool yet.
    A slow back end calls `poll` before each LP, so that the caller can break off by raising.
    """

    states: Floats
    values: Floats
    nodes: Ints
    pending: Floats | None = None
    keep_columns: bool = False
    poll: Callable[[], None] = lambda: None
    #: Any feasible answer to an inner LP gives a true bound. This asks for the optimum, which takes longer.
    is_strict: bool = False

    def __len__(self) -> int:
        return len(self.nodes)

    def subset(self, rows: Ints) -> Requests:
        return replace(self, states=self.states[rows], values=self.values[rows], nodes=self.nodes[rows])


class Solutions:
    """Checked answers, one a row. Only `status` means anything in a row that is not OPTIMAL."""

    def __init__(self, lp: StageLP, requests: Requests) -> None:
        count = len(requests)
        self.status = np.full(count, FAILED, dtype=np.int64)
        self.table = np.zeros((count, SLOPES + lp.incoming + len(lp.outgoing)))
        #: The dual bound. With `slopes` it is a valid cut, however inexact the solve was.
        self.dual_bound = self.table[:, DUAL_BOUND]
        #: The objective of the solution found.
        self.primal_bound = self.table[:, PRIMAL_BOUND]
        self.stage_cost = self.table[:, STAGE_COST]
        self.slopes = self.table[:, SLOPES : SLOPES + lp.incoming]
        self.outgoing = self.table[:, SLOPES + lp.incoming :]
        self.columns = np.zeros((count, lp.columns if requests.keep_columns else 0))

    def overwrite(self, rows: Ints, other: Solutions, theirs: Ints | slice = slice(None)) -> None:
        self.status[rows], self.table[rows] = other.status[theirs], other.table[theirs]
        self.columns[rows] = other.columns[theirs]


class Backend(Protocol):
    """Solves one stage's LP again and again, each time from where the last solve ended.

    Cuts that it has seen must stay valid: it may keep them after they have left the pool.
    """

    lp: StageLP
    counts: Ints
    #: Of a simplex that compiled code can call; else 0.
    address: int

    def solve(self, requests: Requests, pool: Pool) -> Solutions: ...

    def forget(self) -> None:
        """From now on, behave as if new."""


def has_outgrown(held: int, cuts: Floats) -> bool:
    """Whether a back end that holds every cut as a row should start anew, as selection has dropped many."""
    return held > 1.5 * len(cuts) + 32


def solve_distinct(
    lp: StageLP, requests: Requests, solve: Callable[[Requests, Ints], Solutions]
) -> Solutions:
    """Equal LPs are solved once, and similar ones in a row. `solve` also gets the rows that were chosen."""
    solutions = Solutions(lp, requests)
    if len(requests):
        keys = np.column_stack([requests.nodes, requests.values, requests.states])
        order = np.lexsort(keys.T[::-1])
        is_new = np.append(True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1))
        solutions.overwrite(order, solve(requests.subset(order[is_new]), order[is_new]), is_new.cumsum() - 1)
    return solutions
