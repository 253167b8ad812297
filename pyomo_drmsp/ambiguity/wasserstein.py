"""The Wasserstein ball: mass moves between outcomes, and pays for the distance that it travels."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyomo_drmsp.ambiguity import checks
from pyomo_drmsp.ambiguity.base import BuiltInSet, SampleSizes
from pyomo_drmsp.ambiguity.region import Description, Polyhedron, Region, padded
from pyomo_drmsp.arrays import Floats


@dataclass(frozen=True)
class Wasserstein(BuiltInSet):
    """The distributions that the nominal one can be carried to with `sum(mass * distance) <= radius`.

    The distance between two outcomes is the `norm`-norm of the difference of their rows, so the
    radius is in the outcomes' own units. `norm` is any number from 1 to `math.inf`.
    """

    radius: float
    norm: float = 1

    def __post_init__(self) -> None:
        norm = checks.number(self.norm, "Wasserstein's norm", lowest=1.0)
        self._store(
            radius=checks.number(self.radius, "Wasserstein's radius"),
            norm=int(norm) if norm.is_integer() else norm,
        )

    def _regions(self, nominals: Floats, outcomes: ArrayLike | None, sizes: SampleSizes) -> list[Region]:
        if outcomes is None:
            raise ValueError("Wasserstein measures distances between the outcomes, so it needs outcomes=.")
        rows = checks.outcome_rows(outcomes, nominals.shape[1])
        distances = _distances(rows, self.norm)
        parameters = _pack(distances, self.radius)
        if self.radius > 0.0:
            supports = np.ones(nominals.shape, dtype=bool)
        else:
            supports = nominals @ (distances == 0.0) > 0.0  # mass moves between equal rows for free
        return [
            WassersteinRegion(nominal, support, wasserstein_worst_case, parameters, self, rows)
            for nominal, support in zip(nominals, supports, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class WassersteinRegion(Region):
    ball: Wasserstein
    outcomes: Floats

    def definition(self) -> Description:
        """Not the parameters: rounding decides the order of neighbours that are equally far."""
        norm = self.ball.norm if self.outcomes.shape[1] > 1 else 1
        return "wasserstein", [padded(self.nominal), self.outcomes, np.array([self.ball.radius, norm])]

    def polyhedron(self) -> Polyhedron:
        """z is the transport plan, with a row for each outcome that has mass to send."""
        from scipy import sparse

        n = len(self.nominal)
        sources = np.flatnonzero(self.nominal)
        targets, distances = self.parameters[1:].reshape(2, n, n)[:, sources].reshape(2, -1)
        ones, moves = np.ones(len(targets)), np.arange(len(targets))
        sent = sparse.coo_array((ones, (moves // n, moves)))
        received = sparse.coo_array((ones, (targets.astype(int), moves)))
        balance = sparse.csr_array(sparse.bmat([[None, sent], [sparse.identity(n), -received]]))
        effort = sparse.csr_array(np.append(np.zeros(n), distances)[np.newaxis])
        masses = np.append(self.nominal[sources], np.zeros(n))
        return Polyhedron(effort, self.parameters[:1].copy(), balance, masses)


def _distances(rows: Floats, norm: float) -> Floats:
    """All pairwise distances, a column at a time so that memory does not grow with the Params."""
    largest = np.zeros((len(rows), len(rows)))
    for column in rows.T:
        np.maximum(largest, np.abs(column[:, np.newaxis] - column), out=largest)
    if norm == math.inf or rows.shape[1] <= 1:
        return largest
    unit = np.where(largest > 0.0, largest, 1.0)  # keeps the powers from overflowing
    powers = sum((np.abs(column[:, np.newaxis] - column) / unit) ** norm for column in rows.T)
    return largest * powers ** (1.0 / norm)


def _pack(distances: Floats, radius: float) -> Floats:
    """The radius, each outcome's neighbours from near to far, and their distances, with a diameter of 1."""
    diameter = float(distances.max()) or 1.0
    itself_first = distances - np.eye(len(distances))
    neighbours = itself_first.argsort(axis=1, kind="stable")
    ordered = np.take_along_axis(distances, neighbours, axis=1) / diameter
    return np.concatenate([[min(radius / diameter, 1.0)], neighbours.ravel(), ordered.ravel()])


