"""Late in a run, cuts and vertices nearly coincide. The back ends have to cope with that."""

import numpy as np
import pytest

from models import cascade
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.certificate import Answer, certify
from tests.support.checks import solve

FEW = 20  # without the kernel's remedies for tiny pivots, each of these runs has hundreds of fallbacks


def test_cuts_that_are_nearly_parallel():
    results = solve(cascade.build(3, 12, 8), upper_bound="none", iteration_limit=2000)
    assert results.statistics.fallbacks < FEW


def test_vertices_that_nearly_coincide():
    results = solve(cascade.build(3, 5), lp_solver="kernel", iteration_limit=500)
    assert 0 <= results.gap < 0.01
    assert results.statistics.fallbacks < FEW


def test_a_multiplier_of_the_wrong_sign_within_the_solvers_tolerance():
    # Minimise f with f ≥ 50·x and f ≥ 2.5e-8·x. However flat the second cut is, f falls as far as x can.
    lp = variants.bare(1).but(incoming=0)
    cuts = np.array([[50.0, -1.0, 0.0], [50 * 5e-10 / (1 + 5e-10), -1.0, 0.0]])
    blurred = Answer(np.zeros(2), np.empty(0), cuts, np.array([-5e-10, 1 + 5e-10]))
    assert certify(lp, blurred).dual_bound == -np.inf
    bounded = lp.but(lower=np.array([-1000.0, -np.inf]))
    assert certify(bounded, blurred).dual_bound == pytest.approx(-2.5e-5)
