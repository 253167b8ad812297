"""Estimate a Markov chain, with its own outcomes at each stage, from historical paths."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.cautions import warn
from pyomo_drmsp.data.path_tables import PIVOT, as_array, successions
from pyomo_drmsp.modeling.discretize import NOTABLE_LOSS, grouped, lost_variance

if TYPE_CHECKING:
    from pyomo_drmsp.modeling.components import Uncertainty


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """An estimated chain. Each attribute has one entry a stage, counted from 0.

    Attributes:
        outcomes: one row an outcome, one column a series.
        probabilities: the share of the paths in each outcome.
        transition: from the stage before's outcomes (rows) to this stage's. At the first stage it is None,
            or from the last stage if the chain wraps.
        sample_size: the number of paths behind each transition row, or all of them where there is none.
    """

    outcomes: tuple[Floats, ...]
    probabilities: tuple[Floats, ...]
    transition: tuple[Floats | None, ...]
    sample_size: tuple[int | Ints, ...]
    _path_count: int | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.outcomes)

    def uncertainty(self, position: int, params: Any, ambiguity: Any = None) -> Uncertainty:
        """Return the `Uncertainty` that sets `params` at the chain's stage `position`, counted from 0.

        If the chain wraps, the positions count on: of twelve months, 12 is the January after December.
        """
        from pyomo_drmsp.modeling.components import Uncertainty

        if position < 0 or (position >= len(self) and self.transition[0] is None):
            raise IndexError(
                f"the chain's stages are at positions 0 to {len(self) - 1}, not {position}; "
                "to count on into the next year, estimate it with wrap=True"
            )
        stage = position % len(self)
        if position > 0:
            transition, size = self.transition[stage], self.sample_size[stage]
            return Uncertainty(params, self.outcomes[stage], None, ambiguity, transition, size)
        declared = _model_components(params, Uncertainty)
        if len(self) > 1 and any(each.outcomes is self.outcomes[-1] for each in declared):
            warn(
                "Position 0 starts the chain afresh, so this stage forgets the chain's last one. To link "
                f"them, estimate it with wrap=True, and count on: position {len(self)}, not 0."
            )
        size = self.sample_size[0] if self._path_count is None else self._path_count
        return Uncertainty(params, self.outcomes[0], self.probabilities[0], ambiguity, None, size)


def estimate_chain(
    paths: ArrayLike | pd.DataFrame, bins: int = 5, seed: int = 0, *, wrap: bool = False
) -> MarkovChain:
    """Group each stage's values into at most `bins` outcomes, and count the moves between them.

    Args:
        paths: (path × stage) or (path × stage × series), such as a year-by-month table. A DataFrame of
            several series has two column levels, the stage and then the series. Paths with missing
            values are left out with a warning.
        bins: the most outcomes that a stage gets.
        seed: fixes the clustering of several series.
        wrap: whether each path runs on into the next, as December does into January.
    """
    values = as_array(paths)
    is_complete = _complete_paths(values)
    before, after = successions(paths, values) if wrap else (None, None)
    values = values[is_complete]
    if values.shape[1] == 1 and not wrap:
        warn(
            f"The history is taken as {len(values):,} paths of one stage, so the chain has no transitions. "
            f"If it is a series over time: {PIVOT.lower()}."
        )
    outcomes, labels = zip(*(grouped(stage, bins, seed) for stage in values.swapaxes(0, 1)), strict=True)
    if (lost := max(map(lost_variance, values.swapaxes(0, 1), outcomes, labels))) > NOTABLE_LOSS:
        warn(
            f"The chain's outcomes for {values.shape[2]} series lose up to {lost:.0%} of a stage's variance "
            "in the worst direction, so costs and risks will look too low. estimate_ar keeps it."
        )
    visits = [np.bincount(members) for members in labels]
    probabilities = tuple(counts / len(values) for counts in visits)
    transition = list(map(_transition, labels[:-1], labels[1:], visits[:-1], probabilities[1:]))
    if before is None or after is None:
        return MarkovChain(outcomes, probabilities, (None, *transition), (len(values), *visits[:-1]))
    is_linked, place = is_complete[before] & is_complete[after], np.cumsum(is_complete) - 1
    if not is_linked.any():
        raise ValueError("wrap=True needs two complete paths of which one follows the other")
    last, first = labels[-1][place[before[is_linked]]], labels[0][place[after[is_linked]]]
    seen = np.bincount(last, minlength=len(outcomes[-1]))
    transition.insert(0, _transition(last, first, seen, probabilities[0]))
    sizes = (np.maximum(seen, 1), *visits[:-1])
    return MarkovChain(outcomes, probabilities, tuple(transition), sizes, len(values))


def _model_components(params: Any, ctype: type) -> list[Any]:
    """Those that the Params' model has so far."""
    param: Any = params[0] if isinstance(params, list | tuple) and params else params
    model = param.model() if hasattr(param, "model") else None
    return [] if model is None else list(model.component_objects(ctype))


def _complete_paths(values: Floats) -> Flags:
    incomplete = np.asarray(np.isnan(values).any(axis=(1, 2)))
    if incomplete.all():
        raise ValueError(f"all {len(values)} paths have missing values")
    if incomplete.any():
        warn(f"left out {incomplete.sum()} of {len(values)} paths with missing values")
    return ~incomplete


def _transition(before: Ints, after: Ints, seen: Ints, shares: Floats) -> Floats:
    """An outcome that nothing was seen to follow, as may be the last year's, leads on by the `shares`."""
    moves = np.zeros((len(seen), len(shares)))
    np.add.at(moves, (before, after), 1)
    return np.where(seen[:, None] > 0, moves / np.maximum(seen, 1)[:, None], shares)
