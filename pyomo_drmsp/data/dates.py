"""Read a column of dates, finding the order of day, month and year from the whole column."""

import datetime
import re
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.data.grid import Cell, Column, as_text
from pyomo_drmsp.data.words import MONTH_NUMBERS, folded

DATE_ORDERS = ("dmy", "mdy", "ymd")

_CLOCK = re.compile(
    r"(?:^|(?<=[\st_]))(?P<hour>[01]?\d|2[0-4])(?::(?P<minute>[0-5]\d)|(?=\s?[ap]m))"
    r"(?::(?P<second>0?[0-5]?\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?\s*"
    r"(?P<zone>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>[012]\d):?(?P<zone_minute>[0-5]\d)?)?$"
)
_PLAIN = re.compile(r"\d+[-./]\d+[-./]\d+(?:[ t][\d:]{4,8}(?:z|\+[\d:]+)?)?")
# Each brings a kind of stamp to a plain date and time. A zone's name goes, so the clock stays local.
_RESPELLINGS = [
    (re.compile(r" ?\(?\b(?:[cemw]es?[tz]|[ecmp][sd]t|bst|dst)\b\)?"), ""),
    (re.compile(r"(?<![\d:])(0?[1-3](?::\d\d){0,2}) ?[ab*](?![a-z.])(?=:| ?[-–]|$)"), r"\1"),  # 2A, 2B
    (re.compile(r"^(\S{8,10} )?(\d\d?) ?[-–] ?\d\d?$"), r"\1\2:00"),  # the hours 00 - 01
    (re.compile(r"(:\d\d\S*?|\d[-./]\d+[-./]\d+)(?: (?:-|to|bis) | ?– ?|[-/](?=\d{4}-|\d\d\.)).*"), r"\1"),
    (re.compile(r"^(\d{8})[t:_ ]?(\d\d)$"), r"\1 \2:00"),
    (re.compile(r"^(\d{8})[t:_ ]?(\d\d):?(\d\d)(\d\d)?(z?)$"), r"\1 \2:\3:0\4\5"),
]
_FILLERS = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)(?:[a-z]*day)?\b|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b"
    r"|(?<=\d{4})m(?=\d)|[年月日]"
)
# The order that each pattern of fields spells: Y has four digits, n at most two, M is a month's name.
_ORDERS = {"Ynn": "ymd", "YMn": "ymd", "nMY": "dmy", "MnY": "mdy", "nMn": "dmy", "Mnn": "mdy"}
_ORDERS |= {"Yn": "ym", "YM": "ym", "nY": "my", "MY": "my", "Mn": "my"}
_OPEN_ORDERS = ("nnY", "nnn")
_LONGEST_DATE = 60


class _Day(NamedTuple):
    pattern: str
    fields: tuple[int, ...]
    mark: str


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and len(cell) <= _LONGEST_DATE and _day(_split(cell)[0]) is not None


def is_clock(cell: Cell) -> bool:
    return isinstance(cell, str) and cell != "" and _split(cell)[0] == ""


def only_resemble_dates(cells: list[Cell]) -> bool:
    """Recognise seasons such as 2001/02, 2002/03, and days without a year such as Jan 10, Jan 11."""
    days = [day for cell in cells if (day := _day(_split(as_text(cell))[0]))]
    if all(day.pattern == "Yn" for day in days):
        return all(day.fields[1] == (day.fields[0] + 1) % 100 for day in days)
    months, numbers = zip(*(day.fields[:2] for day in days), strict=True)
    stays = len(set(numbers)) > 1 and any(a == b for a, b in pairwise(months)) and max(numbers) <= 31
    return stays and all(day.pattern == "Mn" for day in days)


def read_dates(column: Column, order: str | None) -> pd.DatetimeIndex:
    """Return the column's dates. Times with a zone come back in it, or in UTC if it changes."""
    day_texts, seconds, zones = zip(*(_split(as_text(cell)) for cell in column.cells), strict=True)
    codes, distinct = pd.factorize(np.array(day_texts, dtype=object))
    examples = [column.cells[row] for row in np.unique(codes, return_index=True)[1]]
    if None in (found := list(map(_day, distinct))):
        raise column.error(examples[found.index(None)], "is not a date, unlike the rest of its column")
    days = list(filter(None, found))
    midnights = np.array(_only_reading(column, days, examples, order), dtype="datetime64[us]")[codes]
    return _with_clocks(column, midnights, np.array(seconds), np.array(zones))


