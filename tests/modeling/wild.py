"""Deterministic models in the styles that people publish, each with the lines that make it robust."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_drmsp as dr

AMBIGUITY = dr.LInf(0.1)


def battery():
    hours = pd.date_range("2030-06-01", periods=4, freq="h")
    m = pyo.ConcreteModel()
    m.T = pyo.Set(initialize=hours)
    m.price = pyo.Param(m.T, initialize=dict(zip(hours, [30, 20, 60, 50], strict=True)), mutable=True)
    m.charge, m.discharge = pyo.Var(m.T, bounds=(0, 2)), pyo.Var(m.T, bounds=(0, 2))
    m.soc = pyo.Var(m.T, bounds=(0, 3))

    @m.Constraint(m.T)
    def storage(m, t):
        before = 1 if t == m.T.first() else m.soc[m.T.prev(t)]
        return m.soc[t] == before + 0.9 * m.charge[t] - m.discharge[t] / 0.9

    m.profit = pyo.Objective(
        expr=sum(m.price[t] * (m.discharge[t] - m.charge[t]) for t in m.T), sense=pyo.maximize
    )
    return m


def robust_battery(m, spread):
    def prices(t):
        return dr.Uncertainty(m.price[t], m.price[t].value * spread, ambiguity=AMBIGUITY)

    m.stages = dr.Stages(time=m.T, uncertainty={t: prices(t) for t in list(m.T)[1:]})


def pumped_storage(weeks=3):
    m = pyo.ConcreteModel()
    m.H, m.P = pyo.RangeSet(0, 168 * weeks - 1), pyo.RangeSet(0, 168 * weeks)
    price = 40 + 20 * np.sin(np.arange(168 * weeks) * np.pi / 12) + np.arange(168 * weeks) / 20
    m.inflow = pyo.Param(m.H, initialize=2.0, mutable=True)
    m.pump, m.turbine = pyo.Var(m.H, bounds=(0, 8)), pyo.Var(m.H, bounds=(0, 10))
    m.spill, m.level = pyo.Var(m.H, within=pyo.NonNegativeReals), pyo.Var(m.P, bounds=(0, 900))
    m.level[0].fix(400)
    m.water = pyo.Constraint(
        m.H,
        rule=lambda m, h: (
            m.level[h + 1] == m.level[h] + m.inflow[h] + 0.75 * m.pump[h] - m.turbine[h] - m.spill[h]
        ),
    )
    m.end = pyo.Constraint(expr=m.level[m.P.last()] >= m.level[0])
    m.revenue = pyo.Objective(
        expr=sum(price[h] * (m.turbine[h] - m.pump[h]) for h in m.H), sense=pyo.maximize
    )
    return m


def robust_pumped_storage(m, spread):
    def inflows(w):
        week = [m.inflow[h] for h in range(168 * w, 168 * w + 168)]
        return dr.Uncertainty(week, np.outer(spread, [2] * 168), ambiguity=AMBIGUITY) if w else None

    m.stages = dr.Stages(time=m.H, stage_of=lambda hour: hour // 168, uncertainty=inflows)


def lot_sizing():
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(3)
    m.d = pyo.Param(m.T, initialize={1: 4, 2: 6, 3: 2}, mutable=True)
    m.y, m.x = pyo.Var(m.T, within=pyo.Binary), pyo.Var(m.T, within=pyo.NonNegativeReals)
    m.s, m.rows = pyo.Var(range(4), bounds=(0, 20)), pyo.ConstraintList()
    m.rows.add(m.s[0] == 0)
    for t in m.T:
        m.rows.add(m.s[t - 1] + m.x[t] == m.d[t] + m.s[t])
        m.rows.add(m.x[t] <= 20 * m.y[t])
    m.cost = pyo.Objective(expr=sum(9 * m.y[t] + m.x[t] + 0.5 * m.s[t] for t in m.T))
    return m


def robust_demand(m, spread, **more):
    demand = {t: dr.Uncertainty(m.d[t], m.d[t].value * spread, ambiguity=AMBIGUITY) for t in m.T if t > 1}
    m.stages = dr.Stages(time=m.T, uncertainty=demand, **more)


def unit_commitment():
    m = pyo.ConcreteModel()
    m.G, m.T = pyo.RangeSet(2), pyo.RangeSet(4)
    size, fuel = {1: 8, 2: 5}, {1: 2, 2: 5}
    m.d = pyo.Param(m.T, initialize={1: 4, 2: 8, 3: 2, 4: 6}, mutable=True)
    m.on, m.start = pyo.Var(m.G, m.T, within=pyo.Binary), pyo.Var(m.G, m.T, within=pyo.Binary)
    m.p, m.shed = pyo.Var(m.G, m.T, bounds=(0, 8)), pyo.Var(m.T, within=pyo.NonNegativeReals)
    m.load_ = pyo.Constraint(m.T, rule=lambda m, t: sum(m.p[:, t]) + m.shed[t] >= m.d[t])
    m.most = pyo.Constraint(m.G, m.T, rule=lambda m, g, t: m.p[g, t] <= size[g] * m.on[g, t])
    m.least = pyo.Constraint(m.G, m.T, rule=lambda m, g, t: m.p[g, t] >= 2 * m.on[g, t])
    m.starts = pyo.Constraint(
        m.G, m.T, rule=lambda m, g, t: m.start[g, t] >= m.on[g, t] - (m.on[g, t - 1] if t > 1 else 0)
    )
    m.up = pyo.Constraint(
        m.G, m.T, rule=lambda m, g, t: sum(m.start[g, k] for k in m.T if t - 3 < k <= t) <= m.on[g, t]
    )
    running = sum(fuel[g] * m.p[g, t] + 3 * m.start[g, t] for g in m.G for t in m.T)
    m.cost = pyo.Objective(expr=running + 30 * sum(m.shed.values()))
    return m


def robust_commitment(m, spread):
    robust_demand(m, spread, decide_before=[m.on, m.start])


def production_plan(periods=5):
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(periods)
    m.d = pyo.Param(m.T, initialize=lambda m, t: 3 + 2 * (t % 3), mutable=True)
    m.make, m.overtime = pyo.Var(m.T, bounds=(0, 5)), pyo.Var(m.T, within=pyo.NonNegativeReals)
    m.stock = pyo.Expression(
        m.T, rule=lambda m, t: 2 + sum(m.make[k] + m.overtime[k] - m.d[k] for k in m.T if k <= t)
    )
    m.served = pyo.Constraint(m.T, rule=lambda m, t: m.stock[t] >= 0)
    m.cost = pyo.Objective(expr=sum(m.make[t] + 3 * m.overtime[t] + 0.2 * m.stock[t] for t in m.T))
    return m


def energy_system():
    from oemof import solph

    system = solph.EnergySystem(
        timeindex=pd.date_range("2030-01-01", periods=7, freq="h"), infer_last_interval=False
    )
    bus, parts = solph.Bus("el"), solph.components
    sun = solph.Flow(nominal_capacity=solph.Investment(ep_costs=4), maximum=[0, 0.5, 1, 1, 0.3, 0])
    store = {"nominal_capacity": 5, "loss_rate": 0.01, "outflow_conversion_factor": 0.9}
    system.add(
        bus,
        parts.Source("grid", outputs={bus: solph.Flow(variable_costs=[1, 3, 2, 5, 8, 4])}),
        parts.Source("pv", outputs={bus: sun}),
        parts.Sink("load", inputs={bus: solph.Flow(nominal_capacity=1, fix=[1, 2, 3, 2, 4, 3])}),
        parts.GenericStorage("store", inputs={bus: solph.Flow()}, outputs={bus: solph.Flow()}, **store),
    )
    return solph.Model(system)


def robust_energy_system(m, spread):
    def load(stage):
        flows = [m.flow[m.es.groups["el"], m.es.groups["load"], t] for t in (2 * stage, 2 * stage + 1)]
        return dr.Uncertainty(flows, np.outer(spread, [f.value for f in flows]), ambiguity=AMBIGUITY)

    m.stages = dr.Stages(time=[m.TIMESTEPS, m.TIMEPOINTS], stage_of=lambda t: t // 2, uncertainty=load)


MODELS = {
    "battery": (battery, robust_battery, ["soc"]),
    "pumped storage": (pumped_storage, robust_pumped_storage, ["level[167]"]),
    "lot sizing": (lot_sizing, robust_demand, ["s"]),
    "unit commitment": (unit_commitment, robust_commitment, None),
    "production plan": (production_plan, robust_demand, ["sum.served"]),
    "oemof": (energy_system, robust_energy_system, None),
}
