"""A simulated column over time."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import suggestion
from pyomo_drmsp.plots.axes import axes_or_new, finish, named_places, places_of, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fan(
    simulation: pd.DataFrame,
    variable: str,
    *,
    bands: Iterable[float] = (0.5, 0.8, 0.98),
    label: str | None = None,
    paths: int | Iterable[Hashable] = 0,
    ax: Axes | None = None,
) -> Axes:
    """A simulated column's median by stage, in bands that hold these central shares of the paths.

    A colon marks the index that counts the periods inside a stage, as in `level[lake,:]`. They are then drawn
    along one time axis. `paths` are drawn singly over the fan: so many of the first, or those listed.
    """
    (name, columns), shares = _columns(simulation, variable), sorted(bands)
    if not all(0 < share <= 1 for share in shares):
        raise ValueError(f"bands must be shares above 0 and at most 1, not {shares}.")
    time, chosen = "step" if "step" in simulation else "stage", _chosen(simulation, paths)
    codes, labels = pd.factorize(simulation[time])
    values, ax = simulation[columns].astype(float), axes_or_new(ax)
    by_stage = values.groupby(codes)
    # By stage and period, whether there is such a one.
    exists = (by_stage.count().to_numpy() > 0) | (len(columns) == 1)
    places = places_of(ax, labels) if len(columns) == 1 else _period_places(ax, labels, exists)

    def in_time(table: pd.DataFrame) -> Floats:
        return np.asarray(table.reindex(range(len(labels))).to_numpy()[exists])

    (line,) = ax.plot(places, in_time(by_stage.median()), label=plain("median" if label is None else label))
    for rank, share in enumerate(shares):
        low, high = (in_time(by_stage.quantile((1 + side * share) / 2)) for side in (-1, 1))
        legend = f"{100 * share:g}% of paths" if label is None else None
        ax.fill_between(places, low, high, color=line.get_color(), alpha=0.3 * 0.7**rank, lw=0, label=legend)
    if "feasible" in simulation and (lost := simulation["path"][~simulation["feasible"]].nunique()):
        line.set_label(f"{line.get_label()} ({lost} infeasible paths end early)")
    for path in chosen:
        rows = (simulation["path"] == path).to_numpy()
        style: dict[str, Any] = (
            {"label": plain(f"path {path}")} if len(chosen) <= 6 else {"color": "0.2", "alpha": 0.5}
        )
        ax.plot(places, in_time(values[rows].groupby(codes[rows]).first()), linewidth=0.8, **style)
    return finish(ax, time, name)


def _period_places(ax: Axes, labels: pd.Index, exists: np.ndarray) -> np.ndarray:
    """Periods are evenly spaced, and a stage's tick stands at its first."""
    counts = exists.sum(axis=1)
    if counts.any():
        named_places(ax, list(labels[counts > 0]), (counts.cumsum() - counts)[counts > 0])
    return np.arange(counts.sum())


def _chosen(simulation: pd.DataFrame, paths: Any) -> list[Hashable]:
    known = simulation["path"].drop_duplicates().tolist()
    if isinstance(paths, Integral):
        if not 0 <= int(paths) <= len(known):
            raise ValueError(
                f"paths={paths} is no count up to {len(known)}. To name a path, pass paths=[{paths}]."
            )
        return list(known[: int(paths)])
    by_text, wanted = {str(path): path for path in known}, [paths] if isinstance(paths, str) else list(paths)
    for path in wanted:
        if str(path) not in by_text:
            raise ValueError(f"The simulation has no path {path!r}. {suggestion(path, known)}")
    return [by_text[str(path)] for path in wanted]


def _columns(simulation: pd.DataFrame, variable: str) -> tuple[str, list[str]]:
    """The axis's name, and one column for each period. An indexed Var with one element needs no index."""
    if (
        not isinstance(simulation, pd.DataFrame)
        or not {"path", "stage"} <= set(simulation)
        or simulation.empty
    ):
        raise ValueError("Pass a simulation's table, with its columns 'path' and 'stage'.")
    elements = [name for name in simulation if str(name).startswith(f"{variable}[")]
    for name in [variable, *elements * (len(elements) == 1)]:
        if name in simulation:
            return name, [name]
    if elements:
        periods = re.sub(r"[^\[,]*\]$", ":]", elements[0])
        raise ValueError(
            f"'{variable}' has several elements. Choose one, such as '{elements[0]}'; or, if an index counts "
            f"the periods of a stage, put a colon in its place: '{periods}'."
        )
    if found := _periods(simulation, str(variable)):
        return variable, found
    raise ValueError(
        f"The simulation has no column '{variable}'. Record it when simulating. "
        + suggestion(variable, simulation)
    )


def _periods(simulation: pd.DataFrame, variable: str) -> list[str]:
    """In the order of their numbers, or else of the table."""
    parts = re.split(r"(?<=[\[,]):(?=[\],])", re.sub(r",\s+", ",", variable))
    pattern = re.compile(r"([^,\]]+)".join(map(re.escape, parts)))
    found = {
        name: match[1] for name in simulation if len(parts) == 2 and (match := pattern.fullmatch(str(name)))
    }
    is_numbered = all(re.fullmatch(r"-?\d+", index) for index in found.values())
    return sorted(found, key=lambda name: int(found[name])) if is_numbered else list(found)
