"""One reservoir over three seasons, and its best plan for known inflows from an LP written by hand."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.optimize import linprog

import pyomo_drmsp as dr

PRICES, LOAD, CAPACITY, START, DISCOUNT = (4.0, 2.0, 1.0), 10.0, 20.0, 8.0, 0.8
QUICK = {"iteration_limit": 3, "upper_bound": "none"}


def years(count=7, seed=0):
    random = np.random.default_rng(seed)
    values = random.lognormal(0, 0.3, (count, 3)) * random.lognormal(0, 0.3, (count, 1)) * [5, 7, 12]
    return pd.DataFrame(values, pd.RangeIndex(2000, 2000 + count, name="year"), [1, 2, 3])


def sampled(radius=0.0):
    return lambda past: lambda k, inflow: dr.Uncertainty(inflow, past[k + 1].dropna(), None, dr.LInf(radius))


def autoregressive(past):
    return dr.estimate_ar(past, errors="multiplicative").uncertainty


def reservoir(noise, stages=range(4), repeats=True, sign=1, most_bought=None):
    """The first stage is known. Stage t is of season t − 1, and a stage 0 only holds the start."""
    m, sense = pyo.ConcreteModel(), pyo.minimize if sign > 0 else pyo.maximize

    @m.Block(stages)
    def season(b, t):
        b.inflow, b.volume = pyo.Param(mutable=True, initialize=7), pyo.Var(bounds=(0, CAPACITY))
        if t == 0:
            return b.volume.fix(START)
        b.bought = pyo.Var(bounds=(0, most_bought))
        before = m.season[t - 1].volume if t > stages[0] else START
        b.water = pyo.Constraint(expr=b.volume <= before + b.inflow + b.bought - LOAD)
        b.cost = pyo.Objective(expr=sign * PRICES[(t - 1) % 3] * b.bought, sense=sense)
        if t > stages[0]:
            b.noise = noise((t - 1) % 3, b.inflow)

    m.stages = dr.Stages(m.season, DISCOUNT, stages[1] if repeats else None)
    return m


def candidate(noise_of, **shape):
    return lambda past: reservoir(noise_of(past), **shape)


def best_cost(inflows, weights, end=0.0):
    """The columns are each stage's purchase, and then each stage's volume."""
    count = len(inflows)
    rows = np.hstack([-np.eye(count), np.eye(count) - np.eye(count, k=-1)])
    sides = np.asarray(inflows) - LOAD + START * np.eye(count)[0]
    costs = np.append(np.resize(PRICES, count) * weights, np.zeros(count))
    bounds = [(0, None)] * count + [(0, CAPACITY)] * (count - 1) + [(end, CAPACITY)]
    return linprog(costs, rows, sides, bounds=bounds).fun
