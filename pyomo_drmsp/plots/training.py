"""The bounds and the gap, by iteration."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pyomo_drmsp.plots.axes import axes_or_new, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The last point has a marker, since a bound may come in the last iteration only.
_STEPS: dict[str, Any] = {"where": "post", "marker": "o", "markersize": 4, "markevery": [-1]}
_SAMPLED: dict[str, Any] = {
    "linestyle": "",
    "marker": "D",
    "markersize": 5,
    "color": "C3",
    "fillstyle": "none",
}
_SMALLEST_GAP = 1e-12
_FAR_OFF = 20


def bounds(results: Any, *, ax: Axes | None = None, gap_ax: Axes | None = None) -> Axes:
    """The bounds by iteration, above their gap on a log scale; from results, a policy or a log.

    On axes of your own, the gap is drawn only if you give `gap_ax` too.
    """
    log = results if isinstance(results, pd.DataFrame) else getattr(results, "log", None)
    if log is None or not {"iteration", "lower_bound", "upper_bound"} <= set(log) or log.empty:
        raise ValueError("There are no iterations to plot. Pass a solve's results, its log or a policy.")
    log = log.replace([np.inf, -np.inf], np.nan)
    if ax is None and gap_ax is None:
        from matplotlib import pyplot

        ax, gap_ax = panels(pyplot.figure(figsize=(7, 5), layout="constrained"), log)
    ax = axes_or_new(ax)
    was_empty = not ax.has_data()
    _draw_bounds(ax, log)
    if was_empty:
        _zoom(ax, log)
    if gap_ax is not None:
        _draw_gaps(gap_ax, log)
    ax.locator_params(axis="x", integer=True)
    is_above = gap_ax is not None and ax.get_shared_x_axes().joined(ax, gap_ax)
    return finish(ax, "" if is_above else "iteration", "objective")


def panels(figure: Any, log: pd.DataFrame) -> tuple[Axes, Axes | None]:
    """Axes for the bounds; and for the gap, if the log has one."""
    if _gaps(log).isna().all(axis=None):
        return figure.subplots(), None
    return tuple(figure.subplots(2, sharex=True, height_ratios=[3, 2]))


def _draw_bounds(ax: Axes, log: pd.DataFrame) -> None:
    for name in ("lower_bound", "upper_bound"):
        if log[name].notna().any():
            ax.step(log["iteration"], log[name], label=name.replace("_", " "), **_STEPS)
    if "estimate" in log and len(known := log.dropna(subset="estimate")):
        iteration, mean, margin = known["iteration"], known["estimate"], known["estimate_margin"]
        (line,) = ax.plot(iteration, mean, linestyle="--", label="sampled estimate (no bound)")
        ax.fill_between(iteration, mean - margin, mean + margin, color=line.get_color(), alpha=0.2, lw=0)
    if "statistical_bound" in log and len(known := log.dropna(subset="statistical_bound")):
        ax.plot(known["iteration"], known["statistical_bound"], label="statistical bound", **_SAMPLED)


def _zoom(ax: Axes, log: pd.DataFrame) -> None:
    """On where the bounds end. The first ones can be orders of magnitude away."""
    names = ["lower_bound", "upper_bound", "statistical_bound", "estimate"]
    values = log.reindex(columns=names).dropna(axis=1, how="all")
    if values.empty:
        return
    last = values.ffill().iloc[-1]
    if {"lower_bound", "upper_bound", "statistical_bound"} <= set(values):
        apart = (last[names[:2]] - last["statistical_bound"]).abs()
        if apart.max() > _FAR_OFF * apart.min():  # a hull that cannot close would flatten the rest
            values, last = values.drop(columns=apart.idxmax()), last.drop(apart.idxmax())
    low, high, size = last.min(), last.max(), last.abs().min()
    usual = (values - last).abs().quantile(0.75).max()
    reach = max(high - low, 0.05 * size, min(usual, 0.5 * size or usual))
    bottom, top = max(low - reach, values.min(axis=None)), min(high + reach, values.max(axis=None))
    if top > bottom and np.ptp(ax.get_ylim()) > 2 * (top - bottom):
        ax.set_ylim(bottom - 0.05 * (top - bottom), top + 0.05 * (top - bottom))


def _gaps(log: pd.DataFrame) -> pd.DataFrame:
    """Policy files of versions 1 and 2 have the bounds alone."""
    gaps, ends = log.reindex(columns=["gap", "statistical_gap"]), log[["lower_bound", "upper_bound"]]
    if "gap" not in log:
        lower, upper = ends["lower_bound"], ends["upper_bound"]
        gaps["gap"] = ((upper - lower) / ends.abs().min(axis=1)).where(lower * upper > 0)
    return gaps.replace(np.inf, np.nan).clip(lower=_SMALLEST_GAP)


def _draw_gaps(ax: Axes, log: pd.DataFrame) -> None:
    gaps = _gaps(log)
    if gaps["gap"].notna().any():
        ax.step(log["iteration"], gaps["gap"], color="0.2", label="proved gap", **_STEPS)
    if (is_known := gaps["statistical_gap"].notna()).any():
        ax.plot(
            log["iteration"][is_known], gaps["statistical_gap"][is_known], label="statistical gap", **_SAMPLED
        )
    ax.set_yscale("log")
    finish(ax, "iteration", "relative gap")
