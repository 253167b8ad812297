"""Which outcome a path is in. In a Markov model that chooses the cuts, and the values may not tell."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.cautions import listed, warn
from pyomo_drmsp.modeling.discretize import nearest
from pyomo_drmsp.problem import Problem

UNNAMED = -1


def is_markov(problem: Problem) -> bool:
    return any(stage.nodes > 1 for stage in problem.stages)


def outcome_column(problem: Problem) -> str | None:
    """A Markov model's tables have it. It gives way to a Var or Param of its name."""
    if not is_markov(problem):
        return None
    taken = {alias for stage in problem.stages for each in stage.names.param_aliases for alias in each}
    taken.update(name for stage in problem.stages for name in stage.names.columns)
    column = "outcome"
    while column in taken:
        column += "_"
    return column


def numbering(problem: Problem) -> str:
    """Equal for models in which an outcome's number means the same values."""
    tables = [(stage.outcomes + 0.0).tobytes() for stage in problem.stages if len(stage.outcomes) > 1]
    return hashlib.sha256(b"|".join(tables)).hexdigest()[:16]


class Regimes:
    """Chooses the outcomes on the paths of one table, or of one step.

    The outcomes that a user names bind. Those in a simulation's table only break ties, since its values
    may have been changed since, or come from another model.
    """

    def __init__(self, problem: Problem, table: pd.DataFrame | None = None) -> None:
        self._problem, self._is_markov = problem, is_markov(problem)
        #: The table's column of outcomes, if it has one that speaks of this model.
        self.column: str | None = None
        self.binds = self._is_strict = True
        self._ties: dict[int, list[int]] = {}
        self._overruled: set[int] = set()
        if table is not None and (column := outcome_column(problem)) is not None and column in table:
            self._take(table, column)

    def _take(self, table: pd.DataFrame, column: str) -> None:
        if "discounted_cost" in table:
            source = table.attrs.get("outcomes")  # a file does not keep it
            if source not in (None, numbering(self._problem)):
                return
            self.binds, self._is_strict = bool(table.attrs.get("outcomes_bind")), source is not None
        cells = table[column].dropna()
        if len(cells) and pd.to_numeric(cells, errors="coerce").isna().all():
            warn(f"The column '{column}' holds no numbers, so it is ignored. Number the outcomes from 0.")
        else:
            self.column = column

    def named(self, edge: int, cells: Any, paths: Any = None) -> Ints:
        """The cells as outcomes of the stage that the edge enters. An empty one is UNNAMED."""
        stage, possible = self._problem.entered_by(edge), self._problem.edges[edge].possible
        cells = pd.Series(cells)
        numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        is_known = np.isin(numbers, possible)
        is_wrong = ~is_known & cells.notna().to_numpy()
        if self._is_strict and len(stage.outcomes) > 1 and is_wrong.any():
            row = int(is_wrong.argmax())
            where = "" if paths is None else f", as path {paths.tolist()[row]!r} says"
            raise ValueError(
                f"Stage '{stage.names.block}' cannot have the outcome {cells.tolist()[row]!r}{where}. Give "
                f"the row, from 0, of one that can happen: {listed(possible.tolist(), 20)}."
            )
        return np.where(is_known, numbers, UNNAMED).astype(np.int64)

    def choose(self, edge: int, nodes: Ints, params: Floats, named: Ints) -> Ints:
        """The outcome for each path, which comes from one of `nodes`."""
        step, stage = self._problem.edges[edge], self._problem.entered_by(edge)
        is_bound = (named != UNNAMED) & self.binds
        outcomes = np.where(is_bound, named, step.possible[0])
        if not self._is_markov or len(stage.outcomes) == 1:
            return outcomes
        kinds = _kinds(stage.outcomes)
        has_twins = np.bincount(kinds)[kinds] > 1
        for node in np.unique(nodes[~is_bound]).tolist():
            rows = np.flatnonzero(~is_bound & (nodes == node))
            # Of equally near ones, the first wins: one that can follow the node, and then the likeliest.
            ranks = np.lexsort((-step.regions[node].nominal, ~step.support[node]))
            candidates = ranks[np.isin(ranks, step.possible)]
            outcomes[rows] = candidates[nearest(params[rows], stage.outcomes[candidates])]
            is_disputed = (named[rows] != UNNAMED) & (named[rows] != outcomes[rows])
            rows = rows[is_disputed | has_twins[outcomes[rows]]]
            found = kinds[outcomes[rows]]
            for kind, hint in np.unique(np.column_stack([found, named[rows]]), axis=0).tolist():
                chosen = self._among(edge, node, candidates[kinds[candidates] == kind], hint)
                outcomes[rows[(found == kind) & (named[rows] == hint)]] = chosen
        return outcomes

    def _among(self, edge: int, node: int, twins: Ints, hint: int) -> int:
        """One of the outcomes that share their values, which come best first."""
        step, node_of = self._problem.edges[edge], self._problem.entered_by(edge).node_of
        if hint in twins:
            return hint
        if hint != UNNAMED:
            if len(alike := twins[node_of[twins] == node_of[hint]]):
                return int(alike[0])
            self._overruled.add(step.target)
        rivals = twins[step.support[node, twins] == step.support[node, twins[0]]]
        if (node_of[rivals] != node_of[twins[0]]).any():
            self._ties[step.target] = min(
                self._ties.get(step.target, [len(node_of)]), sorted(rivals.tolist())
            )
        return int(twins[0])

    def warn(self, remedy: str) -> None:
        """Of what `choose` had to guess. It runs in threads, so it cannot warn by itself."""
        blocks = [stage.names.block for stage in self._problem.stages]
        if self._overruled:
            warn(
                f"The values in {listed([blocks[t] for t in sorted(self._overruled)])} do not fit the "
                f"simulation's column '{self.column}', so the nearest outcomes choose the cuts. Drop that "
                "column; or drop 'discounted_cost', to make it bind."
            )
        if self._ties:
            stages = sorted(self._ties)
            warn(
                f"The values leave a tie between regimes in {listed([blocks[t] for t in stages])}: outcomes "
                f"{listed(self._ties[stages[0]])} of '{blocks[stages[0]]}' share their values, and have "
                f"different futures. The likeliest is taken, which may cost more than the true one. {remedy}."
            )


def _kinds(outcomes: Floats) -> Ints:
    """One number for outcomes whose values differ by rounding at most."""
    sizes = np.abs(outcomes).max(axis=0, initial=np.finfo(float).tiny)
    keys = np.column_stack([np.zeros(len(outcomes)), np.round(outcomes / sizes, 12) + 0.0])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
