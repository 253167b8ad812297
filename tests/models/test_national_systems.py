"""New Zealand's values are those of JADE's own tests."""

import pytest

from models import brazil_plants, new_zealand
from tests.paths import DATA, needs_data
from tests.support.checks import solve, tree_optimum

pytestmark = needs_data


def lower_bound(model, until, iterations):
    results = solve(
        model,
        upper_bound="none",
        iteration_limit=iterations,
        callback=lambda row: row.lower_bound >= until,
    )
    return results.problem.lower_bound


def test_new_zealand_with_known_inflows_has_the_published_optimum():
    model = new_zealand.build(DATA / "new_zealand", weeks=20, first_week=45, years=[2008])
    assert tree_optimum(model) == pytest.approx(128_312_101.5, rel=1e-7)


def test_new_zealand_with_eleven_years_nears_the_published_bound():
    model = new_zealand.build(DATA / "new_zealand", weeks=8, first_week=45, years=range(1997, 2008))
    published = 72_224_064  # the last half percent takes hundreds of iterations
    assert lower_bound(model, 0.995 * published, 100) == pytest.approx(published, rel=0.005)


def test_brazil_plants_trains_to_the_optimum_of_the_whole_tree():
    # With so much load, water is scarce even over two months.
    model = brazil_plants.build(DATA / "brazil_plants", 2, [2014, 2015], growth=1.5)
    optimum = tree_optimum(model)
    assert lower_bound(model, 0.999 * optimum, 200) == pytest.approx(optimum, rel=0.001)


def test_brazil_plants_without_storage_can_balance_in_each_block():
    model = brazil_plants.build(DATA / "brazil_plants", 1, block_water=True)
    assert len(model.month[1].water) == 64 + 3 * (147 - 64)
