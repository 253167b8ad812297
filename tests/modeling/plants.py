"""Seeded random storage plants: as plain numbers for the oracle, and in the ways that people write them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_drmsp as dr
from tests.support.random_models import Spec, StageSpec

FORMS = ["end of period", "start of period", "running sum"]
SIZE, PENALTY, DEMAND, RAMP, RENT = 6.0, 20.0, 3.0, 1.5, 0.7
COLUMNS = ["buy", "short", "spill", "level", "order"]


def random_plant(seed):
    rng = np.random.default_rng(seed)
    plant = SimpleNamespace(stages=int(rng.integers(3, 5)), hours=int(rng.choice([1, 1, 2])))
    plant.periods = plant.stages * plant.hours
    for feature in ("capacity", "cap", "ramp", "commit", "starts_random"):
        setattr(plant, feature, rng.random() < 0.4)
    plant.lead = int(rng.choice([0, 1, 2]))
    plant.start = rng.choice(["number", "fixed", "constraint", "cyclic"])
    plant.kept = float(rng.choice([1.0, 0.9]))
    plant.discount = float(rng.choice([1.0, 0.8]))
    plant.prices = rng.uniform(1, 6, plant.periods).round(2).tolist()
    plant.outcomes = [
        rng.uniform(0, 5, (2 if stage or plant.starts_random else 1, 2)).round(1)
        for stage in range(plant.stages)
    ]
    plant.holding = float(rng.choice([0.0, 0.3]))
    plant.ambiguity = [None, dr.LInf(0.2), dr.WorstCase()][rng.integers(3)]
    return plant


def spec_of(plant):
    """Stage 0 holds what is decided before any outcome."""
    stages = [StageSpec(np.zeros((1, 2)), np.ones((1, 1)), None)]
    stages += [
        StageSpec(rows, np.full((1, len(rows)), 1 / len(rows)), plant.ambiguity) for rows in plant.outcomes
    ]

    def plain(value):
        return (value, 0.0, 0)

    def variable(stage, lower=0.0, upper=np.inf):
        stages[stage].bounds.append((plain(lower), plain(upper)))
        stages[stage].integer.append(False)
        return stage, len(stages[stage].bounds) - 1

    def row(stage, lower, terms, upper):
        sides = [side if isinstance(side, tuple) else plain(side) for side in (lower, upper)]
        stages[stage].rows.append((sides[0], {key: plain(a) for key, a in terms.items()}, sides[1]))

    for stage in stages:
        stage.cost[None] = plain(0.0)
    level = first = variable(0, 0.0, SIZE) if plant.start == "cyclic" else variable(0, 2.0, 2.0)
    capacity, buys, orders = variable(0), [], []
    stages[0].cost[capacity] = plain(RENT)
    for t in range(plant.periods):
        s, before = t // plant.hours + 1, level
        buy, short, spill, level = (
            variable(s - plant.commit, 0, 4),
            variable(s),
            variable(s),
            variable(s, 0, SIZE),
        )
        orders.append(variable(s, 0, 1))
        stages[s].cost |= {buy: plain(plant.prices[t]), short: plain(PENALTY), orders[-1]: plain(2.0)}
        stages[s].cost[level] = plain(plant.holding)
        terms = {level: 1, before: -plant.kept, buy: -1, short: -1, spill: 1}
        terms |= {orders[t - plant.lead]: -1} if t >= plant.lead else {}
        row(s, (-DEMAND, 1.0, t % plant.hours), terms, (-DEMAND, 1.0, t % plant.hours))
        if plant.capacity:
            row(s, -np.inf, {buy: 1, capacity: -1}, 0)
        if plant.ramp and buys:
            row(s, -RAMP, {buy: 1, buys[-1]: -1}, RAMP)
        buys.append(buy)
    if plant.cap:
        row(plant.stages, -np.inf, dict.fromkeys(buys, 1), 0.5 * plant.periods)
    if plant.start == "cyclic":
        row(plant.stages, 0, {level: 1, first: -1}, 0)
    return Spec(stages, [1.0] + [plant.discount] * plant.stages, False, True)


def _points(kind, count):
    """One before the periods, the periods, and one after them."""
    if kind == "dates":
        return list(pd.date_range("2030-01-01", periods=count + 2, freq="h"))
    if kind == "texts":
        return [f"t{k + 7}" for k in range(count + 2)]
    if kind == "tuples":
        return [(2030 + k // 3, k % 3) for k in range(count + 2)]
    return list(range(-1, count + 1) if kind == "from 0" else range(count + 2))


def by_time(plant, form, seed):
    """Returns the model, and the labels of the plant's stages."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    points = _points(rng.choice(["from 0", "from 1", "dates", "texts", "tuples"]), plant.periods)
    times, ends = points[1:-1], points[1:] if form == "start of period" else points[:-1]
    m.T, m.points, m.G = pyo.Set(initialize=times), pyo.Set(initialize=ends), pyo.RangeSet(2)
    style = rng.choice(["time first", "time last", "blocks", "plain lists"])
    m.inflow = pyo.Param(m.T, mutable=True, initialize=1.0)
    m.level = pyo.Var(m.points, bounds=(0, SIZE))
    m.capacity = pyo.Var(m.G, within=pyo.NonNegativeReals)
    m.site, m.hour = pyo.Block(), pyo.Block(m.T)
    index = times if style == "plain lists" else m.T

    def series(name, upper=None):
        if style == "blocks":
            for t in times:
                m.hour[t].add_component(name, pyo.Var(bounds=(0, upper)))
            return [m.hour[t].component(name) for t in times]
        is_first = style == "time first"
        m.site.add_component(
            name, var := pyo.Var(*((index, m.G) if is_first else (m.G, index)), bounds=(0, upper))
        )
        return [var[(t, 1) if is_first else (1, t)] for t in times]

    buy, short, spill, order = series("buy", 4), series("short"), series("spill"), series("order", 1)
    level = [m.level[t] for t in ends]
    m.rows = pyo.ConstraintList()
    if plant.start == "number":
        level[0] = 2.0
    elif plant.start == "fixed":
        level[0].fix(2)
    elif plant.start == "constraint":
        m.rows.add(level[0] == 2)
    net = [
        m.inflow[t]
        - DEMAND
        + buy[k]
        + short[k]
        - spill[k]
        + (order[k - plant.lead] if k >= plant.lead else 0)
        for k, t in enumerate(times)
    ]
    wraps = plant.start == "cyclic" and form != "running sum" and rng.random() < 0.5
    if wraps and form == "end of period":
        level[0] = level[-1]
    elif wraps:
        level[-1] = level[0]
    if form == "running sum":
        for k in range(plant.periods):
            level[k + 1] = plant.kept ** (k + 1) * level[0] + sum(
                plant.kept ** (k - j) * net[j] for j in range(k + 1)
            )
        m.stock = pyo.Constraint(m.T, rule={t: (0, level[k + 1], SIZE) for k, t in enumerate(times)})
    else:
        balances = {t: level[k + 1] == plant.kept * level[k] + net[k] for k, t in enumerate(times)}
        m.balance = pyo.Constraint(m.T, rule=balances)
    if plant.start == "cyclic" and not wraps:
        m.rows.add(level[-1] == level[0])
    for k in range(plant.periods):
        if plant.capacity:
            m.rows.add(buy[k] <= m.capacity[2])
        if plant.ramp and k:
            m.rows.add((-RAMP, buy[k] - buy[k - 1], RAMP))
    if plant.cap:
        m.cap = pyo.Constraint(expr=sum(buy) <= 0.5 * plant.periods)
    costs = {t: plant.prices[k] * buy[k] + PENALTY * short[k] + 2 * order[k] for k, t in enumerate(times)}
    m.cost = pyo.Expression(
        m.T, rule={t: costs[t] + plant.holding * level[k + 1] for k, t in enumerate(times)}
    )
    m.total = pyo.Objective(expr=RENT * m.capacity[2] + sum(m.cost.values()))
    is_grouped = plant.hours > 1 or rng.random() < 0.3
    labels = list(range(plant.stages)) if is_grouped else times

    def uncertainty(label):
        stage = {label: stage for stage, label in enumerate(labels)}[label]
        own = [m.inflow[t] for t in times[stage * plant.hours :][: plant.hours]]
        return dr.Uncertainty(own, plant.outcomes[stage][:, : plant.hours], ambiguity=plant.ambiguity)

    m.stages = dr.Stages(
        time=[m.T, [m.T, m.points], [m.points, m.T]][rng.integers(3)],
        stage_of={t: k // plant.hours for k, t in enumerate(times)} if is_grouped else None,
        uncertainty=uncertainty,
        decide_before=buy if plant.commit else (),
        discount=plant.discount,
    )
    return m, labels


def in_blocks(plant):
    m = pyo.ConcreteModel()
    m.week = pyo.Block(range(plant.stages))
    first, buys, orders = m.week[0], [], []
    first.capacity = pyo.Var(within=pyo.NonNegativeReals)
    level = first.initial = pyo.Var(bounds=(0, SIZE) if plant.start == "cyclic" else (2, 2))
    for s, b in m.week.items():
        hours = range(plant.hours)
        b.inflow, b.rows = pyo.Param(hours, mutable=True, initialize=1.0), pyo.ConstraintList()
        for name, upper in zip(COLUMNS, (4, None, None, SIZE, 1), strict=True):
            b.add_component(name, pyo.Var(hours, bounds=(0, upper)))
        for h in hours:
            t, before, level = s * plant.hours + h, level, b.level[h]
            orders.append(b.order[h])
            net = b.buy[h] + b.short[h] - b.spill[h] + (orders[t - plant.lead] if t >= plant.lead else 0)
            b.rows.add(level == plant.kept * before + b.inflow[h] - DEMAND + net)
            if plant.capacity:
                b.rows.add(b.buy[h] <= first.capacity)
            if plant.ramp and buys:
                b.rows.add((-RAMP, b.buy[h] - buys[-1], RAMP))
            buys.append(b.buy[h])
        own = sum(
            plant.prices[s * plant.hours + h] * b.buy[h] + PENALTY * b.short[h] + 2 * b.order[h]
            for h in hours
        )
        b.cost = pyo.Objective(
            expr=own + plant.holding * sum(b.level.values()) + (0 if s else RENT * first.capacity)
        )
    if plant.cap:
        m.cap = pyo.Constraint(expr=sum(buys) <= 0.5 * plant.periods)
    if plant.start == "cyclic":
        m.cycle = pyo.Constraint(expr=level == first.initial)
    m.stages = dr.Stages(
        m.week,
        plant.discount,
        uncertainty=lambda s: dr.Uncertainty(
            m.week[s].inflow, plant.outcomes[s][:, : plant.hours], ambiguity=plant.ambiguity
        ),
        decide_before=["capacity", "initial", *["buy"] * plant.commit],
    )
    return m
