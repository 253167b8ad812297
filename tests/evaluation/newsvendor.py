"""Small models whose optimal policies can be written down."""

import numpy as np
import pyomo.environ as pyo

import pyomo_drmsp as dr

BUY, SELL = 1.0, 3.0


def newsvendor(demands, radius=0.0, sense=pyo.minimize, must_serve=False):
    """Order in stage 1, and sell in stage 2. With `demands=None`, a demand of 50 is taken for certain."""
    sign = 1 if sense == pyo.minimize else -1
    m = pyo.ConcreteModel()
    m.day = pyo.Block([1, 2])
    first, second = m.day.values()
    first.order = pyo.Var(bounds=(0, 200))
    first.cost = pyo.Objective(expr=sign * BUY * first.order, sense=sense)
    second.demand = pyo.Param(mutable=True, initialize=50)
    second.sold = pyo.Var(bounds=(second.demand if must_serve else 0, second.demand))
    second.stock = pyo.Constraint(expr=second.sold <= first.order)
    second.cost = pyo.Objective(expr=-sign * SELL * second.sold, sense=sense)
    if demands is not None:
        second.noise = dr.Uncertainty.from_samples(second.demand, demands, bins=50, ambiguity=dr.LInf(radius))
    m.stages = dr.Stages(m.day)
    return m


def neutral_order(demands):
    """The critical fractile."""
    return np.quantile(demands, 1 - BUY / SELL, method="inverted_cdf")


def cost_of(order, demands):
    return BUY * order - SELL * np.minimum(order, demands)


def bill(samples_of, labels=(1, 2, 3), discount=1.0):
    """Nothing to decide: each stage after the first pays its position times `gas + 10 oil`."""
    m = pyo.ConcreteModel()
    m.month = pyo.Block(list(labels))
    for position, b in enumerate(m.month.values()):
        b.use = pyo.Param(["gas", "oil"], mutable=True, initialize=0)
        b.paid = pyo.Var()
        b.price = pyo.Constraint(expr=b.paid >= position * (b.use["gas"] + 10 * b.use["oil"]))
        b.cost = pyo.Objective(expr=b.paid)
        if position:
            samples = samples_of(position)
            b.noise = dr.Uncertainty.from_samples(
                b.use["gas"] if samples.ndim == 1 else b.use,
                samples,
                bins=2,
                ambiguity=None,
                keep="covariance",
            )
    m.stages = dr.Stages(m.month, discount=discount)
    return m


def policy_of(model):
    return pyo.SolverFactory("drsddp").solve(model, rel_gap=1e-9).policy
