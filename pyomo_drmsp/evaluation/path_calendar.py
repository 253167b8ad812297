"""Lays consecutive paths along a model's stages, so that each begins where the one before has ended."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Flags, Floats
from pyomo_drmsp.columns import as_rows
from pyomo_drmsp.data.path_tables import check_pivoted, stage_columns
from pyomo_drmsp.policy.given_paths import GivenStep, column_name, read_paths
from pyomo_drmsp.policy.histories import as_paths, as_wide, is_long, path_labels
from pyomo_drmsp.policy.lookup import first_unusable_row, stage_positions
from pyomo_drmsp.policy.periods import loop_by_period
from pyomo_drmsp.policy.regimes import UNNAMED, Regimes
from pyomo_drmsp.problem import Problem, Stage

_CLEARLY_BETTER = 0.1


class Calendar:
    """A finite horizon is one path. An infinite one runs through them all, after its `lead_in`."""

    def __init__(self, problem: Problem, history: Any, is_known: Flags) -> None:
        """The model was built from the paths that are `is_known`."""
        self.problem, self.lead_in, self._labels = problem, 0, path_labels(history)
        self._values: dict[tuple[Stage, int], Floats] = {}
        if not problem.is_cyclic:
            self._table, self.is_complete = as_paths(problem, history)
            self.length = len(problem.stages)
            return
        self._opening = problem.edges[-1].target
        self._loop = problem.stages[self._opening :]
        labels, self._columns = self._by_column(history)
        self.length = len(labels)
        if not any(stage.names.params for stage in self._loop):
            raise ValueError("The model's loop has no Uncertainty, so a history cannot enter it.")
        if self.length % len(self._loop):
            raise ValueError(
                f"A path has {self.length} columns, and the model's loop {len(self._loop)} stages. To follow "
                "one another, the paths must be whole turns: give each stage of the loop a column."
            )
        first = self._first_stage(labels, is_known)
        self.lead_in = (self._opening + first) % len(self._loop)
        if len(self._loop) == 1:  # without seasons, nothing says that a known stage is part of a path
            self.lead_in = next(t for t, stage in enumerate(problem.stages) if stage.names.params)
        values = [self._read(self._loop[(first + k) % len(self._loop)], k) for k in range(self.length)]
        self.is_complete = np.asarray(~np.isnan(np.hstack(values)).any(axis=1))

    def steps(self, path: int, start: int, count: int | None = None) -> list[GivenStep]:
        """A path's steps, from the one that is `start` steps into the horizon; or only its last `count`."""
        if not self.problem.is_cyclic:
            rows = self._table[self._table["path"] == path].assign(path=str(self._labels[path]))
            return read_paths(self.problem, rows, None, Regimes(self.problem, rows))[1]
        count = self.length if count is None else count
        steps = []
        for k, edge in enumerate(self.problem.edge_sequence(start + count)[start:].tolist(), -count):
            stage = self.problem.entered_by(edge)
            is_given = self.problem.edges[edge].target >= self._opening or len(stage.outcomes) > 1
            values = self._read(stage, k % self.length)[[path]] if is_given else stage.outcomes
            if first_unusable_row(stage, values) is not None:
                raise ValueError(
                    f"Path {self._labels[path]!r} has no usable values for '{stage.names.block}'."
                )
            steps.append(GivenStep(edge, values, np.array([UNNAMED])))
        return steps

    def _read(self, stage: Stage, column: int) -> Floats:
        if not stage.names.params:
            return np.empty((len(self._labels), 0))
        if (key := (stage, column)) not in self._values:
            aliases = [[*each, column_name(str(each[0]))] for each in stage.names.param_aliases]
            self._values[key] = as_rows(
                self._columns[column], aliases, f"history's values for '{stage.names.block}'"
            )
        return self._values[key]

    def _by_column(self, history: Any) -> tuple[list[Any], list[Any]]:
        """In the order of time: each column's label, and its table with one column a series."""
        if is_long(history):
            table = as_paths(self.problem, history)[0]
            positions = table["stage"].map(stage_positions(self.problem))
            table = table[positions >= self._opening].assign(stage=positions)
            table = table.sort_values(["path", "step"] if "step" in table else "path", kind="stable")
            visits = table.groupby(["path", "stage"]).cumcount()
            groups = list(table.groupby([visits, "stage"]))
            tables = [rows.set_index("path").reindex(range(len(self._labels))) for _, rows in groups]
            return [self.problem.stages[t].names.label for (_, t), _ in groups], tables
        wide = as_wide(history)
        if by_period := loop_by_period(self.problem, wide):
            return list(range(len(by_period))), by_period
        codes, labels = pd.factorize(wide.columns.get_level_values(0))
        places = stage_columns(list(labels))
        check_pivoted(wide.iloc[:, np.isin(codes, places)])
        tables = [wide.loc[:, codes == place] for place in places]
        tables = [
            each.droplevel(0, axis=1) if each.columns.nlevels > 1 else each.to_numpy() for each in tables
        ]
        return list(labels[places]), tables

    def _first_stage(self, labels: list[Any], is_known: Flags) -> int:
        """The place in the loop of the first column.

        Stages 2 to 13 may be January to December, or February to January. So whatever the names suggest
        gives way to a turn of the loop whose outcomes have the columns' means.
        """
        size, positions = len(self._loop), stage_positions(self.problem)
        is_named = labels != list(range(len(labels))) and all(label in positions for label in labels)
        named = (positions[labels[-1]] - self._opening + 1) % size if is_named else 0
        if len({tuple(stage.names.params) for stage in self._loop}) > 1:
            return named
        edges = self.problem.edges[self._opening : self._opening + size]
        nominals = [np.mean([region.nominal for region in edge.regions], axis=0) for edge in edges]
        centres = np.array([p @ stage.outcomes for p, stage in zip(nominals, self._loop, strict=True)])
        seen = [pd.DataFrame(self._read(self._loop[0], k)[is_known]).mean() for k in range(size)]
        units = np.abs(centres).max(axis=0) + np.finfo(float).tiny
        misfits = [np.abs((np.roll(centres, -k, axis=0) - np.array(seen)) / units).sum() for k in range(size)]
        return int(np.argmin(misfits)) if min(misfits) < _CLEARLY_BETTER * misfits[named] else named


def overlap(history: Any) -> int:
    """How many earlier paths share values with a path, as do those of `to_paths(length=)`."""
    if is_long(history):
        return 0
    wide = as_wide(history)
    codes, labels = pd.factorize(wide.columns.get_level_values(0))
    values = (
        wide.iloc[:, np.argsort(codes, kind="stable")].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    )
    for shift in range(1, len(labels)):
        skipped = shift * values.shape[1] // len(labels)
        ends, starts = values[:-1, skipped:], values[1:, :-skipped]
        are_known = ~np.isnan(ends + starts)
        varies = (pd.DataFrame(np.where(are_known, ends, np.nan)).nunique() > 2).any()
        if varies and (ends == starts)[are_known].all():
            return (len(labels) - 1) // shift
    return 0
