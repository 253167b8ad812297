"""Random models with the traits of real ones: huge penalties, stand-ins for infinity, rare outcomes."""

import copy

import numpy as np

import pyomo_drmsp as dr
from tests.support.random_models import number_at, random_spec

TRAITS = ("paid", "unpaid", "far_bounds", "data_in_bounds", "rare", "worst_case", "incomplete", "wide")


def traits_of(seed):
    """One seed in three has one trait alone, and the others a mix."""
    if seed % 3 == 0:
        return {TRAITS[seed // 3 % len(TRAITS)]}
    rng = np.random.default_rng([seed, 1])
    return {trait for trait in TRAITS if rng.random() < (0.2 if trait == "wide" else 0.45)}


def ugly_spec(seed, without=()):
    """The model for the oracle, and the same in disguise for the solver."""
    traits, rng = traits_of(seed) - set(without), np.random.default_rng([seed, 2])
    clean = random_spec(seed, "incomplete" not in traits, markov=seed % 5 == 0, wide="wide" in traits)
    for t, stage in enumerate(clean.stages):
        if "worst_case" in traits:
            stage.ambiguity = dr.WorstCase()
        if "rare" in traits:
            _make_one_outcome_rare(stage, rng)
        if "paid" in traits:
            _raise_penalties(stage, t, rng)
    disguised = copy.deepcopy(clean)
    for t, stage in enumerate(disguised.stages):
        if "unpaid" in traits:
            _add_needless_penalties(stage, t, rng)
        if "data_in_bounds" in traits:
            _move_sides_into_bounds(stage, t)
        if "far_bounds" in traits:
            _bound_everything(stage, rng)
    return clean, disguised


def _plain(value):
    return (float(value), 0.0, 0)


def _penalty(rng):
    return _plain(round(10 ** rng.uniform(6, 9), -4))


def _make_one_outcome_rare(stage, rng):
    if isinstance(stage.ambiguity, dr.Box):
        stage.ambiguity = None
    for nominal in stage.nominals:
        rare = (
            rng.choice(np.flatnonzero(np.arange(len(nominal)) != nominal.argmax())) if nominal[1:].size else 0
        )
        if len(nominal) > 1:
            nominal[nominal.argmax()] += nominal[rare] - 1e-6
            nominal[rare] = 1e-6


def _raise_penalties(stage, t, rng):
    """Each slack gets a price of its own, which is paid wherever the rows leave no choice."""
    for k in range(stage.own, len(stage.bounds)):
        if rng.random() < 0.7:
            stage.cost[t, k] = _penalty(rng)


def _new_variable(stage, t, lower, upper):
    stage.bounds.append((lower, upper))
    stage.integer.append(False)
    return t, len(stage.bounds) - 1


def _add_needless_penalties(stage, t, rng):
    """A dearer twin of each slack; and a way to overstep a row that holds in any case."""
    for _, terms, _ in stage.rows:
        for key in [key for key in terms if key[0] == t and key[1] >= stage.own]:
            twin = _new_variable(stage, t, _plain(0), _plain(np.inf))
            terms[twin], stage.cost[twin] = terms[key], _plain(stage.cost[key][0] + _penalty(rng)[0])
    for k, (_, upper) in enumerate(stage.bounds[: stage.own]):
        if np.isfinite(upper[0]):
            excess = _new_variable(stage, t, _plain(0), _plain(np.inf))
            stage.rows.append((_plain(-np.inf), {(t, k): _plain(1), excess: _plain(-1)}, upper))
            stage.cost[excess] = _penalty(rng)


def _move_sides_into_bounds(stage, t):
    for row, (lower, terms, upper) in enumerate(stage.rows):
        side = _new_variable(stage, t, lower, upper)
        stage.rows[row] = (_plain(0), {**terms, side: _plain(-1)}, _plain(0))


def _bound_everything(stage, rng):
    def finite(end):
        return end if np.isfinite(end[0]) else _plain(np.sign(end[0]) * 10.0 ** rng.integers(6, 21))

    stage.bounds = [(finite(lower), finite(upper)) for lower, upper in stage.bounds]


def cost_of_decision(stage, noise, values):
    """After checking each bound and row. `values` are by (stage, variable)."""
    t = max(key[0] for key in values)
    rows = [(lower, {(t, k): _plain(1)}, upper) for k, (lower, upper) in enumerate(stage.bounds)]
    for lower, entries, upper in rows + stage.rows:
        terms = np.array([number_at(a, noise) * values[key] for key, a in entries.items()])
        allowed = 1e-7 + 1e-11 * np.abs(terms).sum()
        assert number_at(lower, noise) - allowed <= terms.sum() <= number_at(upper, noise) + allowed

    def linear(form):
        return sum(number_at(a, noise) * (1.0 if key is None else values[key]) for key, a in form.items())

    return linear(stage.cost) + sum(number_at(w, noise) * linear(form) ** 2 for w, form in stage.squares)
