"""Seeded random small models, as plain numbers from which a Pyomo model and an oracle are built apart."""

from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo

import pyomo_drmsp as dr


@dataclass
class StageSpec:
    """Every number is a pair (a, b) that stands for `a + b * noise`, where noise is one of two Params."""

    outcomes: np.ndarray
    nominals: np.ndarray  # one row, or one for each outcome of the stage before
    ambiguity: object
    bounds: list = field(default_factory=list)
    integer: list = field(default_factory=list)
    cost: dict = field(default_factory=dict)  # by (stage, variable), or None for the constant
    rows: list = field(default_factory=list)  # (lower, {(stage, variable): number}, upper)
    squares: list = field(default_factory=list)  # (weight, form like `cost`): see `quadratic_models`
    # What a user may add to the transformed stage, in the sense of costs: bounds on u and on the risk.
    u_bounds: tuple = (-np.inf, np.inf)
    risk_bounds: tuple = (-np.inf, np.inf)


@dataclass
class Spec:
    stages: list
    discount: float | list
    maximize: bool
    top_level: bool

    def discount_after(self, t):
        return self.discount[t] if isinstance(self.discount, list) else self.discount


def number_at(number, noise):
    base, factor, which = number
    return base + factor * noise[which] if factor else base


def random_spec(
    seed, complete=True, markov=False, integers=None, sets="boxes", free_states=None, wide=False, length=None
):
    """`integers` is None, "binary" (binary states only) or "general". A `wide` model has 7 to 12 states."""
    rng = np.random.default_rng(seed)
    is_degenerate = rng.random() < 0.4
    has_free_states = rng.random() < 0.3 and not integers if free_states is None else free_states

    def draw(low, high):
        value = rng.uniform(low, high)
        return float(round(value)) if is_degenerate else round(value, 3)

    stages = []
    drawn = rng.integers(2, 4) if integers or wide else rng.choice([1, 2, 3, 4], p=[0.04, 0.26, 0.45, 0.25])
    for t in range(length or drawn):
        count = int(rng.integers(1, 4)) if t or rng.random() < 0.3 else 1
        rows = len(stages[-1].outcomes) if markov and t else 1
        nominals = np.array([_distribution(rng, count) for _ in range(rows)])
        nominals[-1] = nominals[0] if rng.random() < 0.3 else nominals[-1]
        outcomes = np.array([[draw(-1, 1), draw(-1, 1)] for _ in range(count)])
        stage = StageSpec(outcomes, nominals, _ambiguity(rng, nominals, sets))
        _fill(stage, stages, rng, draw, complete, integers, has_free_states, wide)
        stages.append(stage)
    return Spec(stages, float(rng.choice([1.0, 0.9, 0.5])), rng.random() < 0.4, rng.random() < 0.35)


def _distribution(rng, count):
    weights = rng.integers(0, 4, count).astype(float)
    weights[rng.integers(count)] += 1
    return weights / weights.sum()


def _ambiguity(rng, nominals, sets):
    radius = float(rng.choice([0.0, 0.05, 0.2, 0.5, 1.5]))
    if sets != "boxes":
        return sets(radius)
    box = dr.Box(nominals.min(axis=0) * rng.random(), np.minimum(nominals.max(axis=0) + radius, 1))
    choices = [None, dr.LInf(radius), dr.LInf(radius), dr.Ratio(rng.random(), 1 + 3 * radius), box]
    choices += [dr.MeanCVaR(0.5, 0.3), dr.WorstCase()]
    return choices[rng.integers(len(choices))]


