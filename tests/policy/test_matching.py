"""A stored policy is refused when its cuts could be false of the model, and not for rounding or units."""

import itertools
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.special

import pyomo_drmsp as dr
from pyomo_drmsp.modeling import cvar
from pyomo_drmsp.policy import storage
from tests.modeling import store
from tests.policy import released
from tests.support.checks import assert_brackets, assert_proves, solve, tree_optimum

VERSION_1 = Path(__file__).with_name("version-1")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "policy"


def saved(model, path, iterations=0, **options):
    results = solve(model, iteration_limit=iterations, lp_solver="highs", **options)
    results.policy.save(path)
    return results


def starting_bound(model, start):
    problem = solve(model, warm_start=start, iteration_limit=0, lp_solver="highs").problem
    return problem.lower_bound if problem.sense == pyo.minimize else problem.upper_bound


def with_another_scipy(monkeypatch, last_places):
    """Moves each beta quantile by up to that many units in the last place."""

    def moved(quantile):
        def call(*arguments):
            places = quantile(*arguments).view(np.int64)
            return (places + places % (2 * last_places + 1) - last_places).view(float)

        return call

    for name in ("betaincinv", "betainccinv"):
        monkeypatch.setattr(scipy.special, name, moved(getattr(scipy.special, name)))


def test_intervals_load_with_another_scipy(path, monkeypatch):
    saved(released.intervals([80, 5000, 10**8]), path)
    with_another_scipy(monkeypatch, 100_000)  # versions 1.12 and 1.17 are 85,000 apart on such samples
    dr.Policy.load(path, released.intervals([80, 5000, 10**8]))


@pytest.mark.parametrize("change", [{"sample_size": 10**8 + 1}, {"ambiguity": dr.Intervals(0.950001)}])
def test_other_intervals_are_refused(change, path):
    saved(m := released.intervals([80, 5000, 10**8]), path)
    vars(m.week[4].noise).update(change)
    with pytest.raises(dr.PolicyFileError, match=r"'week\[4\]' \(probabilities or ambiguity set\)\."):
        dr.Policy.load(path, m)


def computed(ambiguity, error=0.0):
    """Probabilities from a distribution function, where the rare ones are differences of numbers near 1."""
    rng, m = np.random.default_rng(0), store.build()
    for b in list(m.week.values())[1:]:
        outcomes, levels = np.linspace([4, 0], [9, 7], 41).T
        outcomes, levels = np.array([outcomes, np.tanh(levels)]) * (1 + error * rng.uniform(-1, 1, (2, 41)))
        b.noise.outcomes, b.noise.ambiguity = outcomes[1:], ambiguity
        b.noise.probabilities = np.diff(levels) / levels[-1]
    return m


@pytest.mark.parametrize(
    "ambiguity",
    [None, dr.LInf(0.01), dr.L1(0.1), dr.L2(0.1), dr.KL(0.1), dr.Wasserstein(0.3), released.Halfway()],
    ids=lambda a: type(a).__name__,
)
def test_probabilities_may_differ_by_rounding(ambiguity, path):
    saved(computed(ambiguity), path)
    dr.Policy.load(path, computed(ambiguity, error=2e-16))


def test_a_number_may_differ_in_its_13th_digit_but_never_in_its_11th(path):
    def priced(prices):
        m = store.build()
        m.week[2].extra = pyo.Var(range(len(prices)), bounds=(0, 1))
        m.week[2].cost.set_value(m.week[2].buy + sum(p * m.week[2].extra[k] for k, p in enumerate(prices)))
        return m

    rng = np.random.default_rng(1)
    prices = np.append(rng.normal(size=60) * 10 ** rng.uniform(-3, 3, 60), [1.0, -2.0])
    saved(priced(prices), path)
    for direction in (1, -1):
        dr.Policy.load(path, priced(prices * (1 + direction * 2e-13)))
    for k in range(len(prices)):
        with pytest.raises(dr.PolicyFileError, match=r"'week\[2\]' \(costs\)"):
            dr.Policy.load(path, priced(prices * (1 + (-1) ** k * 1.4e-12 * (np.arange(len(prices)) == k))))


def test_the_order_of_terms_does_not_matter(path):
    def written(order):
        m = store.build()
        b = m.week[2]
        terms = [(1 + b.inflow) * b.stock, (2 + b.inflow**2) * b.buy, 3 * m.week[1].stock]
        b.limit = pyo.Constraint(expr=sum(terms[k] for k in order) <= 500)
        return m

    saved(written([0, 1, 2]), path)
    dr.Policy.load(path, written([2, 1, 0]))


