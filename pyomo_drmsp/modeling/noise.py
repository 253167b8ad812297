"""Checks each stage's Uncertainty, and edges the stages through their ambiguity regions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_drmsp.ambiguity import bind
from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.columns import as_rows
from pyomo_drmsp.modeling.components import Uncertainty
from pyomo_drmsp.modeling.discretize import nearest
from pyomo_drmsp.modeling.joint import Noise, combinations, joint, joint_reference
from pyomo_drmsp.modeling.layout import Layout
from pyomo_drmsp.modeling.params import flatten_params, param_aliases
from pyomo_drmsp.problem import Edge, Problem


def read_noise(stages: Layout, faults: list[str]) -> list[Noise]:
    factors: list[list[Noise]] = [[] for _ in stages.blocks]
    declared_by: dict[int, str] = {}
    for stage, uncertainty, name in stages.uncertainties:
        factors[stage].append(_read(uncertainty, name, stages.blocks[stage], faults))
        for param in factors[stage][-1].params:
            if id(param) in declared_by:
                faults.append(
                    f"Param '{param.name}' is declared uncertain twice, by '{declared_by[id(param)]}' "
                    f"and by '{name}'. Give each stage a Param of its own, and list it once."
                )
            declared_by[id(param)] = name
    noises = []
    for own in factors:
        try:
            noise = joint(own)
        except ValueError as error:
            faults.append(f"{error}.")
            params = [param for each in own for param in each.params]
            noise = Noise(own[0].name, params, has_outcomes=False, has_nominals=False)
        noises.append(replace(noise, factors=own))
    return noises


def _read(uncertainty: Uncertainty, name: str, block: Any, faults: list[str]) -> Noise:
    noise = Noise(name, ambiguity=uncertainty.ambiguity, has_outcomes=False, has_nominals=False)
    noise.markers = list(uncertainty._markers)
    aliases, count = None, None

    def report(error: ValueError) -> None:
        faults.append(f"Uncertainty '{noise.name}': {error}.")

    try:
        noise.params = flatten_params(uncertainty.params, block.model())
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


def connect_stages(stages: Layout, noises: list[Noise], faults: list[str]) -> tuple[list[Edge], list[Ints]]:
    """The edges, and for each stage the node that each of its outcomes leads to."""
    targets = [*range(len(stages)), *([] if stages.repeat_from is None else [stages.repeat_from])]
    edges, node_of = [], [np.zeros(len(noise.outcomes), dtype=np.int64) for noise in [Noise(), *noises]]
    discounts = [1.0, *stages.discounts]
    for edge, target in enumerate(targets):
        noise = noises[target]
        if not noise.has_nominals or (edge and not noises[edge - 1].has_outcomes and _is_markov(noise)):
            continue
        try:
            if noise.factors:
                rows = [_rows_after(stages, noises, edge, target, each) for each in noise.factors]
                nominals, sample_sizes = joint_reference(noise.factors, rows)
                noise = replace(noise, nominals=nominals, sample_sizes=sample_sizes)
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


def _is_markov(noise: Noise) -> bool:
    return any(len(each.nominals) > 1 for each in noise.factors)


def _rows_after(stages: Layout, noises: list[Noise], edge: int, target: int, factor: Noise) -> Ints:
    """The factor's row after each outcome of the stage before; only one if that makes no difference."""
    source, count = noises[edge - 1] if edge else Noise(), len(factor.nominals)
    if count in (1, len(source.outcomes)):
        return np.arange(count)
    if (k := _predecessor(stages, source, edge - 1, target, factor)) is not None:
        return np.array(combinations(source.factors)[k])
    advice = ""
    if edge and all(len(each.outcomes) == 1 for each in noises[:edge]):
        # A known start enters the chain at the outcome nearest to its own Params.
        last = len(stages) - 1
        k = _predecessor(stages, noises[last], last, target, factor) if target == stages.repeat_from else None
        chain, at = (factor, target) if k is None else (noises[last].factors[k], last)
        known = dict(zip(map(id, source.params), source.outcomes[0], strict=False))
        own = [stages.namesake(param, at, edge - 1) for param in chain.params]
        values = [
            None if each is None else known.get(id(each), pyo.value(each, exception=False)) for each in own
        ]
        if count == len(chain.outcomes) and values and None not in values:
            return nearest(np.array([values], dtype=float), chain.outcomes)
        advice = ". Give that stage the same Params, with values, or give this one probabilities"
    before = f"'{stages.blocks[edge - 1].name}'" if edge else "the start"
    raise ValueError(
        f"the transition matrix has {count} rows, but needs one for each outcome "
        f"of {before}, which has {len(source.outcomes)}{advice}"
    )


def _predecessor(stages: Layout, source: Noise, stage: int, target: int, factor: Noise) -> int | None:
    """Among the Uncertainties of the stage before, the one whose chain the factor continues."""
    fitting = [k for k, each in enumerate(source.factors) if len(each.outcomes) == len(factor.nominals)]
    if len(fitting) > 1:
        own = {id(stages.namesake(param, target, stage)) for param in factor.params}
        fitting = [k for k in fitting if own.intersection(map(id, source.factors[k].params))]
    return fitting[0] if len(fitting) == 1 else None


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
