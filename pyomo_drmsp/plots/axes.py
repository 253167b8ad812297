"""What all plots share: the axes, their labels and their ticks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 13


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(7, 4), layout="constrained")[1]


def plain(name: Any) -> str:
    """Matplotlib reads text between dollars as a formula, and hides a label that starts with `_`."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def finish(ax: Axes, across: Any, up: Any) -> Axes:
    ax.set(xlabel=plain(across), ylabel=plain(up), axisbelow=True)
    ax.grid(alpha=0.25)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def places_of(ax: Axes, labels: pd.Index) -> np.ndarray:
    """Rising numbers stand at their values, and any other labels in their order."""
    if not (pd.api.types.is_numeric_dtype(labels) and labels.is_monotonic_increasing):
        return named_places(ax, list(labels))
    if pd.api.types.is_integer_dtype(labels):
        ax.locator_params(axis="x", integer=True)
    return labels.to_numpy(float)


def named_places(ax: Axes, names: Sequence[Any], places: np.ndarray | None = None) -> np.ndarray:
    places, every = np.arange(len(names)) if places is None else places, -(-len(names) // _MOST_TICKS)
    texts = [plain(str(name).removesuffix(" 00:00:00")) for name in names[::every]]
    is_crowded = max(map(len, texts)) * len(texts) > 60
    ax.set_xticks(places[::every], texts, rotation=40 * is_crowded, ha="right" if is_crowded else "center")
    return places