CHANGES = {
    "costs": lambda b: b.cost.set_value(b.cost.expr + 1),
    "bounds": lambda b: b.buy.setub(1e19),
    "right-hand sides": lambda b: setattr(b.noise, "outcomes", [0, 2, 6]),
    "coefficients": lambda b: b.balance.set_value(store.balance(b, 0.5 * b.model().week[2].stock)),
    "structure": lambda b: setattr(b.buy, "domain", pyo.NonNegativeIntegers),
    "probabilities or ambiguity set": lambda b: setattr(b.noise, "ambiguity", dr.L1(0.2)),
}


@pytest.mark.parametrize("aspect", CHANGES)
def test_a_refusal_says_what_differs(aspect, path):
    saved(m := store.build(), path)
    CHANGES[aspect](m.week[3])
    with pytest.raises(dr.PolicyFileError, match=rf"in stage 'week\[3\]' \({aspect}\)\."):
        dr.Policy.load(path, m)


def test_another_horizon_sense_or_discount_is_refused(path):
    horizons = [{}, {"discount": 0.5}, {"sign": -1}, *({"discount": 0.5, "repeat_from": t} for t in (2, 3))]
    for trained in horizons:
        saved(store.build(**trained), path)
        for other in (other for other in horizons if other != trained):
            with pytest.raises(dr.PolicyFileError):
                dr.Policy.load(path, store.build(**other))


def test_sets_that_differ_a_little_are_told_apart(path):
    def rare(chance):
        m = released.with_sets(dr.KL(0.5))
        m.week[2].noise.probabilities = [chance, 0.5, 0.5]
        return m

    balls = [dr.Wasserstein(0.4), dr.Wasserstein(0.40001), dr.L1(0.1), dr.L2(0.05), dr.KL(0.05)]
    models = [*map(released.with_sets, balls), *map(rare, [0, 1e-30, 1e-20])]
    for trained in models:
        saved(trained, path)
        for other in (other for other in models if other is not trained):
            with pytest.raises(dr.PolicyFileError, match="ambiguity set"):
                dr.Policy.load(path, other)


def test_an_own_set_that_is_changed_in_place_is_noticed():
    class Mixture:
        share = 0.5

        def worst_case(self, costs, nominal, outcomes):
            return (1 - self.share) * nominal + self.share * np.eye(len(costs))[np.argmax(costs)]

    m = released.with_sets(mixture := Mixture())
    policy = solve(m).policy
    mixture.share = 0.1
    with pytest.raises(dr.PolicyFileError, match=r"'week\[2\]' \(probabilities or ambiguity set\)"):
        solve(m, warm_start=policy)


def batches(domain, upper=1):
    """What is carried to the last stage saves 10 if it is half a batch, and nothing if it is whole."""
    m = pyo.ConcreteModel()
    m.t = pyo.Block([1, 2, 3])
    m.t[1].x = pyo.Var(within=domain, bounds=(0, upper))
    m.t[1].cost = pyo.Objective(expr=m.t[1].x)
    m.t[2].idle = pyo.Var(bounds=(0, 1))
    m.t[2].cost = pyo.Objective(expr=m.t[2].idle)
    last = m.t[3]
    last.n, last.waste = pyo.Var(within=pyo.Integers, bounds=(0, 5)), pyo.Var(bounds=(0, None))
    last.fit = pyo.Constraint(expr=last.n + 0.5 - m.t[1].x == last.waste)
    last.cost = pyo.Objective(expr=20 * last.waste)
    m.stages = dr.Stages(m.t)
    return m


def test_cuts_for_whole_states_are_refused_for_continuous_ones(path):
    assert_proves(saved(batches(pyo.Integers), path, iterations=20), 10)
    assert tree_optimum(batches(pyo.Reals)) == pytest.approx(0.5)
    with pytest.raises(dr.PolicyFileError, match=r"whole values of 't\[1\].x', but it is now continuous\."):
        solve(batches(pyo.Reals), warm_start=path)
    m = batches(pyo.Reals)
    m.t[1].x.bounds = (1, 1)
    assert starting_bound(m, path) == pytest.approx(11)
    m.t[1].x.bounds = (0.5, 0.5)
    with pytest.raises(dr.PolicyFileError, match="continuous"):
        dr.Policy.load(path, m)


