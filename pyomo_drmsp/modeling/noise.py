"""Checks each stage's Uncertainty, and edges the stages through their ambiguity regions."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_drmsp.ambiguity import bind
from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.columns import as_rows
from pyomo_drmsp.modeling.components import Uncertainty
from pyomo_drmsp.modeling.params import flatten_params, param_aliases
from pyomo_drmsp.modeling.stage_blocks import NO_STAGE, StageBlocks
from pyomo_drmsp.problem import Edge, Problem


@dataclass
class Noise:
    """One stage's uncertainty; as it is made, that of a deterministic stage."""

    name: str = ""
    params: list[Any] = field(default_factory=list)
    outcomes: Floats = field(default_factory=lambda: np.empty((1, 0)))
    #: One row, or one for each outcome of the stage before.
    nominals: Floats = field(default_factory=lambda: np.ones((1, 1)))
    sample_sizes: list[float | None] = field(default_factory=lambda: [None])
    ambiguity: Any = None
    has_outcomes: bool = True
    has_nominals: bool = True
    #: Those of the Params that only tell outcomes apart.
    markers: list[Any] = field(default_factory=list)


def read_noise(model: Any, stages: StageBlocks, faults: list[str]) -> list[Noise]:
    noises = [Noise() for _ in stages.blocks]
    declared_by: dict[int, str] = {}
    for uncertainty in model.component_objects(Uncertainty, active=True):
        stage = stages.stage_of(uncertainty)
        if stage == NO_STAGE:
            faults.append(f"Uncertainty '{uncertainty.name}' is in no stage. Move it into its stage's block.")
        elif noises[stage].name:
            faults.append(
                f"Stage '{stages.blocks[stage].name}' has two Uncertainty components, '{noises[stage].name}' "
                f"and '{uncertainty.name}'. Give one of them all the Params, with their joint outcomes."
            )
        else:
            noises[stage] = _read(uncertainty, stages.blocks[stage], faults)
            for param in noises[stage].params:
                if id(param) in declared_by:
                    faults.append(
                        f"Param '{param.name}' is declared uncertain twice, by '{declared_by[id(param)]}' "
                        f"and by '{uncertainty.name}'. Give each stage a Param of its own, and list it once."
                    )
                declared_by[id(param)] = uncertainty.name
    return noises


def _read(uncertainty: Uncertainty, block: Any, faults: list[str]) -> Noise:
    noise = Noise(uncertainty.name, ambiguity=uncertainty.ambiguity, has_outcomes=False, has_nominals=False)
    noise.markers = list(uncertainty._markers)
    aliases, count = None, None

    def report(error: ValueError) -> None:
        faults.append(f"Uncertainty '{noise.name}': {error}.")

    try:
        noise.params = flatten_params(uncertainty.params)
        aliases = param_aliases(noise.params, block)
    except ValueError as error:
        report(error)
    try:
        noise.outcomes = as_rows(uncertainty.outcomes, aliases, "outcomes")
        count = len(noise.outcomes)
        if len(bad := np.argwhere(~np.isfinite(noise.outcomes))):
            row, column = bad[0]
            of = "" if aliases is None else f" for '{aliases[column][0]}'"
            raise ValueError(f"row {row} of the outcomes has NaN or an infinite value{of}. Drop or fill it")
        noise.has_outcomes = aliases is not None
    except ValueError as error:
        report(error)
    try:
        noise.nominals = _nominals(uncertainty, count)
        noise.sample_sizes = _sample_sizes(uncertainty.sample_size, len(noise.nominals))
        noise.has_nominals = count is not None
    except ValueError as error:
        report(error)
    return noise


