"""Made-up reservoirs, planned 52 weeks ahead every week. Each plan has new levels and a new forecast."""

import numpy as np
import pyomo.environ as pyo

import pyomo_drmsp as dr

WEEKS, OUTCOMES, FUEL_PRICES, SHORTAGE_PRICE = 52, 20, (10, 25, 60), 300


def inflows(week, reservoirs):
    """One row for each outcome. They depend on the week of the year alone."""
    rng = np.random.default_rng(week % WEEKS)
    usual = 20 + 10 * np.sin(2 * np.pi * week / WEEKS + np.arange(reservoirs))
    return usual * np.exp(
        0.4 * rng.normal(size=(OUTCOMES, 1)) + 0.3 * rng.normal(size=(OUTCOMES, reservoirs))
    )


def build(first=0, reservoirs=3):
    rng, lakes = np.random.default_rng(first), range(reservoirs)
    levels, forecast = 100 + rng.uniform(-15, 15, reservoirs), 1 + 0.01 * rng.normal()
    m = pyo.ConcreteModel()

    @m.Block(range(first, first + WEEKS))
    def week(b, t):
        b.inflow = pyo.Param(lakes, mutable=True, initialize=20)
        b.volume, b.hydro = pyo.Var(lakes, bounds=(0, 200)), pyo.Var(lakes, bounds=(0, 35))
        b.fuel, b.short = pyo.Var(FUEL_PRICES, bounds=(0, 5 * reservoirs)), pyo.Var(bounds=(0, None))
        before = m.week[t - 1].volume if t > first else levels
        b.water = pyo.Constraint(lakes, rule=lambda b, r: b.volume[r] + b.hydro[r] <= before[r] + b.inflow[r])
        demand = reservoirs * forecast * (28 + 5 * np.cos(2 * np.pi * t / WEEKS))
        b.meet = pyo.Constraint(expr=sum(b.hydro.values()) + sum(b.fuel.values()) + b.short >= demand)
        b.cost = pyo.Objective(expr=sum(p * b.fuel[p] for p in FUEL_PRICES) + SHORTAGE_PRICE * b.short)
        if t > first:
            b.noise = dr.Uncertainty(b.inflow, inflows(t, reservoirs), ambiguity=dr.LInf(0.01))

    m.stages = dr.Stages(m.week)
    return m
