"""The store, indexed by time."""

import pyomo.environ as pyo

import pyomo_drmsp as dr
from tests.modeling import store


def stock(form="end", periods=store.STAGES, **options):
    """The stock is that at the "end" of its period, or at the "start"."""
    m = pyo.ConcreteModel()
    m.T, m.P = pyo.RangeSet(periods), pyo.RangeSet(int(form == "start"), periods + (form == "start"))
    m.inflow = pyo.Param(m.T, mutable=True, initialize=0)
    m.buy, m.stock = pyo.Var(m.T, within=pyo.NonNegativeReals), pyo.Var(m.P, bounds=(0, store.CAPACITY))
    m.stock[m.P.first()].fix(store.START)
    k = form == "start"
    m.balance = pyo.Constraint(
        m.T, rule=lambda m, t: m.stock[t + k] <= m.stock[t + k - 1] + m.inflow[t] + m.buy[t] - store.DEMAND
    )
    m.paid = pyo.Expression(m.T, rule=lambda m, t: store.PRICES[(t - 1) % 4] * m.buy[t])
    m.cost = pyo.Objective(expr=sum(m.paid.values()))
    options.setdefault("uncertainty", lambda t: store.noise(m.inflow[t]) if t > 1 else None)
    m.stages = dr.Stages(time=m.T, **options)
    return m


def restage(m, **options):
    m.del_component(m.stages)
    options.setdefault("uncertainty", lambda t: store.noise(m.inflow[t]) if t > 1 else None)
    m.stages = dr.Stages(**{"time": m.T} | options)
    return m
