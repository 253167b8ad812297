"""CSV files in which a user's names stay text when a spreadsheet opens them."""

from __future__ import annotations

import inspect
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from pyomo_drmsp.cli.outputs import is_simulation
from pyomo_drmsp.data.columns import table_columns
from pyomo_drmsp.data.grid import SAMPLE_ROWS, HistoryError, Source, as_text, mostly
from pyomo_drmsp.data.history import read_history, read_rows, read_values
from pyomo_drmsp.data.layout import Table
from pyomo_drmsp.data.numerals import is_number
from pyomo_drmsp.data.words import is_missing
from pyomo_drmsp.errors import suggestion
from pyomo_drmsp.progress_bar import progress_bar

_KEYS = ("path", "stage")
# A name that has apostrophes before its sign gets one more too, so that reading undoes writing exactly.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_ROWS_AT_ONCE = 100_000


def write_table(table: pd.DataFrame, file: TextIO, progress: bool) -> None:
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    table = table.assign(**{name: _each_distinct(table[name], _as_text) for name in texts})
    table = table.rename(columns=_as_text)
    with progress_bar(len(table), "writing", progress) as report:
        for start in range(0, len(table), _ROWS_AT_ONCE):
            rows = table.iloc[start : start + _ROWS_AT_ONCE]
            rows.to_csv(file, index=False, header=start == 0, lineterminator="\n")
            report(len(rows))


def read_table(path: str, /, **options: Any) -> pd.DataFrame:
    """A table with the columns `path` and `stage`, whose labels stay text; or else a history."""
    known = list(inspect.signature(read_history).parameters)[1:]
    for name in options.keys() - known:
        raise ValueError(f"--read has no setting '{name}'. {suggestion(name, known)}")
    source = Source(str(path))
    rows = read_rows(source, **options)
    headers = (row for row in rows[:SAMPLE_ROWS] if set(_KEYS) <= {str(cell).lower() for cell in row.cells})
    if (header := next(headers, None)) is None:
        return read_history(path, **options)
    body = [row for row in rows if row.line > header.line and row.cells != header.cells]
    while body and len(body[-1].cells) == 1:  # a note
        body.pop()
    if not body:
        raise source.error("there are no rows below the header")
    columns = table_columns(Table(header, body), source)
    names = [str(column.name) for column in columns]
    table, numeric = {}, []
    for name, column in zip(names, columns, strict=True):
        filled = [cell for cell in column.cells[:SAMPLE_ROWS] if not is_missing(cell)]
        if column.name is None and column is not columns[0] and any(map(is_number, column.cells)):
            raise column.error(next(filter(is_number, column.cells)), "has no name above it")
        if name.lower() not in _KEYS and not mostly(not is_number(cell) for cell in filled):
            numeric.append(column)
        else:
            key = name.lower() if name.lower() in set(_KEYS) - set(names) else name
            table[key] = _each_distinct(pd.Series(column.cells), lambda cell: _from_text(as_text(cell)))
    index = pd.MultiIndex.from_arrays([table[key] for key in _KEYS])
    values = read_values(numeric, index, source, options.get("decimal"), options.get("missing", ()))
    return pd.concat([pd.DataFrame(table), values.reset_index(drop=True)], axis=1).rename(columns=_from_text)


def read_simulation(path: str) -> pd.DataFrame | None:
    """A file just as `write_table` left it needs no guessing, and so has no limit on its size."""
    with suppress(ValueError, KeyError):  # a spreadsheet has saved it its own way
        table = pd.read_csv(path, dtype=dict.fromkeys(_KEYS, str), keep_default_na=False, na_values=[""])
        if table["discounted_cost"].dtype.kind in "if":
            labels = {key: _each_distinct(table[key].fillna(""), _from_text) for key in _KEYS}
            return table.assign(**labels).rename(columns=_from_text)
    try:
        return read_table(path)
    except HistoryError:
        if is_simulation(Path(path)):
            raise
        return None


def _each_distinct(column: pd.Series, convert: Any) -> Any:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return pd.Series([convert(value) for value in distinct], dtype=object).to_numpy()[codes]


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _from_text(text: str) -> str | None:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text or None
