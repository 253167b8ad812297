"""Two stages of knapsacks that a MIP solver must branch on, with an optimum found by enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo

import pyomo_drmsp as dr

ITEMS = 12
_RANDOM = np.random.default_rng(3)
WEIGHTS = _RANDOM.uniform(10, 40, (3, ITEMS)).round(1)
VALUES = (WEIGHTS.mean(axis=0) + _RANDOM.uniform(0, 4, ITEMS)).round(2)
ROOMS, EXTRA, PRICE = [90.0, 120.0, 150.0], 10.0, 7.0


def build(domain=pyo.Binary):
    """The first stage may buy extra room for the second."""
    m = pyo.ConcreteModel()
    m.stage = pyo.Block([1, 2])
    first, second = m.stage[1], m.stage[2]
    first.extra = pyo.Var(domain=domain, bounds=(0, 1))
    first.cost = pyo.Objective(expr=PRICE * first.extra)
    second.room = pyo.Param(mutable=True, initialize=ROOMS[0])
    second.take = pyo.Var(range(ITEMS), domain=domain, bounds=(0, 1))
    second.fits = pyo.ConstraintList()
    for weights in WEIGHTS:
        load = sum(weight * second.take[i] for i, weight in enumerate(weights))
        second.fits.add(load <= second.room + EXTRA * first.extra)
    second.cost = pyo.Objective(expr=-sum(value * second.take[i] for i, value in enumerate(VALUES)))
    second.noise = dr.Uncertainty(second.room, ROOMS)
    m.stages = dr.Stages(m.stage)
    return m


def optimum():
    choices = np.array(list(itertools.product([0, 1], repeat=ITEMS)))
    loads, values = (choices @ WEIGHTS.T).max(axis=1), choices @ VALUES
    return min(
        PRICE * extra - np.mean([values[loads <= room + EXTRA * extra + 1e-9].max() for room in ROOMS])
        for extra in (0, 1)
    )