def _nominals(uncertainty: Uncertainty, count: int | None) -> Floats:
    is_markov = uncertainty.transition is not None
    if is_markov and uncertainty.probabilities is not None:
        raise ValueError("it has both probabilities and a transition matrix. Give only one of them")
    given = uncertainty.transition if is_markov else uncertainty.probabilities
    what = "transition probabilities" if is_markov else "probabilities"
    if given is None:
        return np.full((1, count or 1), 1 / (count or 1))
    try:
        rows = np.array(given.toarray() if hasattr(given, "toarray") else given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"the {what} must be numbers, in rows of equal length") from None
    if rows.ndim != 1 + is_markov or not rows.size or count not in (None, rows.shape[-1]):
        each = "one column" if is_markov else "one"
        raise ValueError(
            f"the {what} have the shape {rows.shape}, but need {each} for each of {count} outcomes"
        )
    rows = np.atleast_2d(rows)
    for k, row in enumerate(rows):
        where = f" in row {k}" if is_markov else ""
        if not (row >= 0).all():
            raise ValueError(
                f"the {what}{where} must not be negative or NaN, but one is {row[~(row >= 0)][0]}"
            )
        if abs(row.sum() - 1) > 1e-6:
            raise ValueError(f"the {what}{where} sum to {row.sum():.9g}, not to 1. Divide them by their sum")
    return rows / rows.sum(axis=1, keepdims=True)


def _sample_sizes(given: Any, rows: int) -> list[float | None]:
    if given is None:
        return [None] * rows
    try:
        sizes = np.broadcast_to(np.array(given, dtype=float), (rows,))
    except (TypeError, ValueError):
        raise ValueError("sample_size must be a number, or one number for each transition row") from None
    if not (sizes > 0).all():
        raise ValueError(f"sample_size must be positive, not {given}")
    return list(sizes.tolist())


def connect_stages(
    stages: StageBlocks, noises: list[Noise], faults: list[str]
) -> tuple[list[Edge], list[Ints]]:
    """The edges, and for each stage the node that each of its outcomes leads to."""
    targets = [*range(len(stages)), *([] if stages.repeat_from is None else [stages.repeat_from])]
    edges, node_of = [], [np.zeros(len(noise.outcomes), dtype=np.int64) for noise in [Noise(), *noises]]
    discounts = [1.0, *stages.discounts]
    for edge, target in enumerate(targets):
        noise, source = noises[target], noises[edge - 1] if edge else Noise()
        if not noise.has_nominals:
            continue
        try:
            if len(noise.nominals) not in (1, len(source.outcomes)) and source.has_outcomes:
                before = f"'{stages.blocks[edge - 1].name}'" if edge else "the start"
                raise ValueError(
                    f"the transition matrix has {len(noise.nominals)} rows, but needs one for each outcome "
                    f"of {before}, which has {len(source.outcomes)}"
                )
            kept, groups = _distinct_rows(noise)
            node_of[edge] = node_of[edge] if len(kept) == 1 else groups
            sizes = [noise.sample_sizes[row] for row in kept]
            regions = bind(noise.ambiguity, noise.nominals[kept], noise.outcomes, sizes)
            edges.append(Edge(target, regions, np.zeros(len(regions), dtype=bool), discounts[edge]))
        except ValueError as error:
            faults.append(f"Uncertainty '{noise.name}': {str(error).rstrip('.')}.")
    if not faults:
        _mark_live_nodes(edges, node_of)
    return edges, node_of[1:]


def _distinct_rows(noise: Noise) -> tuple[list[int], Ints]:
    first_row: dict[tuple[bytes, float | None], int] = {}
    keys = zip((row.tobytes() for row in noise.nominals + 0.0), noise.sample_sizes, strict=True)
    leaders = [first_row.setdefault(key, row) for row, key in enumerate(keys)]
    kept = list(first_row.values())
    return kept, np.searchsorted(kept, leaders)


def _mark_live_nodes(edges: list[Edge], node_of: list[Ints]) -> None:
    edges[0].live[0] = True
    pending = [(0, 0)]
    while pending:
        edge, node = pending.pop()
        following = Problem.edge_after(edges[edge].target)
        if following < len(edges):
            reached = np.unique(node_of[following][edges[edge].regions[node].support])
            pending += [(following, new) for new in reached[~edges[following].live[reached]].tolist()]
            edges[following].live[reached] = True
