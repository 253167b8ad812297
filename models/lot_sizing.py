"""Lot sizing: a machine must be set up in each month in which it runs, so that it pays to produce in batches.

The stock is continuous and the set-ups are binary, which makes the cost-to-go non-convex. Each month's demand
is seen before its production is chosen. What the stock cannot meet is bought in at a high price.
"""

import math

import pyomo.environ as pyo

import pyomo_drmsp as dr

SWINGS, CHANCES = [0.52, 0.79, 1.0, 1.23, 1.57], [0.1, 0.2, 0.4, 0.2, 0.1]
SET_UP, UNIT_COST, HOLDING, BOUGHT_IN = 300, 1, 1.2, 9
CAPACITY, WAREHOUSE = 220, 250


def demands(month):
    """A season's mean, times each swing."""
    return [60 * (1 + 0.3 * math.sin(2 * math.pi * month / 12)) * swing for swing in SWINGS]


def build(months=12, radius=0.05):
    m = pyo.ConcreteModel()

    @m.Block(range(1, months + 1))
    def month(b, t):
        b.demand = pyo.Param(mutable=True, initialize=demands(t)[2])
        b.set_up = pyo.Var(within=pyo.Binary)
        b.made = pyo.Var(within=pyo.NonNegativeReals)
        b.bought = pyo.Var(bounds=(0, b.demand))
        b.stock = pyo.Var(bounds=(0, WAREHOUSE))
        before = m.month[t - 1].stock if t > 1 else 20
        b.balance = pyo.Constraint(expr=b.stock == before + b.made + b.bought - b.demand)
        b.machine = pyo.Constraint(expr=b.made <= CAPACITY * b.set_up)
        b.cost = pyo.Objective(
            expr=SET_UP * b.set_up + UNIT_COST * b.made + HOLDING * b.stock + BOUGHT_IN * b.bought
        )
        if t > 1:
            b.noise = dr.Uncertainty(b.demand, demands(t), CHANCES, ambiguity=dr.LInf(radius))

    m.stages = dr.Stages(m.month)
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("drsddp").solve(m, rel_gap=0.01, tee=True)
    print(f"\nMake {m.month[1].made.value:.1f} now. In month 2, with a demand of {demands(2)[2]:.0f}:")
    for stock in (0, 30, 60, 90):
        run = results.policy.start(stage=2, state={"stock": stock})
        print(f"  with {stock:>2} in stock, make {run.step([demands(2)[2]])['made']:.1f}")
