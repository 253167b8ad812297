"""The paper's upper-bound recursion, with the cuts as a control variate.

At one step of a path, let Z_j be the value of outcome j under the cuts. Outcome J was drawn with chance q,
the policy paid c, and U' is the result for the rest of the path. With ρ ≤ level + Σ φ_j from `majorants`,

    D = c + γ·U' − Z_J − m,      U = m + level + Σ φ_j(Z_j) + (φ_J(Z_J + D) − φ_J(Z_J)) / q.

φ is convex and does not fall, so by Jensen's inequality the mean of U is at least the policy's nested worst
case. That holds for any shift m that does not depend on this path. A set without a separable dual takes

    U = m + ρ(Z + e_J·D / q),

which is true of every convex ρ, but looser. The *estimate* takes the tangent of ρ at Z in the place of φ.

Where D exceeds the spread of Z, each step multiplies it by more than 1, and U gets a heavy tail. A higher m
trims that tail at the price of a bias. So m = median + c·(9th decile − median) of D + m, for several c,
and each fold of the paths takes those from the other folds.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_drmsp.ambiguity import Region
from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.sddp.risk import risk_of, weigh
from pyomo_drmsp.sddp.statistical.forks import FUTURES, Forest
from pyomo_drmsp.sddp.statistical.majorants import majorant
from pyomo_drmsp.sddp.statistical.sample import CHANCE, COST, IS_REACHED, NODE, OUTCOME, Course

_FOLDS = 4
# The choices of c in m. The first belongs to the estimate.
_SPREADS = np.array([0.3, 0.3, 1.0, 1.6, 2.5])[:, None, None]


class Step:
    """One step of every path. An array's last axis runs over the paths."""

    def __init__(self, course: Course, records: Floats, number: int, compiled: bool) -> None:
        self.number, self._compiled, here = number, compiled, records[:, number]
        self.edge = course.problem.edges[course.edges[number]]
        self._values, self._outcomes = (
            here[:, course.values(course.edges[number])],
            here[:, OUTCOME].astype(int),
        )
        self._nodes = np.where(here[:, IS_REACHED] > 0, here[:, NODE], -1).astype(int)
        # After the last step of an infinite path the cuts stand for the rest, which counts 1e-5.
        is_cut_off = course.problem.is_cyclic and number + 1 == len(course.edges)
        self.goes_on = (here[:, CHANCE] > 0) & (not is_cut_off)
        self._chances = np.where(self.goes_on, here[:, CHANCE], 1.0)
        #: c − Z_J.
        self.paid = here[:, COST] - self._values[np.arange(len(here)), self._outcomes]

    @classmethod
    def backward(cls, course: Course, records: Floats, compiled: bool) -> Iterator[Step]:
        for number in np.flatnonzero(records[:, :, IS_REACHED].any(axis=0))[::-1].tolist():
            yield cls(course, records, number, compiled)

    def risks(self, excess: Floats, paths: Ints | slice = slice(None)) -> Floats:
        """U − m, from D. The first row takes the tangent."""
        risks, nodes, excess = np.zeros_like(excess), self._nodes[paths], excess * self.goes_on[paths]
        values, outcomes, chances = self._values[paths], self._outcomes[paths], self._chances[paths]
        for node in np.unique(nodes[nodes >= 0]).tolist():
            rows, region = np.flatnonzero(nodes == node), self.edge.regions[node]
            risks[..., rows] = _risks(
                region, values[rows], outcomes[rows], excess[..., rows], chances[rows], self._compiled
            )
        return risks


def path_values(course: Course, forest: Forest, compiled: bool) -> tuple[Floats, Floats]:
    """By root: a sample of the estimate, and one for each c. Arrays run over choice, fold and path."""
    paths, roots = np.arange(len(forest.records)), np.arange(forest.roots)
    is_pilot = (paths % _FOLDS != np.arange(_FOLDS)[:, None]) & (paths < forest.roots)
    onward = np.zeros((len(_SPREADS), _FOLDS, len(paths)))
    for step in Step.backward(course, forest.records, compiled):
        shift = _shift(step.paid + onward, is_pilot & step.goes_on)
        excess = step.paid + onward - shift
        risks = step.risks(excess)
        if len(futures := forest.futures[forest.steps == step.number]):
            of_mean = step.risks(excess[..., futures].mean(axis=-1), futures[:, 0])
            risks[..., futures[:, 0]] = forest.pooled(step.number, futures, risks, of_mean)
        onward = step.edge.discount * (shift + risks)
    values = onward[:, roots % _FOLDS, roots]
    return values[0], values[1:]


def tangent_errors(course: Course, forest: Forest, limit: float, compiled: bool) -> tuple[Floats, Floats]:
    """By path and step: what φ adds to its tangent, where D is above the usual. And U, by root.

    Where that exceeds the `limit`, U goes on as if the path had forked into usual futures. A limit
    below 0 takes the tangent throughout.
    """
    errors, onward = np.zeros(forest.records.shape[:2]), np.zeros(len(forest.records))
    is_root = np.arange(len(onward)) < forest.roots
    for step in Step.backward(course, forest.records, compiled):
        shift = _shift(step.paid + onward, (is_root & step.goes_on)[None])[0, 0]
        excess = step.paid + onward - shift
        tangent, plain, at_0, forked = step.risks(np.array([excess, excess, 0 * excess, excess / FUTURES]))
        errors[:, step.number] = (plain - tangent) * (excess > 0)
        forked = at_0 + FUTURES * (forked - at_0)
        risks = tangent if limit < 0 else np.where(errors[:, step.number] > limit, forked, plain)
        onward = step.edge.discount * (shift + risks)
    errors[:, -1] = 0.0
    return errors, onward[: forest.roots]


def _shift(samples: Floats, among: Flags) -> Floats:
    """m, for each c and each row of `among`."""
    ranked, counts = np.sort(np.where(among, samples, np.inf)), among.sum(axis=1, keepdims=True)
    ranked, rows = np.where(counts > 0, ranked, 0.0), np.arange(len(among))[:, None]
    median, decile = (ranked[..., rows, (share * counts).astype(int)] for share in (0.5, 0.9))
    return np.asarray(median + _SPREADS * (decile - median))


def _risks(
    region: Region, values: Floats, outcomes: Ints, excess: Floats, chances: Floats, compiled: bool
) -> Floats:
    rows, top = np.arange(len(values)), values[:, region.support].max(axis=1)
    values = np.where(region.support, values - top[:, None], 0.0)
    weighing = weigh(region, values, compiled)
    risks = weighing.expectation(values) + weighing.weights[rows, outcomes] * excess / chances
    if (found := majorant(region, values, weighing.weights)) is None:
        moved = np.broadcast_to(values, (*excess[1:].shape, values.shape[1])).copy()
        moved[..., rows, outcomes] += excess[1:] / chances
        risks[1:] = risk_of(region, moved.reshape(-1, values.shape[1]), compiled).reshape(excess[1:].shape)
    else:
        level, phi = found
        terms = phi(values)
        rise = phi(values + excess[1:, ..., None])[..., rows, outcomes] - terms[rows, outcomes]
        risks[1:] = level[:, 0] + terms.sum(axis=1) + rise / chances
    return np.asarray(top + risks)
