"""The two components that a model declares. They only hold data; `analysis` checks it all at once."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Hashable, Sequence
from statistics import NormalDist
from typing import Any, TextIO

import numpy as np
import pandas as pd
from pyomo.core.base.component import Component, ComponentBase, ModelComponentFactory

from pyomo_drmsp.ambiguity import LInf
from pyomo_drmsp.cautions import listed, warn_once
from pyomo_drmsp.columns import as_rows
from pyomo_drmsp.errors import ModelError
from pyomo_drmsp.modeling import declared
from pyomo_drmsp.modeling.discretize import discretize
from pyomo_drmsp.modeling.distributions import is_distribution, outcomes_of
from pyomo_drmsp.modeling.params import flatten_params, param_aliases
from pyomo_drmsp.modeling.time.periods import Periods

_PAPER_SET = LInf(confidence=0.95)


class _Declaration(Component):
    def __init__(self, ctype: type, doc: str | None) -> None:
        super().__init__(ctype=ctype, doc=doc)

    def construct(self, data: Any = None) -> None:
        self._constructed = True

    def _summary(self) -> str:
        raise NotImplementedError

    def pprint(
        self, ostream: TextIO | None = None, verbose: bool = False, prefix: str = "", sort: Any = None
    ) -> None:
        (ostream or sys.stdout).write(f"{prefix}{self.local_name} : {self._summary()}\n")


@ModelComponentFactory.register("The stages of a multistage model: its periods of time, or its blocks.")
class Stages(_Declaration):
    """Declares the stages, by `time` or by `blocks`.

    Args:
        blocks: an indexed Block, or a list of blocks.
        discount: the factor between a stage's cost and the next one's, or a function of the stage.
        repeat_from: the stage that follows the last one, for an infinite horizon.
        time: the Set of periods by which the Vars are indexed, or a list of Sets that all mean time.
        stage_of: a function or a dict from a period to its stage. By default each period is a stage.
        uncertainty: a function or a dict from a stage to its Uncertainty, to a list of them, or to None.
        decide_before: Vars, or their names, that are chosen before their stage's outcome is seen.
        placement: for a Var whose time misleads, a function from its index to its stage.
    """

    def __init__(
        self,
        blocks: Any = None,
        discount: Any = 1.0,
        repeat_from: Any = None,
        *,
        time: Any = None,
        stage_of: Any = None,
        uncertainty: Any = None,
        decide_before: Any = (),
        placement: Any = None,
        doc: str | None = None,
    ) -> None:
        super().__init__(Stages, doc)
        if (blocks is None) == (time is None):
            raise TypeError("Stages takes either blocks or time=, as in Stages(m.week) or Stages(time=m.T).")
        if time is None and (stage_of is not None or placement is not None):
            raise TypeError(
                "stage_of= and placement= go with time=. With blocks, a Var's block is its stage."
            )
        self.blocks = blocks if isinstance(blocks, Component) or not np.iterable(blocks) else list(blocks)
        self.discount = discount
        self.repeat_from = repeat_from
        self.time = time
        self.decide_before = declared.as_list(decide_before)
        self._rules: Any = stage_of, uncertainty, placement
        # What the rules give.
        self.periods: Periods | None = None
        self.uncertainties: list[tuple[Hashable, Any]] = []
        self.failed_lookups: dict[Hashable, str] = {}
        self.placement: list[tuple[Any, Hashable]] = []

    def construct(self, data: Any = None) -> None:
        if self._constructed:
            return
        (stage_of, uncertainty, placement), model = self._rules, self.parent_block()
        if self.time is not None:
            try:
                self.periods = Periods(self.time, stage_of, model)
            except ValueError as error:
                raise ModelError([f"'{self.name}' {error}."]) from None
            labels = self.periods.labels
            ends = [labels[k] for k in (0, -1) if self.periods.stages.count(self.periods.stages[k]) == 1]
            self.placement = declared.placed_variables(placement, model)
        elif uncertainty is not None:
            labels, ends = declared.block_labels(declared.listed_blocks(self.blocks, self.name)), []
        if uncertainty is not None:
            found = declared.uncertainties_by_stage(uncertainty, labels, model, ends)
            self.uncertainties, self.failed_lookups = found
        self._rules, self._constructed = None, True

    def _summary(self) -> str:
        kind, given = ("Blocks", self.blocks) if self.time is None else ("Time", self.time)
        names = ", ".join(map(str, given)) if isinstance(given, list) else str(given)
        return f"{kind}={names}, Discount={self.discount}, RepeatFrom={self.repeat_from}"


@ModelComponentFactory.register("The outcomes of a stage's uncertain Params, and how far to trust them.")
class Uncertainty(_Declaration):
    """Declares a stage's outcomes. Give it to `Stages`, or put it in the stage's block.

    Args:
        params: a mutable Param, scalar or indexed, or a list of them. A fixed Var counts as one.
        outcomes: one row an outcome, one column a Param. A DataFrame is matched by its labels.
            A frozen SciPy distribution is cut into outcomes that keep its mean.
        probabilities: the reference distribution; uniform by default.
        ambiguity: the set of distributions around the reference; None is risk-neutral.
        transition: the reference distribution after each outcome of the stage before, one a row.
        sample_size: how many observations the reference rests on; or one number for each row.
        bins: the most outcomes that a distribution is cut into.
    """

    #: Params that a model file's reader added only to tell outcomes apart.
    _markers: Sequence[Any] = ()

    def __init__(
        self,
        params: Any,
        outcomes: Any,
        probabilities: Any = None,
        ambiguity: Any = None,
        transition: Any = None,
        sample_size: Any = None,
        *,
        bins: int = 12,
        doc: str | None = None,
    ) -> None:
        super().__init__(Uncertainty, doc)
        self.params = params if isinstance(params, Component) or not np.iterable(params) else list(params)
        if is_distribution(outcomes):
            try:
                if probabilities is not None or transition is not None:
                    raise ValueError("a distribution has its own probabilities. Leave the others out")
                outcomes, probabilities = outcomes_of(outcomes, bins)
            except ValueError as error:
                raise ValueError(
                    f"Uncertainty for {listed(declared.as_list(self.params))}: {error}."
                ) from None
        self.outcomes = outcomes
        self.probabilities = probabilities
        self.ambiguity = ambiguity
        self.transition = transition
        self.sample_size = sample_size

    @classmethod
    def from_samples(
        cls,
        params: Any,
        samples: Any,
        bins: int | None = 12,
        support: Any = None,
        ambiguity: Any = _PAPER_SET,
        *,
        keep: str = "mean",
    ) -> Uncertainty:
        """Build the outcomes and their reference distribution from observations, one a row.

        The samples are grouped into at most `bins` outcomes that keep their mean. With `support`, those
        are the outcomes and each sample counts to the nearest. Rows with missing values are left out.
        Several series need `keep="covariance"`, which takes more outcomes where `bins` are too few, or
        `bins=None`, the samples themselves. Choose `ambiguity`: the default is very cautious, and warns.
        """
        uncertainty = cls(params, None, ambiguity=ambiguity)
        subject = " and ".join(map(str, params if isinstance(params, list | tuple) else [params]))
        model = _model_of(uncertainty.params)
        try:
            aliases = _aliases_if_constructed(uncertainty.params)
            rows = _complete_rows(as_rows(samples, aliases, "samples"), subject)
            fixed = None if support is None else as_rows(support, aliases, "support")
            uncertainty.outcomes, member_of = discretize(rows, bins, fixed, keep=keep, model=model)
        except ValueError as error:
            raise ValueError(f"Uncertainty.from_samples for {subject}: {error}") from None
        uncertainty.probabilities = np.bincount(member_of, minlength=len(uncertainty.outcomes)) / len(rows)
        uncertainty.sample_size = len(rows)
        if ambiguity is _PAPER_SET and len(uncertainty.outcomes) > 1:
            warn_once(model, "default radius", _default_radius(subject, uncertainty.probabilities, len(rows)))
        if aliases is None and isinstance(samples, pd.DataFrame):
            uncertainty.outcomes = pd.DataFrame(uncertainty.outcomes, columns=samples.columns)
        return uncertainty

    def _summary(self) -> str:
        names = ", ".join(map(str, self.params)) if isinstance(self.params, list) else str(self.params)
        count = len(self.outcomes) if hasattr(self.outcomes, "__len__") else 1
        return f"Params={names}, Outcomes={count}, Ambiguity={self.ambiguity}"


def _model_of(params: Any) -> Any:
    parts = declared.as_list(params)
    return next((each.model() for each in parts if isinstance(each, ComponentBase)), None)


def _default_radius(subject: str, shares: np.ndarray, count: int) -> str:
    radius = NormalDist().inv_cdf(0.975) * np.sqrt((shares * (1 - shares)).max() / count)
    return (
        f"from_samples has no ambiguity=, so it takes LInf(confidence=0.95): a radius of {radius:.2g} around "
        f"each probability of {subject}, from {count} samples. Over many stages that can cost far more than "
        "it protects. Pass ambiguity=None, or a small set such as LInf(0.01), and compare them with "
        "dr.backtest. To keep this one, pass it."
    )


def _aliases_if_constructed(params: Any) -> list[list[Any]] | None:
    """None if the Params are abstract or faulty, which the analysis deals with later."""
    try:
        return param_aliases(flatten_params(params))
    except (ValueError, RuntimeError):
        return None


def _complete_rows(rows: np.ndarray, subject: str) -> np.ndarray:
    complete = ~np.isnan(rows).any(axis=1)
    if not complete.any():
        raise ValueError("no sample is complete: every row has a missing value")
    if not complete.all():
        message = f"{(~complete).sum()} of {len(rows)} samples of {subject} have missing values: left out"
        warnings.warn(message, stacklevel=3)
    return rows[complete]