def _split(text: str) -> tuple[str, float, float]:
    """The date, the time of day, and the zone's offset or NaN. Both are in seconds."""
    text = folded(text)
    for pattern, plain in () if _PLAIN.fullmatch(text) else _RESPELLINGS:
        text = pattern.sub(plain, text)
    if (match := _CLOCK.search(text) if ":" in text or text.endswith("m") else None) is None:
        return text, 0.0, np.nan
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    seconds = 3600 * hour + 60 * int(match["minute"] or 0) + float((match["second"] or "0").replace(",", "."))
    zone = 0 if match["zone"] else np.nan
    if match["sign"]:
        zone = int(match["sign"] + "60") * (60 * int(match["zone_hour"]) + int(match["zone_minute"] or 0))
    return text[: match.start()].rstrip("t_, "), seconds, zone


@lru_cache(maxsize=1024)
def _day(text: str) -> _Day | None:
    if compact := re.fullmatch(r"((?:1[89]|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)?", text):
        text = "-".join(filter(None, compact.groups()))
    tokens = re.findall(r"[0-9]+|[a-z]+|[^-/.,'\s]", _FILLERS.sub(" ", text))
    pattern = "".join(map(_field_kind, tokens))
    if pattern not in _ORDERS and pattern not in _OPEN_ORDERS:
        return None
    if "M" not in pattern and ("," in text or (re.fullmatch(r"[\d\s]+", text) and len(tokens) > 1)):
        return None
    fields = tuple(MONTH_NUMBERS.get(token) or int(token) for token in tokens)
    return _Day(pattern, fields, mark=next((mark for mark in "-./" if mark in text), ""))


def _field_kind(token: str) -> str:
    if token.isascii() and token.isdigit():
        return "n" if len(token) <= 2 else "Y" if len(token) == 4 and "1500" < token < "2300" else "?"
    return "M" if token in MONTH_NUMBERS else "?"


def _only_reading(
    column: Column, days: list[_Day], examples: list[Cell], order: str | None
) -> list[datetime.date]:
    readings = {each: _reading(days, each) for each in ([order] if order else _likely_orders(days))}
    valid = {each: list(filter(None, dates)) for each, dates in readings.items() if all(dates)}
    if not valid:
        each = min(readings, key=lambda each: readings[each].count(None))
        row = readings[each].index(None)
        as_read = f" in the order {each!r} (date_order=)" if days[row].pattern in _OPEN_ORDERS else ""
        raise column.error(examples[row], f"is not a valid date{as_read}")
    regular = {each: dates for each, dates in valid.items() if _is_evenly_spaced(dates)}
    (each, dates), *others = (regular or valid).items()
    for (other, its), (row, date) in product(others, enumerate(dates)):
        if date != its[row]:
            choice = f"date_order={each!r} for {date} or date_order={other!r} for {its[row]}"
            raise column.error(examples[row], f"is ambiguous; pass {choice}")
    if min(dates).year < 2000 and any("Y" not in day.pattern for day in days):
        column.source.warn(f"took the two-digit years for {min(dates).year} to {max(dates).year}")
    return dates


def _likely_orders(days: list[_Day]) -> tuple[str, ...]:
    day = next((day for day in days if day.pattern in _OPEN_ORDERS), None)
    if day is None or (day.mark == "." and all(_reading(days, "dmy"))):  # no country has month.day.year
        return ("dmy",)
    return DATE_ORDERS if day.pattern == "nnn" and day.mark == "-" else ("dmy", "mdy")


def _reading(days: list[_Day], order: str) -> list[datetime.date | None]:
    parts = [dict(zip(_ORDERS.get(day.pattern, order), day.fields, strict=True)) for day in days]
    return [_date(part["y"], part["m"], part.get("d", 1)) for part in parts]


def _date(year: int, month: int, day: int) -> datetime.date | None:
    """Two-digit years fall in the hundred years up to the next, since a history lies in the past."""
    if year < 100:
        year += (datetime.date.today().year + 1 - year) // 100 * 100
    try:
        return datetime.date(year, month, day)
    except ValueError:
        return None


def _is_evenly_spaced(dates: list[datetime.date]) -> bool:
    """More than a year of months settles the order: read wrongly, it jumps after every twelfth date."""
    steps = [abs((later - earlier).days) for earlier, later in pairwise(dates)]
    return len(dates) > 12 and max(steps) <= 1.15 * min(steps)


def _with_clocks(column: Column, midnights: np.ndarray, seconds: Floats, zones: Floats) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(midnights + np.round(1e6 * seconds).astype("timedelta64[us]"), name=column.name)
    # In a run of 00:00-01:00, 01:00-02:00, what looks like a zone is each hour's end.
    if np.isnan(zones).all() or (np.ptp(zones) > 0 and np.ptp((seconds + zones) % 86_400) == 0):
        return index
    if np.isnan(zones).any():
        raise column.error(column.cells[np.isnan(zones).argmax()], "has no time zone, unlike the others")
    zone = datetime.timezone(datetime.timedelta(seconds=0 if np.ptp(zones) else float(zones[0])))
    return (index - zones.astype("timedelta64[s]")).tz_localize("UTC").tz_convert(zone)
