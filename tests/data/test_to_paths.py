import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from pyomo_drmsp import to_paths

pytestmark = pytest.mark.filterwarnings("error")


def rows(first, last, every="D", zone=None, value=None):
    times = pd.date_range(first, last, freq=every, tz=zone, inclusive="left")
    return pd.Series(np.arange(len(times), dtype=float) if value is None else value, times)


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(st.integers(0, 999), st.integers(1, 12), st.sampled_from(["mean", "sum"]))
def test_months_equal_a_count_by_hand(seed, start, how):
    rng = np.random.default_rng(seed)
    days = rows("1999-02-11", "2002-06-01")
    days.iloc[rng.integers(len(days), size=2)] = np.nan
    days = days.sample(len(days) - 3, random_state=seed)
    paths = to_paths(days, "month", how=how, start=start)
    expected = {}
    for month, values in days.groupby(days.index.to_period("M")):
        if values.count() == month.days_in_month:
            expected[month.year - (month.month < start), (month.month - start) % 12 + 1] = values.agg(how)
    assert paths.stack(future_stack=True).dropna().to_dict() == pytest.approx(expected)


def test_every_week_has_seven_days():
    days = rows("2019", "2022")
    paths = to_paths(days, "week", how="sum")
    assert (list(paths.index), list(paths.columns)) == ([2019, 2020, 2021], list(range(1, 53)))
    assert paths.loc[2020, 52] == days["2020-12-23":"2020-12-29"].sum()
    assert paths.loc[2021, 1] == days["2021-01-01":"2021-01-07"].sum()
    assert to_paths(days, "week", start="October").loc[2019, 1] == days["2019-10-04"]
    assert to_paths(days, "week", how="sum", start=40).loc[2019, 14] == paths.loc[2020, 1]


def test_weekly_rows_with_a_week_53():
    mondays = rows("2018", "2021", "W-MON")
    assert to_paths(mondays, "week", how="sum")[1].tolist() == [0, 53, 105]
    assert to_paths(mondays, "month").loc[2018, [1, 2]].tolist() == [2, 6.5]
    assert np.isnan(to_paths(mondays.drop("2018-01-29"), "month").loc[2018, 1])
    keys = [(year, week) for year, last in [(2020, 53), (2021, 52)] for week in range(1, last + 1)]
    table = pd.DataFrame(keys, columns=["Year", "Week"]).assign(flow=range(105))
    for numbered in (table, table.set_index(["Year", "Week"])):
        assert to_paths(numbered, "week").to_numpy().tolist() == [[*range(52)], [*range(53, 105)]]


@pytest.mark.parametrize("every", ["MS", "ME"])
def test_monthly_rows_and_longer_windows(every):
    months = rows("2000", "2003", every)
    assert to_paths(months, how="sum").to_numpy().ravel().tolist() == list(range(36))
    assert to_paths(months, length=18).to_numpy().tolist() == [[*range(18)], [*range(12, 30)]]
    assert to_paths(months.to_period("M"), length=2).to_numpy().tolist() == [[0, 1], [12, 13], [24, 25]]


def test_a_year_without_rows_keeps_its_place():
    days = rows("2000", "2003")
    assert to_paths(days[days.index.year != 2001]).count(axis=1).to_dict() == {2000: 12, 2001: 0, 2002: 12}


@pytest.mark.parametrize("zone", ["Europe/Oslo", "America/Los_Angeles", "Australia/Sydney"])
@pytest.mark.parametrize("is_naive", [False, True])
@pytest.mark.parametrize("an_hour", [1, 4])
def test_daylight_saving(zone, is_naive, an_hour):
    aware = rows("2021", "2022", f"{60 // an_hour}min", zone, 1 / an_hour)
    series = aware.tz_localize(None) if is_naive else aware
    sums = to_paths(series, "month", how="sum").loc[2021]
    assert sums.tolist() == aware.groupby(aware.index.month).sum().tolist()
    assert sorted(sums % 24)[-2:] == [1, 23]
    hours = to_paths(series, "hour", how="sum")
    assert hours.shape == (365, 24)
    assert hours.count().to_dict() == dict.fromkeys(range(24), 365) | {2: 364}
    assert (hours.fillna(1) == 1).all(axis=None)


