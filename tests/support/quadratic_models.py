"""Random models with squares in their costs, and their optima over the whole tree."""

import highspy
import numpy as np

from tests.support.oracle import Tree
from tests.support.random_models import build, number_at, random_spec


def quadratic_spec(seed, **options):
    spec, rng = random_spec(seed, **options), np.random.default_rng([seed, 2])
    for t, stage in enumerate(spec.stages):

        def number(low, high, chance, spread, stage=stage):
            is_uncertain = len(stage.outcomes) > 1 and rng.random() < chance
            return round(rng.uniform(low, high), 2), spread * is_uncertain, int(rng.integers(2))

        earlier = [(t - 1, k) for k in range(spec.stages[t - 1].own)] if t else []
        keys = [(t, k) for k in range(stage.own)] + earlier[
            : 2 if options.get("integers") == "binary" else None
        ]
        for _ in range(rng.integers(t == 0, 4)):
            chosen = rng.permutation(len(keys))[: rng.integers(1, 4)]
            form = {keys[k]: number(-2, 2, 0.15, 0.5) for k in chosen} | {None: number(-2, 2, 0.6, 2.0)}
            weight = (1.0, 1.0, 0) if len(stage.outcomes) > 1 and rng.random() < 0.2 else number(0.1, 2, 0, 0)
            stage.squares.append((weight, form))
    return spec


def build_quadratic(spec, style=0, quantity=1.0, money=1.0):
    """Each square is written in one of four ways, the first as `style` says."""
    m, sign = build(spec, quantity, money), (-money if spec.maximize else money) / quantity
    for stage, b in zip(spec.stages, m.stage.values(), strict=True):
        for weight, form in stage.squares:
            w = sign * number_at(weight, b.p)
            terms = [
                number_at(a, b.p) * (quantity if key is None else m.stage[key[0]].x[key[1]])
                for key, a in form.items()
            ]
            b.total.expr += [
                w * sum(terms) ** 2,
                sum(w * x * y for x in terms for y in terms),
                w * sum(terms) * sum(terms),
                (w * sum(terms)) * sum(reversed(terms)),
            ][style % 4]
            style += 1
    return m


class QuadraticTree(Tree):
    """Each square has a column for its form, and one for its cost."""

    def __init__(self, spec):
        self.squares = []
        super().__init__(spec)

    def node(self, t, outcome, columns):
        value, stage = super().node(t, outcome, columns), self.spec.stages[t]
        total, noise = self.rows[-1][1], stage.outcomes[outcome]
        for weight, form in stage.squares:
            z, cost, constant = self.variable(), self.variable(0), number_at(form[None], noise)
            entries = {columns[key]: -number_at(a, noise) for key, a in form.items() if key is not None}
            self.rows.append((constant, {z: 1, **entries}, constant))
            total[cost] = -number_at(weight, noise)
            self.squares.append((z, cost))
        return value

    def touch(self, z, cost, point):
        self.rows.append((-(point**2), {cost: 1, z: -2 * point}, np.inf))

    def on_highs(self):
        highs, count = highspy.Highs(), len(self.bounds)
        highs.silent()
        for name in (
            "primal_feasibility_tolerance",
            "dual_feasibility_tolerance",
            "mip_feasibility_tolerance",
        ):
            highs.setOptionValue(name, 1e-9)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", 0.0)
        highs.addVars(count, *np.transpose(self.bounds).astype(float))
        highs.changeColsIntegrality(count, np.arange(count), np.array(self.integer, dtype=np.uint8))
        highs.changeColCost(self.root, 1.0)
        return highs

    def run(self, highs):
        for lower, entries, upper in self.rows[highs.getNumRow() :]:
            highs.addRow(lower, upper, len(entries), list(entries), list(entries.values()))
        highs.run()
        return highs.getModelStatus().name, np.array(highs.getSolution().col_value)


def min_max_optimum(spec):
    """By Kelley's method on the whole tree: a number, "infeasible" or "unbounded"."""
    tree = QuadraticTree(spec)
    for z, cost in tree.squares:
        for point in (-1e4, -1, 1, 1e4):
            tree.touch(z, cost, point)
    highs = tree.on_highs()
    while True:
        status, x = tree.run(highs)
        if status != "kOptimal":
            highs.changeColCost(tree.root, 0.0)
            return "unbounded" if tree.run(highs)[0] == "kOptimal" else "infeasible"
        missed = [(z, cost) for z, cost in tree.squares if x[z] ** 2 > x[cost] * (1 + 1e-9) + 1e-8]
        for z, cost in missed:
            tree.touch(z, cost, x[z])
        if not tree.add_violated(x) and not missed:
            return x[tree.root] * (-1 if spec.maximize else 1)


def qp_optimum(spec):
    """Of a risk-neutral model, by the QP solver of HiGHS. It uses no tangent."""
    tree = QuadraticTree(spec)
    highs = tree.on_highs()
    tree.run(highs)
    # In the LP the squares cost nothing yet, and each one's reduced cost is its weight in the expectation.
    weights = np.zeros(len(tree.bounds))
    for z, cost in tree.squares:
        weights[z] = highs.getSolution().col_dual[cost]
    used = np.flatnonzero(weights)
    highs.passHessian(
        len(weights), len(used), 1, np.searchsorted(used, range(len(weights) + 1)), used, 2 * weights[used]
    )
    highs.setOptionValue("qp_regularization_value", 0.0)
    assert tree.run(highs)[0] == "kOptimal"
    return highs.getObjectiveValue() * (-1 if spec.maximize else 1)