def wasserstein_worst_case(costs: Floats, nominal: Floats, parameters: Floats, weights: Floats) -> float:
    """`parameters` comes from `_pack`. Expected time is quadratic.

    This is a fractional knapsack. The mass of each source travels along the upper concave hull of
    its (distance, cost) points, and the radius buys the steepest legs of all those routes.
    """
    n = len(costs)
    highest, lowest = costs[0], costs[0]
    for j in range(n):
        highest, lowest = max(highest, costs[j]), min(lowest, costs[j])
    exponent = math.frexp(max(highest, -lowest))[1]  # a power of two scales without rounding
    highest = math.ldexp(highest, -exponent)
    scaled = np.empty(n)
    for j in range(n):
        scaled[j] = math.ldexp(costs[j], -exponent)
        weights[j] = 0.0

    # Source i has the stops first[i] to first[i + 1] - 1, each with the slope of the leg that ends there.
    first = np.empty(n + 1, np.int64)
    stops = np.empty(n * n, np.int64)
    slopes = np.empty(n * n)
    leg_slopes, leg_efforts = np.empty(n * n), np.empty(n * n)
    hull_distance, hull_cost = np.empty(n), np.empty(n)
    records = np.empty(n, np.int64)
    first[0] = legs = 0
    for i in range(n):
        start = first[i + 1] = first[i]
        if nominal[i] == 0.0:
            continue

        # Only a neighbour that costs more than all nearer ones can be a stop.
        best = scaled[i]
        count = 0
        for k in range(1 + i * n, 1 + (i + 1) * n):
            cost = scaled[np.uint32(parameters[np.uint64(k)])]  # unsigned: no test for negative indices
            records[np.uint64(count)] = k
            count += cost > best
            best = max(best, cost)
            if cost == highest:
                break

        top = 0
        stops[start], hull_distance[0], hull_cost[0] = i, 0.0, scaled[i]
        for record in range(count):
            j = int(parameters[records[record]])
            cost, distance = scaled[j], parameters[n * n + records[record]]
            while top > 0:
                rise, run = hull_cost[top] - hull_cost[top - 1], hull_distance[top] - hull_distance[top - 1]
                if rise * (distance - hull_distance[top]) > (cost - hull_cost[top]) * run:
                    break
                top -= 1
            top += distance > hull_distance[top]
            stops[start + top], hull_distance[top], hull_cost[top] = j, distance, cost
        slopes[start] = math.inf
        for k in range(1, top + 1):
            run = hull_distance[k] - hull_distance[k - 1]
            slope = min((hull_cost[k] - hull_cost[k - 1]) / run, slopes[start + k - 1])
            slopes[start + k] = leg_slopes[legs] = slope
            leg_efforts[legs] = nominal[i] * run
            legs += 1
        first[i + 1] = start + top + 1

    # Weighted quickselect for the slope at which the radius runs out.
    remaining = parameters[0]
    threshold = math.inf
    share = 0.0  # of the legs at the threshold that is travelled
    while legs > 0:
        pivot = leg_slopes[2654435761 % legs]  # scattered, because slopes come in ordered runs
        effort_above = effort_at = 0.0
        for k in range(legs):
            effort_above += leg_efforts[k] * (leg_slopes[k] > pivot)
            effort_at += leg_efforts[k] * (leg_slopes[k] == pivot)
        side = 1.0
        if effort_above <= remaining:
            remaining -= effort_above
            threshold = pivot
            if effort_at > remaining:
                share = remaining / effort_at
                break
            remaining -= effort_at
            share, side = 1.0, -1.0
        kept = 0
        for k in range(legs):
            slope = leg_slopes[k]
            leg_slopes[kept], leg_efforts[kept] = slope, leg_efforts[k]
            kept += side * slope > side * pivot
        legs = kept

    for i in range(n):
        if nominal[i] > 0.0:
            near = far = first[i]
            for k in range(first[i] + 1, first[i + 1]):
                near += slopes[k] > threshold
                far += slopes[k] >= threshold
            carried = share * nominal[i] if far > near else 0.0
            weights[stops[near]] += nominal[i] - carried
            weights[stops[far]] += carried
    return 0.0
