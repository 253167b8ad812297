"""Compiled code works on raw addresses: they stay current, and the checked mode catches a bad index."""

import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from pyomo_drmsp.lp.backend import new_counts
from pyomo_drmsp.lp.kernel.backend import KernelBackend
from pyomo_drmsp.lp.memory import IS_CHECKED
from tests.lp.test_backends import random_case
from tests.paths import ROOT

only_checked = pytest.mark.skipif(not IS_CHECKED, reason="needs DRMSP_CHECKED=1")


def run(*arguments, **environment):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)


def optima(lp, pool, requests):
    return KernelBackend(lp, new_counts()).solve(requests, pool).dual_bound


def test_the_kernel_sees_an_array_that_was_assigned_to_an_attribute():
    lp, pool, requests = random_case(0)
    before, raised = optima(lp, pool, requests), pool.data.copy()
    raised[:, -1, :60] += 10
    pool.data = raised
    assert optima(lp, pool, requests) == pytest.approx(before + 10 * lp.cost[lp.future])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda pool: pickle.loads(pickle.dumps(pool))])
def test_a_copy_does_not_point_into_its_original(duplicate):
    lp, pool, requests = random_case(0)
    before, twin = optima(lp, pool, requests), duplicate(pool)
    pool.data[:, -1] += 10
    assert optima(lp, twin, requests) == pytest.approx(before)


@pytest.mark.parametrize("wrong", [np.zeros(4, dtype=np.float32), np.zeros(8)[::2], [0.0], 0, None])
def test_a_field_refuses_what_compiled_code_cannot_read(wrong):
    lp, pool, requests = random_case(0)
    before, data = optima(lp, pool, requests), pool.data
    with pytest.raises(TypeError, match="data must be a contiguous array of float64"):
        pool.data = wrong
    assert pool.data is data
    assert optima(lp, pool, requests) == pytest.approx(before)


ACCESSES = """
from __future__ import annotations

import sys

import numpy as np
from numba import carray
from numba.extending import register_jitable

from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.compiling import entry_point
from pyomo_drmsp.lp.kernel.pointers import call, offset, viewer
from pyomo_drmsp.lp.memory import Struct


class Box(Struct):
    callback: int
    numbers: Floats


as_box = viewer(Box)


@register_jitable
def clear(array, index):
    array[index] = 0.0


def inner(kind, index, numbers):
    if kind == 0:
        numbers[0] = numbers[index]
    elif kind == 1:
        numbers[index] = 1.0
    elif kind == 2:
        offset(numbers, index)
    elif kind == 3:
        numbers[0] = simd.total(simd.load(numbers, index))
    elif kind == 4:
        simd.store(numbers, index, simd.splat(1.0))
    elif kind == 5:
        carray(numbers, index)
    else:
        clear(carray(numbers, 4), index)


def outer(address, kind, index):
    box = as_box(address)
    call(box.callback, (kind, index, offset(box.numbers, 2)))


callback = entry_point(inner, "void(int64, int64, CPointer(float64))", callback=True)
access = entry_point(outer, "void(int64, int64, int64)")
box = Box(callback=callback.address, numbers=np.zeros(100)[40:52])  # a missed overrun harms nothing


def is_allowed(kind, index):
    try:
        access(box.address, kind, index)
    except IndexError as error:
        if (kind, index) == (4, 3):
            print(error, file=sys.stderr)
        return False
    return True


for kind in range(7):
    allowed = [index for index in range(-20, 21) if is_allowed(kind, index)]
    print(allowed[0], allowed[-1])
"""


def test_every_kind_of_access_is_checked_to_the_element_and_only_on_request(tmp_path):
    program = tmp_path / "accesses.py"
    program.write_text(ACCESSES)
    # The runs share a cache, so one that loaded the other mode's code would fail.
    unchecked, checked, cached = (run(program, DRMSP_CHECKED=value) for value in "011")
    assert unchecked.stdout.splitlines() == ["-20 20"] * 7, unchecked.stderr
    expected = ["-2 9", "-2 9", "-2 10", "-2 2", "-2 2", "0 10", "-4 3"]
    assert checked.stdout.splitlines() == cached.stdout.splitlines() == expected, checked.stderr
    assert "reaches Box.numbers[5:13], but that array has 12 elements" in checked.stderr
    assert "compiling" not in cached.stderr


@only_checked
def test_an_overrun_deep_in_the_simplex_reaches_the_caller():
    lp, pool, requests = random_case(0)
    backend = KernelBackend(lp, new_counts())
    backend.simplex.tableau = backend.simplex.tableau[:8]
    with pytest.raises(IndexError, match=r"write_matrix reaches Simplex.tableau\[8:16\], .* has 8 elements"):
        backend.solve(requests, pool)


@only_checked
def test_a_pool_that_claims_more_cuts_than_it_holds():
    lp, pool, requests = random_case(0)
    pool.counts[:] = 10 * pool.capacity
    with pytest.raises(IndexError, match=r"_scan_block reaches Pool.data"):
        optima(lp, pool, requests)


WITHOUT_JIT = """
import pyomo.environ as pyo
import pyomo_drmsp as dr
from models import cascade

results = pyo.SolverFactory("drsddp").solve(cascade.build(1, 12, 3), iteration_limit=1)
print(list(results.statistics["backends"]), len(results.policy.simulate(5)))
try:
    pyo.SolverFactory("drsddp").solve(cascade.build(1, 12, 3), lp_solver="kernel")
except dr.ModelError as error:
    print(error)
"""


def test_without_the_compiler_auto_uses_highs_and_the_kernel_is_refused():
    finished = run("-c", WITHOUT_JIT, NUMBA_DISABLE_JIT="1")
    assert finished.stdout.startswith("['highs'] 60\nThe LP kernel needs numba's"), finished.stderr
