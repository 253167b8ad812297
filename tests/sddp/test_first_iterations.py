"""How the first iterations differ from later ones, and that they do come to an end."""

import numpy as np
import pytest

from models import cascade
from pyomo_drmsp.sddp import division, paths
from pyomo_drmsp.sddp.mean_value import early_paths
from pyomo_drmsp.sddp.mean_value import problem as mean_value
from tests.support.checks import solve


def bound(model, iterations, **options):
    return solve(model, upper_bound="none", iteration_limit=iterations, **options).problem.lower_bound


def test_whole_passes_raise_the_bound_faster_than_segments(monkeypatch):
    model = cascade.build(2, months=36)
    whole = bound(model, 8)
    monkeypatch.setattr(division, "_MOST_WHOLE_PASSES", 0)
    assert whole > 1.01 * bound(model, 8)


def test_paths_that_are_drawn_in_raise_the_bound_faster(monkeypatch):
    model = cascade.build(14, 12, 10, seed=5)
    drawn_in = [bound(model, 8, seed=seed) for seed in range(2)]
    monkeypatch.setattr(early_paths, "_FIRST_PULL", 0)
    assert min(drawn_in) > max(bound(model, 8, seed=seed) for seed in range(2))


def test_later_paths_go_where_the_policy_does_even_if_few_visits_are_remembered(monkeypatch):
    moved, draw_in = [], early_paths.EarlyPaths.draw_in

    def watched(self, own, iteration):
        before = own.states.copy()
        draw_in(self, own, iteration)
        moved.append(not np.array_equal(before, own.states))

    monkeypatch.setattr(mean_value, "_WORTH_IT", 0)
    monkeypatch.setattr(early_paths, "_FREE_EVERY", 4)
    monkeypatch.setattr(paths, "_REMEMBERED_BYTES", 0)
    monkeypatch.setattr(early_paths.EarlyPaths, "draw_in", watched)
    bound(cascade.build(1), 10)
    assert moved == [True, True, False, True, True] + [False] * 4  # two states give six, with the first


@pytest.mark.parametrize("batches", [(1, 1), (3, 3, 2, 2, 1, 1), (1,) * 9])
def test_batches_make_the_cuts_of_a_whole_pass(batches, monkeypatch):
    model, options = cascade.build(2, 3, 7), {"lp_solver": "kernel", "forward_paths": 3}
    whole = [bound(model, iterations, **options) for iterations in (2, 5)]
    monkeypatch.setattr(division, "_WORK_A_BATCH", 0)
    monkeypatch.setattr(division, "_BATCHES", {0: batches})
    assert [bound(model, iterations, **options) for iterations in (2, 5)] == pytest.approx(whole, rel=1e-9)
