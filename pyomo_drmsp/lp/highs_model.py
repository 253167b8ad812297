"""A stage's LP inside a `Highs` object, kept in step with a copy of its exact data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from pyomo_drmsp.arrays import Flags, Floats
from pyomo_drmsp.lp import highs_run
from pyomo_drmsp.lp.certificate import Answer
from pyomo_drmsp.lp.intervals import without_far_ends
from pyomo_drmsp.lp.members import (
    COEFFICIENTS,
    INTERCEPT,
)
from pyomo_drmsp.lp.stage_lp import COST, ENTRY, LOWER, ROW_LOWER, ROW_UPPER, UPPER, StageLP
from pyomo_drmsp.lp.tolerances import FAR, STEEP_CUT

# `threads` is left alone: it is global to the process, and the serial simplex does not use it.
_COMMON = {
    "output_flag": False,
    "small_matrix_value": 1e-12,
    **dict.fromkeys(["infinite_bound", "infinite_cost", "large_matrix_value"], 1e200),
}
_BASIC = int(highspy.HighsBasisStatus.kBasic)
_FOR_LPS = {
    "presolve": "off",
    "no_unnecessary_rebuild_refactor": False,  # else rounding gathers from solve to solve
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
_FOR_MIPS = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    "mip_heuristic_run_feasibility_jump": False,
}


def check_options(options: Mapping[str, Any]) -> list[str]:
    """The names among `options` that HiGHS does not accept."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    rejected = []
    for name, value in options.items():
        try:
            accepted = highs.setOptionValue(name, value) == highspy.HighsStatus.kOk
        except TypeError:
            accepted = False
        rejected += [] if accepted else [name]
    return rejected


