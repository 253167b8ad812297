"""What a state is worth, and what the adversary does there."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import suggestion
from pyomo_drmsp.evaluation.costs import cost_sign
from pyomo_drmsp.plots.axes import axes_or_new, finish, named_places, plain
from pyomo_drmsp.policy import Policy
from pyomo_drmsp.policy.states import state_name
from pyomo_drmsp.progress_bar import progress_bar

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def water_values(
    policy: Policy,
    stages: Any,
    variable: str,
    levels: Iterable[float],
    *,
    state: Mapping[Any, float] | None = None,
    outcome: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """What one more unit of a state is worth at each level, at the end of a stage or of a list of them.

    In a convex model with a proved bound, a band shows what the cuts and the hulls leave open of that.
    `state` fixes the other states, and `outcome` is as in `Policy.cost_to_go`.
    """
    chosen, places = list(stages) if isinstance(stages, list | range) else [stages], np.unique(list(levels))
    others, found = {} if state is None else dict(state), np.empty((len(chosen), len(places), 3))
    with progress_bar(len(chosen) * len(places), "valuing states") as report:
        for row, column in np.ndindex(found.shape[:2]):
            name = state_name(policy._model.problem, chosen[row], variable)
            each = policy.cost_to_go(chosen[row], {**others, name: places[column]}, outcome)
            if name not in each.slopes:
                raise ValueError(f"'{variable}' is no state. {suggestion(variable, each.slopes.index)}")
            found[row, column] = each.slopes[name], each.value, each.hull_value
            report(1)
    ax, bands = axes_or_new(ax), []
    for stage, numbers in zip(chosen, cost_sign(policy.sense) * found, strict=True):
        slopes, below, above = numbers.T
        (line,) = ax.plot(places, -slopes, label=plain(f"after stage {stage}"))
        if not policy._model.problem.is_mip and np.isfinite(above).any() and len(places) > 2:
            bands.append((line.get_color(), -_slope_range(places, below, above)))
    _draw_bands(ax, places, bands)
    return finish(ax, variable, "value of one more unit")


def _slope_range(x: Floats, below: Floats, above: Floats) -> Floats:
    """The least and the greatest slope at each x of a convex function that lies between the two.

    For y < x < z:  (below(x) − above(y)) / (x − y)  ≤  slope(x)  ≤  (above(z) − below(x)) / (z − x).
    """
    distances = x - x[:, None]
    with np.errstate(all="ignore"):
        secants = (above - below[:, None]) / distances
    is_known = np.isfinite(secants)
    least = secants.max(axis=1, where=is_known & (distances < 0), initial=-np.inf)
    most = secants.min(axis=1, where=is_known & (distances > 0), initial=np.inf)
    return np.where(np.isfinite(below), [least, most], np.nan)


def _draw_bands(ax: Axes, places: Floats, bands: list[tuple[Any, Floats]]) -> None:
    """An open side runs off the axes. Each end of the range has one, which would say nothing."""
    if not bands:
        return
    bottom, top = ax.get_ylim()
    ends = np.hstack([band[:, 1:-1].ravel() for _, band in bands])
    ends = ends[np.isfinite(ends)].clip(2 * bottom - top, 2 * top - bottom)
    bottom, top = ends.min(initial=bottom), ends.max(initial=top)
    for k, (color, band) in enumerate(bands):
        label = "range that the bounds leave" if k == 0 else None
        ax.fill_between(
            places[1:-1], *band[:, 1:-1].clip(bottom, top), color=color, alpha=0.2, lw=0, label=label
        )
    ax.set_ylim(bottom, top)


def worst_case(
    policy: Policy,
    stage: Hashable,
    state: Mapping[Any, float],
    *,
    outcome: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The next stage's worst-case distribution beside its reference, if `stage` ends in `state`."""
    found = policy.cost_to_go(stage, state, outcome)
    if found.outcomes.empty:
        raise ValueError(f"No uncertain stage follows stage {stage!r}.")
    order, names, axis_name = found.outcomes.index, found.outcomes.index, "outcome"
    if found.outcomes.shape[1] == 1:
        values = found.outcomes.iloc[:, 0].sort_values(kind="stable")
        order, names, axis_name = values.index, values.map("{:,.6g}".format), values.name
    ax = axes_or_new(ax)
    places = named_places(ax, list(names))
    ax.bar(places - 0.2, found.reference[order], 0.4, label="reference")
    ax.bar(places + 0.2, found.worst_case[order], 0.4, label="worst case")
    return finish(ax, axis_name, "probability")
