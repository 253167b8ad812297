"""How the candidates of a backtest fared, path after path."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pyomo_drmsp.evaluation.comparison import Comparison
from pyomo_drmsp.plots.axes import axes_or_new, finish, places_of, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def backtest(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """The running sum of each candidate's totals less the first one's, which shows when it won or lost.

    A cross marks an infeasible path, which adds nothing, and a dotted line each refit.
    """
    if not isinstance(result, Comparison):
        raise ValueError(f"Pass what backtest returned, not {type(result).__name__}.")
    ax, costs = axes_or_new(ax), result.costs
    places, is_compared = places_of(ax, costs.index.to_flat_index()), costs.shape[1] > 1
    sums = (costs.sub(costs.iloc[:, 0], axis=0) if is_compared else costs).fillna(0.0).cumsum()
    for (name, running), has_failed in zip(sums.items(), costs.isna().to_numpy().T, strict=True):
        (line,) = ax.plot(places, running, marker=".", label=plain(name))
        ax.plot(places[has_failed], running[has_failed], "x", color=line.get_color(), markersize=9)
    refits = costs.index.isin(result.fits["tested_from"]) if hasattr(result, "fits") else []
    for place in [] if all(refits) else places[refits][1:]:
        ax.axvline(place, color="0.6", linestyle=":", linewidth=1)
    noun = "profit" if result.sense == "maximize" else "cost"
    up = f"{noun} so far" + f", less that of {costs.columns[0]}" * is_compared
    return finish(ax, costs.index.name or "path", up)