class HighsModel:
    """HiGHS sees no bound beyond `reach`, because it would rest on it and lose the digits that matter."""

    def __init__(self, lp: StageLP, options: Mapping[str, Any], reach: float = FAR) -> None:
        assert not lp.is_quadratic, "its squares would be lost"
        self.lp, self._reach = lp, reach
        self.current = lp.realized(np.zeros(len(lp.random_part)))
        self.highs: Any = highspy.Highs()
        against_cycling = {"simplex_iteration_limit": 2000 + 20 * (lp.rows + lp.columns)}
        options = highs_run.options_for(lp.is_mip, options)
        self._set({**_COMMON, **(_FOR_MIPS if lp.is_mip else _FOR_LPS | against_cycling), **options})
        self._rejected = self.highs.passModel(_as_highs_lp(lp)) == highspy.HighsStatus.kError
        self._moving_columns = self._varying(LOWER, UPPER, always=lp.incoming)
        self._moving_rows = self._varying(ROW_LOWER, ROW_UPPER)
        self.cuts = np.empty((0, len(lp.linked) + 1))
        self._idle = np.empty(0, dtype=np.int64)
        self._keys: dict[bytes, None] = {}
        self._cut_scales = np.empty(0)
        bounds = np.concatenate([lp.lower, lp.upper, lp.row_lower, lp.row_upper])
        if lp.random_span is not None:
            bounds = np.append(bounds, lp.random_span)
        self._farthest = np.abs(bounds[np.isfinite(bounds)]).max(initial=0.0)
        if self._farthest > reach:
            self._pass_all_bounds(lp)

    def _set(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def _varying(self, *parts: int, always: int = 0) -> np.ndarray:
        indices = self.lp.random_index[np.isin(self.lp.random_part, parts)]
        return np.union1d(np.arange(always), indices).astype(np.int32)

    def move_to(self, values: Floats, state: Floats) -> None:
        now = self.current
        self.lp.write_into(now, values, state)
        self._pass_bounds(now, self._moving_columns, self._moving_rows)
        if COST in self.lp.random:
            priced = self.lp.random[COST][1]
            self.highs.changeColsCost(len(priced), priced.astype(np.int32), now.cost[priced])
        if ENTRY in self.lp.random:
            for k in self.lp.random[ENTRY][1]:
                self.highs.changeCoeff(now.entry_row[k], now.entry_column[k], now.entry_value[k])

    def _pass_bounds(self, lp: StageLP, columns: np.ndarray, rows: np.ndarray) -> None:
        for change, chosen, lower, upper in (
            (self.highs.changeColsBounds, columns, lp.lower, lp.upper),
            (self.highs.changeRowsBounds, rows, lp.row_lower, lp.row_upper),
        ):
            if len(chosen):
                ends = lower[chosen], upper[chosen]
                is_hiding = self._farthest > self._reach
                change(
                    len(chosen),
                    chosen,
                    *(without_far_ends(np.array(ends), self._reach) if is_hiding else ends),
                )

    def _pass_all_bounds(self, lp: StageLP) -> None:
        self._pass_bounds(lp, np.arange(lp.columns, dtype=np.int32), np.arange(lp.rows, dtype=np.int32))

    def reach_out(self, x: Floats | None) -> bool:
        """Show HiGHS the bounds that `x` comes near; or all, if it ran away. False if there are no more."""
        if self._farthest <= self._reach:
            return False
        size = (
            np.inf
            if x is None
            else np.abs(np.append(np.delete(x, self.lp.future), self.current.activity(x))).max(initial=0.0)
        )
        if size <= self._reach:
            return False
        self._reach = 16 * size
        self._pass_all_bounds(self.current)
        return True

    def run(self) -> highspy.HighsModelStatus:
        if self._rejected:
            return highspy.HighsModelStatus.kModelError
        status = highs_run.run(self.highs, self.lp.is_mip)
        if status == highspy.HighsModelStatus.kUnknown and not self.lp.is_mip:
            # Large numbers miss the absolute tolerances of HiGHS, so let the certificate decide.
            solution = self.highs.getSolution()
            if solution.value_valid and solution.dual_valid:
                return highspy.HighsModelStatus.kOptimal
        return status

    def pivots(self) -> int:
        status, count = self.highs.getInfoValue("simplex_iteration_count")
        return max(int(count), 0) if status == highspy.HighsStatus.kOk else 0  # else the count is garbage

    def answer(self) -> Answer:
        solution = self.highs.getSolution()
        x, duals = np.array(solution.col_value), np.array(solution.row_dual)
        if self.lp.is_mip:
            bound = self.highs.getInfoValue("mip_dual_bound")[1] + self.current.constant[0]
            return Answer(x, duals, self.cuts, duals, float(bound))
        return Answer(x, duals[: self.lp.rows], self.cuts, -duals[self.lp.rows :] * self._cut_scales)

    def basis(self) -> tuple[Flags, Floats] | None:
        """Which columns and rows are basic, and the columns' values."""
        basis, x = self.highs.getBasis(), np.array(self.highs.getSolution().col_value)
        if self._rejected or not basis.valid:
            return None
        is_basic = np.array([*basis.col_status, *basis.row_status], dtype=np.int64) == _BASIC
        is_whole = is_basic.sum() == self.lp.rows + len(self.cuts) and len(x) == self.lp.columns
        return (is_basic, np.nan_to_num(x)) if is_whole else None

    @contextmanager
    def cold_start(self, settings: Mapping[str, Any]) -> Iterator[None]:
        before = {name: self.highs.getOptionValue(name)[1] for name in settings}
        self.highs.clearSolver()
        self._set(settings)
        yield
        self._set(before)

    def add_cuts(self, cuts: Floats) -> bool:
        """Add those that the model lacks, and say whether there were any."""
        if not len(cuts):
            return False
        new = {key: cut for cut in cuts if (key := cut.tobytes()) not in self._keys and cut.any()}
        if not new:
            return False
        rows = np.array(list(new.values()))
        count, width = len(rows), len(self.lp.linked)
        # A steep cut is scaled so that its slopes are as far above 1 as the cost-to-go's entry is below.
        steepest = np.abs(rows[COEFFICIENTS]).max(axis=1)
        scales = np.where(steepest > STEEP_CUT, np.ldexp(1.0, -np.frexp(steepest)[1] // 2), 1.0)
        status = self.highs.addRows(
            count,
            np.full(count, -np.inf),
            -rows[INTERCEPT] * scales,
            count * width,
            np.arange(count, dtype=np.int32) * width,
            np.tile(self.lp.linked.astype(np.int32), count),
            (rows[COEFFICIENTS] * scales[:, None]).ravel(),
        )
        if status == highspy.HighsStatus.kError:
            return False  # without them the LP is a relaxation, so its bound still holds
        self._keys.update(dict.fromkeys(new))
        self.cuts, self._cut_scales = np.vstack([self.cuts, rows]), np.append(self._cut_scales, scales)
        self._idle = np.append(self._idle, np.zeros(count, dtype=np.int64))
        return True

    def note_active_cuts(self, answer: Answer) -> None:
        if answer.bound is None:
            self._idle = np.where(answer.cut_duals != 0, 0, self._idle + 1)

    def drop_idle_cuts(self) -> None:
        """Keep the model small: each dense row slows every solve."""
        keep = 16 + min(len(self.lp.linked), 16)
        if len(self.cuts) > 2 * keep and not self.lp.is_mip:
            stalest = np.argsort(self._idle, kind="stable")[keep:]
            self._delete(np.sort(stalest[self._idle[stalest] > 0]))

    def clear_cuts(self) -> None:
        self._delete(np.arange(len(self.cuts)))

    def _delete(self, positions: np.ndarray) -> None:
        if len(positions):
            self.highs.deleteRows(len(positions), (positions + self.lp.rows).astype(np.int32))
            self.cuts, self._idle = np.delete(self.cuts, positions, 0), np.delete(self._idle, positions)
            self._cut_scales = np.delete(self._cut_scales, positions)
            self._keys = dict.fromkeys(cut.tobytes() for cut in self.cuts)


def _as_highs_lp(lp: StageLP) -> highspy.HighsLp:
    model = highspy.HighsLp()
    model.num_col_, model.num_row_ = lp.columns, lp.rows
    model.col_cost_, model.col_lower_, model.col_upper_ = lp.cost, lp.lower, lp.upper
    model.row_lower_, model.row_upper_ = lp.row_lower, lp.row_upper
    order = np.argsort(lp.entry_column, kind="stable")
    model.a_matrix_.start_ = np.searchsorted(lp.entry_column[order], np.arange(lp.columns + 1))
    model.a_matrix_.index_, model.a_matrix_.value_ = lp.entry_row[order], lp.entry_value[order]
    if lp.is_mip:
        kinds = highspy.HighsVarType
        model.integrality_ = [kinds.kInteger if whole else kinds.kContinuous for whole in lp.integer]
    return model