def test_a_zone_sets_the_clock():
    utc = rows("2021-06-01", "2021-06-04", "h", "UTC")
    assert to_paths(utc, "hour", timezone="Europe/Oslo").loc["2021-06-02", 0] == 22
    assert to_paths(utc, "hour", start=6).loc["2021-06-01"].tolist() == list(range(6, 30))


def test_a_change_of_resolution_is_no_gap():
    prices = pd.concat(
        [rows("2025-08", "2025-09-16", "h", value=1.0), rows("2025-09-16", "2025-11", "15min")]
    )
    prices["2025-09-16":] = 3.0
    assert to_paths(prices).loc[2025, [8, 9, 10]].tolist() == pytest.approx([1, 2, 3])
    assert np.isnan(to_paths(prices.drop(pd.Timestamp("2025-10-07 12:15"))).loc[2025, 10])


def test_coverage_scales_a_sum_up():
    days = rows("2021", "2022", value=2.0).drop(pd.date_range("2021-01-30", "2021-02-09"))
    paths = to_paths(days, how="sum", coverage=0.9)
    np.testing.assert_allclose(paths.loc[2021, [1, 2, 3]], [62, np.nan, 62])


def test_several_series_in_every_shape():
    wide = pd.DataFrame({"Po": rows("2000", "2002"), "Inn": 2 * rows("2000-02", "2002")}).rename_axis("date")
    paths = to_paths(wide)
    assert paths.columns[:3].tolist() == [(1, "Po"), (1, "Inn"), (2, "Po")]
    assert_frame_equal(
        paths.xs("Inn", axis=1, level=1), to_paths(wide["Inn"].dropna()), check_column_type=False
    )
    long = wide.reset_index().melt("date", var_name="river").dropna()
    for shape in (dict(wide.items()), wide.reset_index(), long, long.set_index(["river", "date"])):
        assert_frame_equal(to_paths(shape), paths)


def test_hours_from_1_to_24_name_their_ends():
    keys = pd.MultiIndex.from_product(
        [pd.date_range("2020", periods=2), range(1, 25)], names=["Date", "Hour"]
    )
    assert to_paths(pd.Series(range(48), keys), "hour").to_numpy().ravel().tolist() == list(range(48))


DAYS = rows("2020", "2021")


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (DAYS, {"period": "year"}, "period must"),
        (DAYS, {"period": "hour"}, "1 day apart cannot be split into hours"),
        (DAYS[::7], {"how": "sum"}, "cannot be summed into months"),
        (DAYS, {"how": "max"}, "how must"),
        (DAYS, {"start": 13}, "from 1 to 12"),
        (DAYS, {"length": 13}, "more than the 12 stages"),
        (DAYS, {"coverage": 90}, "coverage must"),
        (DAYS[:9], {}, "No month is complete"),
        (DAYS[:1], {}, "only one date"),
        (pd.concat([DAYS, DAYS[5:6]]), {}, "Two rows are dated 2020-01-06"),
        (DAYS.reset_index(drop=True), {}, "need dates"),
        (DAYS.to_numpy(), {}, "Series or DataFrame"),
        (DAYS.to_frame("flow").assign(flag="A"), {}, "'flag' does not hold numbers"),
        (rows("2021-03-27", "2021-03-30", "h"), {"timezone": "Europe/Oslo"}, "skip 2021-03-28 02:00"),
    ],
)
def test_bad_input(series, options, message):
    with pytest.raises(ValueError, match=message):
        to_paths(series, **options)


def test_short_paths_begin_with_the_first_year_that_has_their_periods():
    paths = to_paths(pd.Series(1.0, pd.date_range("2001", "2003-12-31")), "week", start=20, length=13)
    assert paths.index.tolist() == [2001, 2002, 2003] and paths.notna().all(axis=None)
