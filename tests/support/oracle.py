"""The optimum of a random model by a direct min-max over the whole tree.

Each node's value is at least the expectation under every vertex of its ambiguity set. That uses neither
the CVaR identity nor any of the package's modelling or solving.
"""

import copy
import itertools

import numpy as np
import swiglpk as glpk
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.special import logsumexp

import pyomo_drmsp as dr
from tests.support.random_models import number_at
from tests.support.ugly_models import cost_of_decision


def box_of(ambiguity, nominal):
    if ambiguity is None or len(nominal) == 1:
        return nominal, nominal
    if isinstance(ambiguity, dr.LInf):
        return np.maximum(nominal - ambiguity.radius, 0), nominal + ambiguity.radius
    if isinstance(ambiguity, dr.Ratio | dr.Box):
        factor = nominal if isinstance(ambiguity, dr.Ratio) else 1
        lower, upper = factor * np.array(ambiguity.lower), np.minimum(factor * np.array(ambiguity.upper), 1)
        return (upper if upper.sum() <= 1 + 1e-12 else lower), upper  # a box of one point is that point
    if isinstance(ambiguity, dr.MeanCVaR):
        share = 1 - ambiguity.weight
        more = ambiguity.weight * (nominal / ambiguity.tail if ambiguity.tail else nominal > 0)
        return share * nominal, share * nominal + more
    if isinstance(ambiguity, dr.WorstCase):
        return 0 * nominal, 1.0 * (nominal > 0)
    return None


def vertices(stage, nominal):
    """All of a box's. For other sets, enough to reach every outcome; `optimum` generates the rest."""
    box = box_of(stage.ambiguity, nominal)
    if box is None and isinstance(stage.ambiguity, dr.Entropic):
        return [nominal]
    if box is None:
        return [stage.ambiguity.worst_case(costs, nominal, stage.outcomes) for costs in np.eye(len(nominal))]
    found = []
    for order in itertools.permutations(range(len(nominal))):
        weights = box[0].copy()
        for j in order:
            weights[j] += min(box[1][j] - box[0][j], max(1 - weights.sum(), 0))
        found.append(weights)
    return found


def tangent(stage, costs, nominal):
    if not isinstance(stage.ambiguity, dr.Entropic):
        return stage.ambiguity.worst_case(costs, nominal, stage.outcomes), 0.0
    if stage.ambiguity.gamma == 0:
        return nominal, 0.0
    exponents = np.where(nominal > 0, stage.ambiguity.gamma * costs, -np.inf)
    total = logsumexp(exponents, b=nominal)
    weights = nominal * np.exp(exponents - total)
    return weights, total / stage.ambiguity.gamma - weights @ costs


class Tree:
    def __init__(self, spec):
        self.spec, self.bounds, self.integer, self.rows, self.branchings = spec, [], [], [], []
        self.root = self.branch(0, 0, {})

    def variable(self, lower=-np.inf, upper=np.inf, integer=False):
        self.bounds.append((np.ceil(lower), np.floor(upper)) if integer else (lower, upper))
        self.integer.append(integer)
        return len(self.bounds) - 1

    def branch(self, t, last_outcome, columns):
        stage = self.spec.stages[t]
        nominal = stage.nominals[last_outcome if len(stage.nominals) > 1 else 0]
        corners = vertices(stage, nominal)
        values = {j: self.node(t, j, dict(columns)) for j in np.flatnonzero(np.max(corners, axis=0) > 1e-13)}
        worst = self.variable(*self.spec.stages[t - 1].risk_bounds) if t else self.variable()
        if t and np.isfinite(self.spec.stages[t - 1].u_bounds).any():
            self.at_least_cvar(
                worst, values, *box_of(stage.ambiguity, nominal), self.spec.stages[t - 1].u_bounds
            )
        for weights in corners:
            self.at_least(worst, values, weights)
        if box_of(stage.ambiguity, nominal) is None:
            self.branchings.append((stage, nominal, worst, values))
        return worst

    def at_least_cvar(self, worst, values, lower, upper, u_bounds):
        """With u bounded there is no min-max to compare with, so this is the paper's formula."""
        u, upper = self.variable(*u_bounds), np.minimum(upper, 1)
        entries = {worst: 1, u: lower.sum() - 1}
        for j, column in values.items():
            excess = self.variable(0)
            self.rows.append((0, {excess: 1, column: -1, u: 1}, np.inf))
            entries |= {column: -lower[j], excess: lower[j] - upper[j]}
        self.rows.append((0, entries, np.inf))

    def at_least(self, worst, values, weights, offset=0):
        self.rows.append(
            (offset, {worst: 1, **{column: -weights[j] for j, column in values.items()}}, np.inf)
        )

    def node(self, t, outcome, columns):
        stage = self.spec.stages[t]
        noise = stage.outcomes[outcome]
        for k, (lower, upper) in enumerate(stage.bounds):
            columns[t, k] = self.variable(number_at(lower, noise), number_at(upper, noise), stage.integer[k])
        for lower, terms, upper in stage.rows:
            entries = {columns[key]: number_at(a, noise) for key, a in terms.items()}
            self.rows.append((number_at(lower, noise), entries, number_at(upper, noise)))
        value, constant = self.variable(), number_at(stage.cost[None], noise)
        entries = {columns[key]: -number_at(a, noise) for key, a in stage.cost.items() if key is not None}
        if t + 1 < len(self.spec.stages):
            entries[self.branch(t + 1, outcome, columns)] = -self.spec.discount_after(t)
        self.rows.append((constant, {value: 1, **entries}, constant))
        return value

    def solve(self, weight=1.0):
        """Rows and cost are scaled up, since SciPy offers no way to tighten the tolerances."""
        matrix = np.zeros((len(self.rows), len(self.bounds)))
        for i, (_, entries, _) in enumerate(self.rows):
            matrix[i, list(entries)] = list(entries.values())
        rows = LinearConstraint(
            1e3 * matrix, *(1e3 * np.array([row[k] for row in self.rows]) for k in (0, 2))
        )
        cost, bounds = (
            1e3 * weight * (np.arange(len(self.bounds)) == self.root),
            Bounds(*np.transpose(self.bounds)),
        )
        for presolve in (False, True):
            options = {"mip_rel_gap": 0, "presolve": presolve}
            result = milp(cost, constraints=rows, integrality=self.integer, bounds=bounds, options=options)
            if result.status != 4:
                break
        return result

    def add_violated(self, x):
        before = len(self.rows)
        for stage, nominal, worst, values in self.branchings:
            costs = np.array([x[values[j]] if j in values else 0.0 for j in range(len(nominal))])
            weights, offset = tangent(stage, costs, nominal)
            if weights @ costs + offset > x[worst] + 1e-9:
                self.at_least(worst, values, weights, offset)
        return len(self.rows) > before


