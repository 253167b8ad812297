import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import pyomo_drmsp as dr
from pyomo_drmsp.evaluation.costs import cvar, cvar_terms, serial_error
from tests.evaluation.newsvendor import bill, policy_of


def histories(rho, years, count=300):
    return lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(count, years + 50)))[:, 50:]


@pytest.mark.parametrize("rho", [0, 0.4, 0.7])
def test_errors_match_the_spread_over_many_histories(rho):
    rows = histories(rho, 100)
    assert np.mean([serial_error(row) for row in rows]) == pytest.approx(rows.mean(axis=1).std(), rel=0.2)
    errors = [serial_error(cvar_terms(row, 0.2)) for row in rows]
    assert np.mean(errors) == pytest.approx(np.std([cvar(row, 0.2) for row in rows]), rel=0.2)


@pytest.mark.parametrize("tail", [0.01, 0.1, 0.33, 1])
def test_the_terms_average_to_the_cvar(tail):
    losses = histories(0, 20, 1)[0]
    assert cvar_terms(losses, tail).mean() == pytest.approx(cvar(losses, tail))


def test_no_fold_knows_its_own_years_or_later_ones():
    history = pd.DataFrame({"a": 0.0, "b": np.arange(7.0), "c": 1.0}, range(2006, 1999, -1))
    known = []

    def build(past, _):
        known.append(sorted(past.index))
        return bill(lambda position: past.iloc[:, position].to_numpy())

    found = dr.cross_validate(build, history, [0], folds=2, in_time_order=True)
    assert known[1:] == [[2000, 2001, 2002], [2000, 2001, 2002, 2003, 2004]]
    assert found.costs[0].to_dict() == pytest.approx({2003: 5, 2004: 4, 2005: 3, 2006: 2})


def test_persistent_paths_have_wider_errors():
    years = np.repeat(5 + histories(0.8, 40, 1).T, 3, axis=1)
    policies = [policy_of(bill(lambda position: years[:, position]))]
    plain, serial = (dr.compare_policies(policies, years, in_time_order=each).table for each in (False, True))
    assert serial.loc[0, "mean_error"] > 1.5 * plain.loc[0, "mean_error"]
    assert serial.loc[0, "cvar_error"] > 0
