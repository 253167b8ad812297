"""Decide which columns say what a row is (its year, date or label), and make the index of them."""

import re
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise, product, takewhile

import pandas as pd

from pyomo_drmsp.data.dates import is_clock, is_date, only_resemble_dates, read_dates
from pyomo_drmsp.data.grid import SAMPLE_ROWS, Cell, Column, as_text, carried_on, mostly
from pyomo_drmsp.data.numerals import is_number, number, read_numbers, whole_number
from pyomo_drmsp.data.words import MONTH_NUMBERS, YEARS, folded, is_missing, is_station, role_of

_Keys = tuple[pd.Index, list[Column]]
_SERIAL_DAYS = range(10_000, 80_000)  # a spreadsheet's day numbers for 1927 to 2118
_FIELDS = {"year": YEARS, "month": range(1, 13), "day": range(1, 32), "hour": range(25), "minute": range(60)}


def holds_text(column: Column) -> bool:
    """Tell a column of labels, dates or remarks from one of values, which may hold a stray text."""
    return not any(map(is_number, column.cells)) and not all(map(is_missing, column.cells))


def find_index(columns: list[Column], wanted: bool | None, order: str | None) -> _Keys:
    """Return the index, and the columns that are not part of it."""
    for column in filter(_holds_serial_days, columns if wanted is not False else []):
        days = pd.to_datetime(read_numbers([column], None)[0], unit="D", origin="1899-12-30")
        column.cells = list(days.round("s").astype(str))
    found, stations = None, _stations(columns) if wanted is None else []
    columns = [column for column in columns if column not in stations or len(set(column.cells)) > 1]
    if wanted is not False and len(columns) > 1:
        found = _calendar(columns) or _key(columns, order, forced=bool(wanted))
    if found is None:
        return pd.RangeIndex(len(columns[0].cells)), columns
    index, used = found
    rest = [column for column in columns if column not in used]
    # In a long table, such as date, station, value, it takes several columns to say what a row is.
    for column in [c for c in rest if holds_text(c) or role_of(c.name) or c in stations or _holds_time(c)]:
        repeats = index[index.duplicated()]
        clocks_went_back = isinstance(repeats, pd.DatetimeIndex) and repeats.hour.isin([1, 2, 3]).all()
        if repeats.empty or clocks_went_back or len(rest) == 1:
            break
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        levels.insert(0 if column.name is None and column in stations else len(levels), _level(column, order))
        if (longer := pd.MultiIndex.from_arrays(levels)).nunique() > index.nunique():
            index = longer
            rest.remove(column)
    return index, rest


def _stations(columns: list[Column]) -> list[Column]:
    """The columns that say whose dated rows these are. A name typed once is filled in below it."""
    times = [column for column in columns if _holds_time(column)]
    if not times or len(times[0].cells) == 1:
        return []
    stations = []
    for column in (column for column in columns[:-1] if column not in times and column.cells[0] != ""):
        is_before, distinct = column.position < times[0].position, set(column.cells) - {""}
        is_code = is_station(column.name) or (is_before and column.name is None and len(distinct) == 1)
        is_code = is_code and None not in map(whole_number, distinct) and role_of(column.name) != "month"
        if (is_before and holds_text(column)) or (is_code and (is_before or len(distinct) == 1)):
            column.cells = carried_on(column.cells)
            stations.append(column)
    return stations


def _sample(column: Column) -> list[Cell]:
    return [cell for cell in column.cells[:SAMPLE_ROWS] if not is_missing(cell)]


def _holds_time(column: Column) -> bool:
    years = (_year(cell) or 0 for cell in (_sample(column) if column.name is None else ()))
    are_years = mostly(a in YEARS and abs(b - a) <= 1 for a, b in pairwise(years))
    return are_years or _is_named_years(column) or _holds_dates(column)


def _key(columns: list[Column], date_order: str | None, forced: bool) -> _Keys | None:
    keys = (column for column in columns if _holds_dates(column) or _is_named_years(column))
    if (key := columns[0] if forced or _is_key(columns[0]) else next(keys, None)) is None:
        return None
    clock = columns[min(columns.index(key) + 1, len(columns) - 1)]
    if _holds_dates(key) and mostly(map(is_clock, _sample(clock))):
        stamps: list[Cell] = [f"{as_text(day)} {clock.cells[k]}".strip() for k, day in enumerate(key.cells)]
        return read_dates(replace(key, cells=stamps), date_order), [key, clock]
    return _level(key, date_order), [key]


def _is_key(column: Column) -> bool:
    cells = _sample(column)
    if _holds_dates(column) or _is_named_years(column) or mostly(not is_number(cell) for cell in cells):
        return True
    numbers = [each for each in map(whole_number, cells) if each is not None]
    if 2 * len(numbers) <= len(cells) or len(numbers) < sum(map(is_number, cells)):
        return False
    if role_of(column.name):
        return True
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    if set(numbers) <= YEARS:
        return mostly(abs(step) <= 1 for step in steps) and (min(steps) < 0) != (max(steps) > 0)
    return numbers[0] in (0, 1) and set(steps) == {1} and (len(numbers) > 3 or column.name in (None, "t"))