def optimum(spec):
    """A number, "infeasible" or "unbounded"."""
    tree = Tree(spec)
    while (result := tree.solve()).status == 0 and tree.add_violated(result.x):
        pass
    if result.status != 0:
        return "unbounded" if tree.solve(weight=0.0).status == 0 else "infeasible"
    return result.x[tree.root] * (-1 if spec.maximize else 1)


def exact_optimum(spec):
    """As `optimum`, in GLPK's rational arithmetic, for boxes and continuous variables."""
    tree, lp = Tree(spec), glpk.glp_create_prob()
    glpk.glp_term_out(glpk.GLP_OFF)
    glpk.glp_add_cols(lp, len(tree.bounds))
    glpk.glp_add_rows(lp, len(tree.rows))
    for j, (lower, upper) in enumerate(tree.bounds, 1):
        glpk.glp_set_col_bnds(lp, j, *_glpk_bounds(lower, upper))
    for i, (lower, entries, upper) in enumerate(tree.rows, 1):
        glpk.glp_set_row_bnds(lp, i, *_glpk_bounds(lower, upper))
        columns, values = glpk.intArray(len(entries) + 1), glpk.doubleArray(len(entries) + 1)
        for k, (j, entry) in enumerate(entries.items(), 1):
            columns[k], values[k] = int(j) + 1, _decimal(entry)
        glpk.glp_set_mat_row(lp, i, len(entries), columns, values)
    glpk.glp_set_obj_coef(lp, tree.root + 1, 1.0)
    assert glpk.glp_exact(lp, None) == 0
    status, value = glpk.glp_get_status(lp), glpk.glp_get_obj_val(lp)
    glpk.glp_delete_prob(lp)
    value = -value if spec.maximize else value
    return {glpk.GLP_OPT: value, glpk.GLP_NOFEAS: "infeasible", glpk.GLP_UNBND: "unbounded"}[status]


def _decimal(number):
    """The data are short decimals, so this undoes the rounding in their sums."""
    return round(float(number), 13)


def _glpk_bounds(lower, upper):
    lower, upper = _decimal(lower), _decimal(upper)
    kinds = [[glpk.GLP_FR, glpk.GLP_UP], [glpk.GLP_LO, glpk.GLP_FX if lower == upper else glpk.GLP_DB]]
    return kinds[lower > -np.inf][upper < np.inf], lower, upper


def policy_value(spec, policy):
    """The nested worst case of the decisions that `step` makes, over the whole tree, as a cost."""

    def worst_case(run, t, last_outcome, earlier):
        stage = spec.stages[t]
        nominal = stage.nominals[last_outcome if len(stage.nominals) > 1 else 0]
        corners = np.array(vertices(stage, nominal))
        costs = np.zeros(len(stage.outcomes))
        for j in np.flatnonzero(corners.max(axis=0) > 1e-13):
            onward, noise = copy.copy(run), stage.outcomes[j]
            decision = onward.step(noise, outcome=int(j)) if len(costs) > 1 else onward.step()
            idle = [np.clip(0, number_at(low, noise), number_at(high, noise)) for low, high in stage.bounds]
            values = earlier | {(t, k): decision.get(f"x[{k}]", value) for k, value in enumerate(idle)}
            costs[j] = cost_of_decision(stage, noise, values)
            if t + 1 < len(spec.stages):
                costs[j] += spec.discount_after(t) * worst_case(onward, t + 1, j, values)
        if box_of(stage.ambiguity, nominal) is not None:
            return (corners @ costs).max()
        weights, offset = tangent(stage, costs, nominal)
        return weights @ costs + offset

    return worst_case(policy.start(), 0, 0, {})
