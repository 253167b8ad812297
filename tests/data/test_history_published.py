"""Made-up files in the shapes that agencies publish."""

import json
import warnings
from pathlib import Path

import pandas as pd
import pytest

from pyomo_drmsp.data import HistoryError, HistoryWarning, read_history
from tests.paths import DATA, needs_data

CASES = DATA.parent / "cases" / "files"
DAYS = list(pd.date_range("2021-01-30", periods=3))
FLOWS = [4.25, 4.5, 5.75]


@pytest.fixture(autouse=True)
def _unexpected_warnings_fail():
    """Most of these files have a part that is left out, with a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HistoryWarning)
        yield


def lines(spelling, times=DAYS):
    return "".join(f"{time:{spelling}}\n".replace("@", str(x)) for time, x in zip(times, FLOWS, strict=True))


@needs_data
def test_the_collected_cases():
    for name, case in json.loads((CASES / "expected.json").read_text("utf-8")).items():
        if "read_by" not in case:
            frame = read_history(
                CASES / name, columns=case["columns"] if "gauge" in case["columns"] else None
            )
            keys = list(map(pd.Timestamp if frame.index.nlevels == 1 else str, case["index"]))
            assert [key if frame.index.nlevels == 1 else str(key) for key in frame.index] == keys
            assert (list(frame.columns), frame.to_numpy().tolist()) == (case["columns"], case["values"])


@pytest.mark.parametrize(
    ("head", "spelling", "name"),
    [
        ("# note\nagency\tsite_no\tdatetime\tq\tq_cd\n5s\t15s\t20d\t14n\t10s\n", "AB\t0012\t%F\t@\tA", "q"),
        ("when,q\nyyyy-mm-dd,m3/s\n", "%F,@", "q"),
        ("TOA5,logger,CR1,77\nTIMESTAMP,id,q\nTS,RN,litres\n,Smp,Avg\n", "%F,7,@", "q"),
        ("file,made,2022-03-01\nstation,id,391\ndata,first,2021-01-30\ndata,last,2021-02-01\n", "%F,@", 0),
        ("Station:;4711\nRiver:;Grande\nArea:;12.5\n", "%F;@", 0),
        ("Station:;4711\nRiver:;Grande\n", "%F;@", 0),
        ("Name;Grande\nFrom;2021-01-30\nTo;2021-02-01\n", "%F;@", 0),
        ("lat,lon,height,zone\n52.5,13.4,38,GMT\n\ntime,q\n", "%F,@", "q"),
        ("lat,lon,height,zone\n52.5,13.4,38,1\nYear,Month,Day,q\n", "%Y,%m,%d,@", "q"),
        ("From;To;Height\n1961-01-01;2021-02-01;44\n\nDatum;q;Quality\n", "%F;@;G", "q"),
        ("2021-01-30,2021-02-01\ndate,q\n", "%F,@", "q"),
        ("2022/3/1 5:40 UPDATE\n\nDATE,q\n", "%Y/%m/%d,@", "q"),
        ("Date,q\nArea,12.5\n", "%F,@", "q"),
        ("Name,,,q\nRegion,,,S\nYear,Month,Day\n", "%Y,%m,%d,@", "q"),
        ("Name,,,q\n\nYear,Month,Day\n", "%Y,%m,%d,@", "q"),
        ("Year,Month,,q\n", "%Y,%m,%d,@", "q"),
        ("2022-03-01,12.5\nExport\ndate,q\n", "%F,@", "q"),
        ("Lat:\t45.000\nLon:\t8.000\n\ntime,q\n", "%F,@", "q"),
        ("Date,,,q\n", "%Y,%m,%d,@", "q"),
        ("Source: the institute, 2022, all rights\n# STN,YYYYMMDD,   q\n", "  260,%Y%m%d, @", "q"),
        ("STATIONS_ID;MESS_DATUM;q;eor\n", "44;%Y%m%d;@;eor", "q"),
        ("Product,Station number,Year,Month,Day,q\n", "IDC9,086,%Y,%m,%d,@", "q"),
        ("date,station_id,q,spare\n", "%F,4711,@,", "q"),
        ("region,date,q\n", "NSW,%F,@", "q"),
        ("YEAR,MO,DY,q\n", "%Y,%m,%d,@", "q"),
        ("yyyy mm dd q\n", "%Y %m %d @", "q"),
        ("", "01013500 %Y %m %d @ A", 0),
        ("", "%d;%m;%Y;@", 0),
        ("", "%m %d %Y @", 0),
        ("week,q\n", "%d.%m.%Y - 28.02.2021,@", "q"),
    ],
)
def test_preambles_headers_and_keys(read, head, spelling, name):
    frame = read(head + lines(spelling))
    assert (list(frame.index), frame.to_dict("list")) == (DAYS, {name: FLOWS})


@pytest.mark.parametrize(
    ("head", "spelling"),
    [
        ("MTU (CET);q", "%d/%m/%Y %T (CET) - {end:%d/%m/%Y %T} (CET)"),
        ("when;q", "%FT%R/{end:%FT%R}"),
        ("when;q", "%d.%m.%Y %R-{end:%d.%m.%Y %R}"),
        ("when;q", "%F %R–{end:%R}"),
        ("when;q", "%F %R-{end:%R}"),
        ("when;q", "%F %H-{end:%H}"),
        (";Hours;q", "%d/%m/%Y;%H\xa0-\xa0{end:%H}"),
        ("date;hour;q", "%F;%R - {end:%R}"),
        ("date;hour;q", "%F;%R-{end:%R}"),
        ("date;from;to;q", "%F;%R;{end:%R}"),
        ("from;to;q", "%F %R;{end:%F %R}"),
        ("id;stamp;q", "44;%Y%m%d%H"),
        ("time;q", "%Y%m%d%H%M"),
        ("time;q", "%Y%m%d:%H%M"),
        ("time;q", "%Y%m%dT%H%M%S"),
        ("a;b;c;d;q", "%Y;%m;%d;%H"),
        ("Year;Month;Day;Hour;Minute;q", "%Y;%m;%d;%H;%M"),
    ],
)
def test_intervals_and_compact_stamps(read, head, spelling):
    *starts, _ = times = list(pd.date_range("2021-01-30 22:00", periods=4, freq="h"))
    rows = [f"{time:{spelling.format(end=end)}};{x}" for time, end, x in zip(times, times[1:], FLOWS)]  # noqa: B905
    frame = read("\n".join([head, *rows]))
    assert (list(frame.index), frame.to_dict("list")) == (starts, {"q": FLOWS})


@pytest.mark.parametrize(
    "hours",
    [
        (" 01:00", " 2A:00", " 2B:00"),
        (" 01:00", " 02:00", " 02:00 DST"),
        (" 01:00 CEST", " 02:00 CEST", " 02:00 CET"),
        (";01:00", ";02:00 A", ";02:00 B"),
        (";01 - 02", ";02a - 03", ";02b - 03"),
        (";01:00;summer", ";02:00;summer", ";02:00;winter"),
    ],
)
def test_the_hour_that_the_clocks_repeat_is_kept(read, hours):
    frame = read("".join(f"31.10.2021{hour};{x}\n" for hour, x in zip(hours, FLOWS, strict=True)))
    assert (list(frame.index.hour), frame[0].tolist()) == ([1, 2, 2], FLOWS)


@pytest.mark.parametrize(
    ("head", "names"),
    [
        (",Po,,Inn,\ndate,q,h,q,h\n", ["Po q", "Po h", "Inn q", "Inn h"]),
        ("date,Po,,Inn,\n,q,h,q,h\n", ["Po q", "Po h", "Inn q", "Inn h"]),
        ("Name,A,B,C,D\nUnit,m3/s,m3/s,m3/s,m3/s\ndate,q,q,q,q\n", list("ABCD")),
        (",q,q,q,q\n,A,B,C,D\ndate\n", list("ABCD")),
        ("date,A,B,C,D\n,Italy,Italy,Austria,Spain\n", list("ABCD")),
    ],
)
def test_headers_of_several_rows(read, head, names):
    frame = read(head + lines("%F,@,1,2,3"))
    assert (list(frame.columns), frame.index.name, frame[names[0]].tolist()) == (names, "date", FLOWS)


@pytest.mark.parametrize(
    "text",
    [
        ",,a,b\nPo,2001,1,2\n,2002,3,4\n,Mean,2,3\n,MAX,3,4\nInn,2001,5,6\n,2002,7,8\n,Mean,6,7\n,MAX,7,8\n",
        "plant,year,a,b\nPo,2001,1,2\n,2002,3,4\nInn,2001,5,6\n,2002,7,8\n",
        "Flows\n\nPo\nyear,a,b\n2001,1,2\n2002,3,4\nTotal,4,6\n\nInn\nyear,a,b\n2001,5,6\n2002,7,8\n",
        "Po\nin m3/s\nyear,a,b\n2001,1,2\n2002,3,4\n\nInn\nin m3/s\nyear,a,b\n2001,5,6\n2002,7,8\n",
        "year,a,b\nPo\n2001,1,2\n2002,3,4\nInn\n2001,5,6\n2002,7,8\n",
        "Po,a,b\n2001,1,2\n2002,3,4\n\nInn,a,b\n2001,5,6\n2002,7,8\n",
        "# Po\nyear,a,b\n2001,1,2\n2002,3,4\n# Inn\nyear,a,b\n2001,5,6\n2002,7,8\n",
    ],
)
def test_one_block_for_each_plant(read, text):
    frame = read(text)
    assert list(frame.index) == [("Po", 2001), ("Po", 2002), ("Inn", 2001), ("Inn", 2002)]
    assert frame.to_dict("list") == {"a": [1, 3, 5, 7], "b": [2, 4, 6, 8]}


@pytest.mark.parametrize("between", ["Inn\nyear,b,a\n2001", "gauge moved\n2003"])
def test_other_text_between_the_rows_is_a_fault(read, between):
    with pytest.raises(HistoryError, match=r"line [56]"):
        read(f"Po\nyear,a,b\n2001,1,2\n2002,3,4\n{between},5,6\n2004,7,8\n2005,7,8\n")


def test_a_span_of_years_above_and_a_gap_code_below(read):
    assert read("1948 1949\n1948 1.5 2 3\n1949 4.5 5 6\n-99.99\n")[0].to_dict() == {1948: 1.5, 1949: 4.5}


def test_numbered_stations_tell_rows_apart(read):
    frame = read("STN,YYYYMMDD,q\n" + lines("260,%Y%m%d,@") + lines("270,%Y%m%d,1"))
    assert frame["q"].unstack().to_dict("list") == {260: FLOWS, 270: [1, 1, 1]}


def test_values_are_not_taken_for_dates_or_stations(read):
    assert read("1931 5 12 7\n1932 6 13 8\n1933 7 14 9\n").shape == (3, 3)
    assert list(read("date,gauge height,Site A,q\n" + lines("%F,@,5,1")).columns) == [
        "gauge height",
        "Site A",
        "q",
    ]
    assert list(read("year,Jan,Feb\n2020,1.5,\n2021,2,\n").columns) == ["Jan", "Feb"]


@pytest.mark.parametrize("name", ["flows.xls", "flows.ods"])
def test_other_workbooks(read, name):
    content = Path(__file__).with_name(name).read_bytes()
    frame = read(content)
    assert (list(frame.index), frame.to_dict("list")) == (DAYS, {"q": FLOWS})
    with pytest.raises(HistoryError, match="damaged"):
        read(content[: len(content) // 4])