def _year(cell: Cell) -> int | None:
    """A spreadsheet that groups thousands does it to the years too."""
    return whole_number(re.sub(r"^([12])[.,'’\s](\d{3})\b", r"\1\2", as_text(cell)))


def _is_named_years(column: Column) -> bool:
    return role_of(column.name) == "year" and mostly(_year(cell) in YEARS for cell in _sample(column))


def _holds_dates(column: Column) -> bool:
    cells = _sample(column)
    texts = [as_text(cell) for cell in cells]
    if not mostly(is_date(text) for text in texts) or only_resemble_dates(cells):
        return False
    if not mostly(is_number(cell) for cell in cells):
        return True
    # 202001 and 01.2020 are numbers too. They are dates under a name that says so, or in a long run.
    is_run = len(set(texts)) > 2 and all(text.isdigit() and is_date(text) for text in texts)
    leads = texts == sorted(set(texts)) and (column.position == 0 or column.name is None)
    is_named = role_of(column.name) in ("date", "month", "day") or "datum" in folded(str(column.name))
    return is_named or (is_run and (leads or len(texts[0]) >= 8)) or len(texts[0]) >= 10


def _holds_serial_days(column: Column) -> bool:
    """A spreadsheet's dates show as day numbers once their format is lost."""
    days = (number(cell, ".") or number(cell, ",") or 0 for cell in column.cells)
    return role_of(column.name) == "date" and all(int(day) in _SERIAL_DAYS for day in days)


def _level(column: Column, date_order: str | None) -> pd.Index:
    if _holds_dates(column):
        return read_dates(column, date_order)
    numbers = list(map(_year if _is_named_years(column) else whole_number, column.cells))
    if None not in numbers:
        return pd.Index(numbers, name=column.name)
    if mostly(each in YEARS for each in numbers):
        raise column.error(column.cells[numbers.index(None)], "is not a year, unlike the rest of its column")
    return pd.Index([as_text(cell) for cell in column.cells], name=column.name)


@lru_cache(maxsize=1024)
def _field(role: str, cell: Cell) -> int | None:
    value = _year(cell) if role == "year" else whole_number(cell)
    value = MONTH_NUMBERS.get(folded(as_text(cell)).rstrip("."), value) if role == "month" else value
    return value if value in _FIELDS[role] else None


def _fits(role: str, column: Column | None) -> bool:
    return column is not None and mostly(_field(role, cell) is not None for cell in _sample(column))


def _calendar(columns: list[Column]) -> _Keys | None:
    """Make dates of separate columns for the year, the month, and perhaps the day, hour and minute."""
    named = {role_of(column.name): column for column in reversed(columns)}
    parts = {role: named[role] for role in takewhile(lambda role: _fits(role, named.get(role)), _FIELDS)}
    guess = _guessed_parts(columns)
    if len(parts) < 2 or {column.name for column in guess.values() if column not in parts.values()} == {None}:
        parts = guess
    if not parts or len(parts) == len(columns):
        return None
    for role, column in parts.items():
        # A merged cell, or a year typed once, holds for the rows below it.
        column.cells = carried_on(column.cells) if role == "year" else column.cells
        for cell in (cell for cell in column.cells if _field(role, cell) is None):
            raise column.error(cell, f"is not a valid {role}")
    if (stamps := _stamps(parts)).hasnans:
        row = int(stamps.isna().argmax())
        spelled = "-".join(as_text(column.cells[row]) for column in parts.values())
        raise columns[0].source.error(f"{spelled} is not a valid date", columns[0].lines[row])
    return stamps, list(parts.values())


def _guessed_parts(columns: list[Column]) -> dict[str, Column]:
    """The fewest neighbouring columns near the left that spell dates, each a little after the last."""
    orders = [list(_FIELDS)[:count] for count in range(2, 6)]
    orders += [["day", "month", "year", *roles[3:]] for roles in orders[1:]] + [["month", "day", "year"]]
    for roles, first in product(orders, range(3)):
        parts = dict(zip(roles, columns[first:-1], strict=False))
        fits = (role_of(c.name) in (None, "date", role) and _fits(role, c) for role, c in parts.items())
        if len(parts) == len(roles) and all(fits):
            days = abs(_stamps(parts, SAMPLE_ROWS).to_series().diff().iloc[1:]) / pd.Timedelta(days=1)
            if mostly((days > 0) & (days <= {"month": 31, "hour": 0.5, "minute": 0.5}.get(roles[-1], 10))):
                return parts
    return {}


def _stamps(parts: dict[str, Column], count: int | None = None) -> pd.DatetimeIndex:
    fields = pd.DataFrame({role: [_field(role, c) for c in parts[role].cells[:count]] for role in parts})
    fields = fields.astype(float).ffill().assign(**({} if "day" in parts else {"day": 1}))
    return pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce"), name="date").as_unit("us")