def _fill(stage, earlier, rng, draw, complete, integers, has_free_states, wide):
    t, own = len(earlier), int(rng.integers(7, 13) if wide else rng.integers(1, 4))

    def number(low, high, chance, spread=1.0):
        is_uncertain = len(stage.outcomes) > 1 and rng.random() < chance
        return (draw(low, high), spread * draw(-1, 1) * is_uncertain, int(rng.integers(2)))

    def plain(value):
        return (value, 0.0, 0)

    for k in range(own):
        is_binary = integers == "binary" and k < 2
        lower, upper = number(-3, 0, 0.2), number(2, 6, 0.2)
        if has_free_states:
            lower, upper = (plain(-np.inf) if rng.random() < 0.4 else lower), plain(np.inf)
        stage.bounds.append((plain(0), plain(1)) if is_binary else (lower, upper))
        stage.integer.append(is_binary or (integers == "general" and rng.random() < 0.6))
        stage.cost[t, k] = number(-3, 3, 0.3)
    readable = [(s, k) for s in range(t) for k in range(earlier[s].own) if integers != "binary" or k < 2]
    readable = [key for key in readable if not wide or key[0] == t - 1]
    stage.own, stage.cost[None] = own, number(-2, 2, 0.3)
    for key in readable:
        if rng.random() < 0.1 or wide:
            stage.cost[key] = (draw(-1, 1) or wide * 0.5, 0.0, 0)
    for _ in range(rng.integers(1, 4) + has_free_states):
        terms = {(t, k): number(-2, 2, 0.2, 0.5) for k in range(own) if rng.random() < 0.8}
        terms |= {key: number(-2, 2, 0.2, 0.5) for key in readable if rng.random() < 0.7 / (t - key[0]) ** 2}
        terms = {key: a for key, a in terms.items() if a[0] or a[1]}
        side, kind = number(-3, 3, 0.7, 2.0), rng.integers(4)
        lower = plain(-np.inf) if kind == 0 else side
        upper = plain(np.inf) if kind == 1 else (side[0] + 2, *side[1:]) if kind == 2 else side
        for sign in (1, -1) if complete or not terms or rng.random() < 0.35 else ():
            terms[t, len(stage.bounds)] = plain(sign)
            stage.cost[t, len(stage.bounds)] = plain(draw(4, 12))
            stage.bounds.append((plain(0), plain(np.inf)))
            stage.integer.append(False)
        stage.rows.append((lower, terms, upper))


def build(spec, quantity=1.0, money=1.0):
    """The same model in other units has an optimum `quantity * money` times as large."""
    m = pyo.ConcreteModel()
    m.stage = pyo.Block(range(len(spec.stages)))
    m.links = pyo.ConstraintList()
    sign, sense = (-money, pyo.maximize) if spec.maximize else (money, pyo.minimize)
    for t, stage in enumerate(spec.stages):
        b = m.stage[t]
        b.p = pyo.Param([0, 1], mutable=True, initialize=0)
        b.x = pyo.Var(range(len(stage.bounds)))
        b.rows = pyo.ConstraintList()

        def side(number, b=b):
            return quantity * number_at(number, b.p) if np.isfinite(number[0]) else None

        def linear(terms, b=b):
            return sum(
                number_at(a, b.p) * (quantity if key is None else m.stage[key[0]].x[key[1]])
                for key, a in terms.items()
            )

        for k, (lower, upper) in enumerate(stage.bounds):
            b.x[k].domain, b.x[k].bounds = (
                pyo.Integers if stage.integer[k] else pyo.Reals,
                (side(lower), side(upper)),
            )
        for lower, terms, upper in stage.rows:
            body = linear(terms)
            mentions_own = any(key[0] == t and a[0] for key, a in terms.items())
            rows = m.links if spec.top_level and mentions_own else b.rows
            rows.add(body == side(lower) if lower == upper else (side(lower), body, side(upper)))
        b.total = pyo.Expression(expr=sign * linear(stage.cost))
        if not spec.top_level:
            b.cost = pyo.Objective(expr=b.total, sense=sense)
        law = (
            {"transition": stage.nominals}
            if len(stage.nominals) > 1
            else {"probabilities": stage.nominals[0]}
        )
        if len(stage.outcomes) > 1:
            b.noise = dr.Uncertainty(b.p, stage.outcomes, ambiguity=stage.ambiguity, **law)
    if spec.top_level:
        m.cost = pyo.Objective(expr=sum(b.total for b in m.stage.values()), sense=sense)
    m.stages = dr.Stages(m.stage, discount=spec.discount_after if np.ndim(spec.discount) else spec.discount)
    return m


def build_transformed(spec):
    """With the bounds on u and on the risk."""
    m, sign = pyo.TransformationFactory("drmsp.cvar").create_using(build(spec)), -1 if spec.maximize else 1
    for t, stage in enumerate(spec.stages[:-1]):
        added = m.stage[t].drmsp
        added.u.bounds = sorted(sign * end for end in stage.u_bounds)
        if np.isfinite(stage.risk_bounds).any():
            added.limit = pyo.Constraint(expr=(stage.risk_bounds[0], sign * added.risk, stage.risk_bounds[1]))
    return m
