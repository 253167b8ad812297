"""The total costs of several policies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pyomo_drmsp.evaluation.comparison import Comparison
from pyomo_drmsp.evaluation.costs import cost_sign, cvar, path_totals
from pyomo_drmsp.plots.axes import axes_or_new, finish, places_of, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def cost_distributions(
    costs: Comparison | Mapping[Any, pd.DataFrame], *, tail: float | None = None, ax: Axes | None = None
) -> Axes:
    """The cumulative distribution of each policy's totals, from a comparison or from simulations by name.

    A curve ends short of 1 by its share of infeasible paths; in a maximising model it starts above 0.
    With `tail`, only that share of the worst paths is drawn, on a log scale and with its CVaR.
    """
    totals, sense = _totals(costs)
    if tail is not None:
        return _tails(totals, sense, tail, ax)
    ax = axes_or_new(ax)
    for name, values in totals.items():
        known, lost = np.sort(values.dropna()), int(values.isna().sum())
        shares = (np.arange(len(known) + 1) + lost * (sense == "maximize")) / len(values)
        label = plain(name) + (f" ({lost} infeasible)" if lost else "")
        steps = np.concatenate([known[:1], known])
        (line,) = ax.step(steps, shares[: len(steps)], where="post", label=label)
        if not lost:
            ax.axvline(known.mean(), color=line.get_color(), linestyle=":", linewidth=1)
    ax.set_ylim(0, 1.02)
    return finish(ax, f"total {_noun(sense)} (dotted: mean)", "share of paths at or below")


def _tails(totals: dict[Any, pd.Series], sense: str, tail: float, ax: Axes | None) -> Axes:
    if not 0 < tail <= 1:
        raise ValueError(f"tail must be a share above 0 and at most 1, not {tail}.")
    ax, sign = axes_or_new(ax), cost_sign(sense)
    for name, values in totals.items():
        losses, lost = np.sort(sign * values.dropna().to_numpy())[::-1], int(values.isna().sum())
        worst = losses[: max(int(np.ceil(tail * len(values))) - lost, 0)]
        shares = (lost + 1 + np.arange(len(worst))) / len(values)
        style: dict[str, Any] = {"where": "post", "marker": "o", "markersize": 3, "markevery": slice(1)}
        (line,) = ax.step(
            sign * worst, shares, label=plain(name) + f" ({lost} infeasible)" * (lost > 0), **style
        )
        if not lost:
            ax.axvline(sign * cvar(losses, tail), color=line.get_color(), linestyle=":", linewidth=1)
    ax.set(
        ylim=(0.7 / max(map(len, totals.values())), 1.3 * max(tail, 1 / min(map(len, totals.values())))),
        yscale="log",
    )
    across = f"total {_noun(sense)} (dotted: CVaR of the worst {100 * tail:g}%)"
    return finish(ax, across, "share of paths this bad or worse")


def cost_against_radius(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Each radius's held-out mean, with its standard error, and CVaR, from `cross_validate`."""
    if not isinstance(comparison, Comparison):
        raise ValueError(f"Pass what cross_validate returned, not {type(comparison).__name__}.")
    table, ax = comparison.table.replace([np.inf, -np.inf], np.nan), axes_or_new(ax)
    table = table.sort_index() if pd.api.types.is_numeric_dtype(table.index) else table
    places = places_of(ax, table.index)
    ax.errorbar(
        places, table["mean"], table["mean_error"], fmt="o-", capsize=3, label="mean ± standard error"
    )
    ax.plot(places, table["cvar"], "s-", label=f"CVaR of the worst {100 * comparison.tail:g}%")
    ax.axvline(places[table["best"].argmax()], color="0.4", linestyle=":", label="best")
    if (has_failed := table["infeasible"].to_numpy() > 0).any():
        top = np.full(has_failed.sum(), 0.97)
        ax.plot(places[has_failed], top, "kx", transform=ax.get_xaxis_transform(), label="infeasible paths")
        ax.update_datalim(np.column_stack([places, places]), updatey=False)
    return finish(ax, table.index.name, f"out-of-sample {_noun(comparison.sense)}")


def _totals(costs: Any) -> tuple[dict[Any, pd.Series], str]:
    if isinstance(costs, Comparison):
        return dict(costs.costs.items()), costs.sense
    if not (
        isinstance(costs, Mapping) and costs and all(isinstance(s, pd.DataFrame) for s in costs.values())
    ):
        raise ValueError("Pass what compare_policies returned, or simulations by name: {'robust': table}.")
    sense = next(iter(costs.values())).attrs.get("sense", "minimize")
    return {name: path_totals(simulation) for name, simulation in costs.items()}, sense


def _noun(sense: str) -> str:
    return "profit" if sense == "maximize" else "cost"
