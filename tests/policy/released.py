"""The models of the files in `version-1/`, each a changed `store.build()`.

Release 0.1.0 wrote those files, with SciPy 1.12. They stand for the files that users hold, so neither they
nor these models may ever change.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_drmsp as dr
from tests.modeling import store


class Halfway:
    def worst_case(self, costs, nominal, outcomes):
        return (nominal + np.eye(len(costs))[np.argmax(costs)]) / 2


def with_sets(*sets):
    m = store.build()
    for t, ambiguity in enumerate(sets, 2):
        m.week[t].noise.ambiguity = ambiguity
    return m


def intervals(sample_sizes):
    m = store.build(markov=True)
    for t, size in enumerate(sample_sizes, 2):
        m.week[t].noise.ambiguity, m.week[t].noise.sample_size = dr.Intervals(), size
    return m


def in_lots(whole_stock=True):
    """After the first week, purchases come in lots of 2."""
    m = store.build()
    for t, b in m.week.items():
        b.stock.domain = pyo.Integers if whole_stock or t > 1 else pyo.Reals
        if t > 1:
            b.lots = pyo.Var(within=pyo.NonNegativeIntegers)
            b.by_lot = pyo.Constraint(expr=b.buy == 2 * b.lots)
    return m


def rationed():
    """Dry weeks need stock in hand, which gives feasibility cuts. Far from unit scale, and maximising."""
    m = store.build(sign=-1)
    for t, b in m.week.items():
        b.litres = pyo.Var(bounds=(0, 2000 if t > 1 else None))
        b.in_litres = pyo.Constraint(expr=1000 * b.buy == b.litres)
        b.cost.set_value(1e6 * b.cost.expr)
    return m


MODELS = {
    "balls": lambda: with_sets(dr.KL(0.1), dr.L1(0.2), dr.L2(0.1)),
    "other-sets": lambda: with_sets(dr.Wasserstein(0.4), Halfway(), None),
    "intervals": lambda: intervals([80, 60000, 96000]),
    "loop": lambda: store.build(discount=0.5, repeat_from=2),
    "lots": in_lots,
    "rationed": rationed,
}
