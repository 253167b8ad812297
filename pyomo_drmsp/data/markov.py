"""Estimate a Markov chain, with its own outcomes at each stage, from historical paths."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.cautions import warn
from pyomo_drmsp.data.unpivoted import PIVOT, check_pivoted
from pyomo_drmsp.modeling.discretize import discretize

if TYPE_CHECKING:
    from pyomo_drmsp.modeling.components import Uncertainty


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """An estimated chain. Each attribute has one entry a stage, counted from 0.

    Attributes:
        outcomes: one row an outcome, one column a series.
        probabilities: the share of the paths in each outcome.
        transition: from the stage before's outcomes (rows) to this stage's; None at the first stage.
        sample_size: the number of paths at the first stage, later the number behind each transition row.
    """

    outcomes: tuple[Floats, ...]
    probabilities: tuple[Floats, ...]
    transition: tuple[Floats | None, ...]
    sample_size: tuple[int | Ints, ...]

    def __len__(self) -> int:
        return len(self.outcomes)

    def uncertainty(self, position: int, params: Any, ambiguity: Any = None) -> Uncertainty:
        """Return the `Uncertainty` that sets `params` at the chain's stage `position`, counted from 0."""
        from pyomo_drmsp.modeling.components import Uncertainty

        if not 0 <= position < len(self):
            raise IndexError(f"the chain's stages are at positions 0 to {len(self) - 1}, not {position}")
        return Uncertainty(
            params,
            self.outcomes[position],
            probabilities=self.probabilities[0] if position == 0 else None,
            transition=self.transition[position],
            ambiguity=ambiguity,
            sample_size=self.sample_size[position],
        )


def estimate_chain(paths: ArrayLike | pd.DataFrame, bins: int = 5, seed: int = 0) -> MarkovChain:
    """Group each stage's values into at most `bins` outcomes, and count the moves between them.

    `paths` is (path × stage) or (path × stage × series), such as a year-by-month table. A DataFrame of
    several series has two column levels, the stage and then the series. `seed` fixes their clustering.
    Paths with missing values are left out with a warning.
    """
    if isinstance(paths, pd.DataFrame | pd.Series):
        check_pivoted(pd.DataFrame(paths))
    values = _complete_paths(_as_array(paths))
    if values.shape[1] == 1:
        warn(
            f"The history is taken as {len(values):,} paths of one stage, so the chain has no transitions. "
            f"If it is a series over time: {PIVOT.lower()}."
        )
    stages = [discretize(values[:, stage], bins, seed=seed) for stage in range(values.shape[1])]
    labels = [members for _, members in stages]
    visits = [np.bincount(members) for members in labels]
    return MarkovChain(
        outcomes=tuple(outcomes for outcomes, _ in stages),
        probabilities=tuple(counts / len(values) for counts in visits),
        transition=(None, *map(_transition, labels[:-1], labels[1:])),
        sample_size=(len(values), *visits[:-1]),
    )


def _as_array(paths: ArrayLike | pd.DataFrame) -> Floats:
    try:
        values = _frame_values(paths) if isinstance(paths, pd.DataFrame) else np.asarray(paths, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"paths must be numbers, and all equally long: {error}") from error
    if values.ndim not in (2, 3) or values.size == 0:
        raise ValueError(
            f"paths must be (path × stage) or (path × stage × series), not empty; got shape {values.shape}"
        )
    if np.isinf(values).any():
        raise ValueError("paths must not hold infinite values")
    return np.atleast_3d(values)


def _frame_values(frame: pd.DataFrame) -> Floats:
    if frame.columns.nlevels == 1:
        return frame.to_numpy(dtype=float, na_value=np.nan)
    stages, series = frame.columns.unique(0), frame.columns.unique(1)
    if frame.columns.nlevels > 2 or frame.shape[1] != len(stages) * len(series):
        raise ValueError("the columns must be every pair of (stage, series)")
    ordered = frame[pd.MultiIndex.from_product([stages, series])]
    return ordered.to_numpy(dtype=float, na_value=np.nan).reshape(len(frame), len(stages), len(series))


def _complete_paths(values: Floats) -> Floats:
    incomplete = np.isnan(values).any(axis=(1, 2))
    if incomplete.all():
        raise ValueError(f"all {len(values)} paths have missing values")
    if incomplete.any():
        warnings.warn(f"left out {incomplete.sum()} of {len(values)} paths with missing values", stacklevel=3)
    return values[~incomplete]


def _transition(before: Ints, after: Ints) -> Floats:
    moves = np.zeros((before.max() + 1, after.max() + 1))
    np.add.at(moves, (before, after), 1)
    return moves / moves.sum(axis=1, keepdims=True)