def test_a_state_may_be_narrowed_and_never_widened(path):
    states = list(itertools.product([pyo.Integers, pyo.Reals], [0.25, 1, 3]))
    for domain, upper in states:
        saved(batches(domain, upper), path, iterations=5)
        for new_domain, new_upper in states:
            m = batches(new_domain, new_upper)
            if new_upper <= upper and (new_domain is pyo.Integers or domain is pyo.Reals):
                assert_brackets(solve(m, warm_start=path, iteration_limit=1), tree_optimum(m))
            else:
                with pytest.raises(dr.PolicyFileError, match=r"hold only for .*'t\[1\].x'"):
                    dr.Policy.load(path, m)


def test_before_continuous_stages_a_state_may_become_whole_or_cease_to_be(path):
    whole = store.build()
    whole.week[1].stock.domain = pyo.Integers
    for trained, other in itertools.permutations([whole, store.build()]):
        saved(trained, path, iterations=50, rel_gap=1e-9)
        assert starting_bound(other, path) == pytest.approx(store.Values().optimum)


def test_saving_again_does_not_widen_the_domain(path):
    whole, wide = store.build(), store.build()
    whole.week[1].stock.domain = pyo.Integers  # so that the first cuts may use its bounds
    wide.week[1].stock.setub(9)
    saved(whole, path)
    dr.Policy.load(path, store.build()).save(path)
    with pytest.raises(
        dr.PolicyFileError, match=r"'week\[1\].stock' from 0 to 4, but its bounds are now 0 and 9"
    ):
        dr.Policy.load(path, wide)


@pytest.fixture(params=["scaled", "unscaled"])
def any_units(request, monkeypatch):
    """A later release may choose other units."""
    if request.param == "unscaled":
        monkeypatch.setattr(cvar, "scaled", lambda problem: problem)


@pytest.mark.parametrize("name", released.MODELS)
def test_version_1_opens_whole_and_saves_as_version_2(name, any_units, path, caplog):
    old, build = VERSION_1 / f"{name}.policy", released.MODELS[name]
    stored, policy = storage.read(old), dr.Policy.load(old, build())
    assert policy.cut_count == sum(sum(stage["cuts"]) for stage in stored.header["stages"])
    assert "version 1" not in caplog.text
    policy.save(path)
    assert (stored.header["version"], storage.read(path).header["version"]) == (1, storage.VERSION)
    reached = stored.log.iloc[-1]["lower_bound" if policy.sense == "minimize" else "upper_bound"]
    for start in (old, path):
        assert starting_bound(build(), start) == pytest.approx(reached, rel=1e-7)


def test_other_units_give_the_same_file_and_well_scaled_feasibility_cuts(path, tmp_path, monkeypatch):
    saved(released.rationed(), path, iterations=10)
    monkeypatch.setattr(cvar, "scaled", lambda problem: problem)
    dr.Policy.load(path, released.rationed()).save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == path.read_bytes()
    for file in (path, VERSION_1 / "rationed.policy"):
        cuts = dr.Policy.load(file, released.rationed())._model.pools[1].feasibility_cuts(0)
        assert len(cuts) and (abs(cuts[:, 0]) > 0.5).all() and (abs(cuts[:, 0]) <= 1).all()


@pytest.mark.parametrize("last_places", [3, 12, 100])
def test_version_1_opens_with_another_scipy(last_places, monkeypatch):
    with_another_scipy(monkeypatch, last_places)
    dr.Policy.load(VERSION_1 / "intervals.policy", released.MODELS["intervals"]())


def test_version_1_still_refuses_another_model():
    with pytest.raises(dr.PolicyFileError, match=r"in stage 'week\[4\]' \(data\)\."):
        dr.Policy.load(VERSION_1 / "intervals.policy", released.intervals([80, 60000, 96001]))
    m = released.in_lots()
    m.week[1].stock.setub(9)
    with pytest.raises(dr.PolicyFileError, match=r"week\[2\]"):
        dr.Policy.load(VERSION_1 / "lots.policy", m)


def test_version_1_warns_of_what_it_cannot_know(caplog):
    dr.Policy.load(VERSION_1 / "lots.policy", released.in_lots(whole_stock=False))
    assert "whether 'week[1].stock' was integer" in caplog.text
