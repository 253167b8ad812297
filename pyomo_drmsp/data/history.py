"""Read a history of values from a text file or a workbook, as people save and publish them."""

import os
import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.data import grid
from pyomo_drmsp.data.columns import table_columns
from pyomo_drmsp.data.dates import DATE_ORDERS
from pyomo_drmsp.data.decoding import decode
from pyomo_drmsp.data.delimited import split_rows
from pyomo_drmsp.data.grid import Column, HistoryWarning, Row, Source, as_text, quoted
from pyomo_drmsp.data.layout import Table, find_table
from pyomo_drmsp.data.numerals import is_number, read_numbers
from pyomo_drmsp.data.row_keys import find_index, holds_text
from pyomo_drmsp.data.words import MONTH_NUMBERS, folded
from pyomo_drmsp.data.workbook import SIGNATURES, sheet_rows

_USUAL_GAP_CODES = (-999.0, -999.9, -9999.0, -99999.0)


def read_history(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    header: int | bool | None = None,
    index: bool | None = None,
    columns: str | Sequence[str | int] | None = None,
    missing: str | float | Iterable[str | float] = (),
) -> pd.DataFrame:
    """Return a file's table as floats, indexed by its years, dates or labels. Missing values are NaN.

    Everything is found from the file. Where it cannot be, the error names the argument to pass.

    Args:
        path: a delimited text file or an xlsx, xls or ods workbook; the content decides, not the name.
        sheet: a workbook's sheet, by name or by position from 0.
        encoding: a text file's encoding, such as "cp1250".
        separator: the character between cells; " " stands for any run of blanks.
        decimal: the decimal mark, "." or ",".
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/2020.
        header: the line of the column names, counted from 1, or False if there is none.
        index: whether the first column is the index.
        columns: the names of the columns to read; in a file without names, their numbers from 0.
        missing: further texts or numbers that stand for a missing value.

    Raises:
        HistoryError: a ValueError, if the file is malformed, ambiguous or larger than 200 MB.
        OSError: if the file cannot be opened.
    """
    if date_order not in (None, *DATE_ORDERS):
        raise ValueError(f"date_order must be one of {DATE_ORDERS}, not {date_order!r}")
    if not (header is None or header is False or (type(header) is int and header >= 1)):
        raise ValueError(f"header must be a line number, counted from 1, or False for none; not {header!r}")
    if not (index is None or isinstance(index, bool)):
        raise ValueError(f"index must be True or False, not {index!r}")
    source, missing = Source(os.fspath(path)), _listed(missing)
    spelling = {"encoding": encoding, "separator": separator, "decimal": decimal, "missing": missing}
    table = find_table(read_rows(source, sheet=sheet, **spelling), source, header)
    found = table_columns(table, source)
    keys, rest = find_index(found, index, date_order)
    chosen = _value_columns(rest, table, source) if columns is None else _named(found, rest, columns, source)
    if keys.has_duplicates:
        row = int(keys.duplicated().argmax())
        source.warn(f"{keys[row]} repeats an earlier row's key; all rows are kept", chosen[0].lines[row])
    return read_values(chosen, keys, source, decimal, missing)


def read_rows(source: Source, **options: Any) -> list[Row]:
    """The rows that are not blank, of a text file or a workbook. `options` are `read_history`'s."""
    sheet, encoding, separator, decimal = map(options.get, ("sheet", "encoding", "separator", "decimal"))
    if separator is not None and not (isinstance(separator, str) and len(separator) == 1):
        raise ValueError(f"separator must be one character, not {separator!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    path = Path(source.name).expanduser()
    with path.open("rb") as file:  # a pipe has no size to check beforehand
        content = b"" if path.stat().st_size > grid.MAX_BYTES else file.read(grid.MAX_BYTES + 1)
    if max(len(content), path.stat().st_size) > grid.MAX_BYTES:
        raise source.error(f"the file is larger than {grid.MAX_BYTES / 1e6:g} MB")
    if not content.strip():
        raise source.error("the file is empty")
    if content.startswith(b"\x1f\x8b"):
        raise source.error("this is a gzip archive; unpack it first")
    if content.startswith(SIGNATURES):
        rows = sheet_rows(content, source, sheet)
    elif sheet is not None:
        raise source.error("this is a text file, so sheet= does not apply")
    else:
        rows = split_rows(decode(content, source, encoding), source, separator, decimal)
    texts = {code.strip() for code in _listed(options.get("missing")) if isinstance(code, str)} - {""}
    for row in rows if texts else ():
        row.cells[:] = ["NA" if as_text(cell) in texts else cell for cell in row.cells]
    return rows


def _listed(items: Any) -> list[Any]:
    return [items] if isinstance(items, str) or not isinstance(items, Iterable) else list(items)


def _value_columns(columns: list[Column], table: Table, source: Source) -> list[Column]:
    values: list[Column] = []
    for column in columns:
        label, example = column.name or column.position + 1, next((c for c in column.cells if c != ""), "")
        if holds_text(column):
            source.warn(f"left out the column {label!r}, which holds text such as {quoted(example)}")
        elif example == "" and not (str(label).isdigit() or folded(str(label)) in MONTH_NUMBERS):
            source.warn(f"left out the column {label!r}, which is empty")  # a stage keeps its place
        elif column.name is None and table.header and column.position > table.margin and is_number(example):
            problem = f"has no name above it in the header on line {table.header.line}; name the column"
            raise column.error(example, f"{problem}, quote numbers that hold the separator, or pass header=")
        else:
            column.name = len(values) if column.name is None else column.name
            values.append(column)
    if not values:
        raise source.error("no column beside the index holds numbers; check separator= and index=")
    return values


def _named(columns: list[Column], rest: list[Column], wanted: Any, source: Source) -> list[Column]:
    if not (names := [str(name) for name in _listed(wanted)]):
        raise ValueError("columns must name at least one column")
    for number, column in enumerate(column for column in rest if not holds_text(column)):
        column.name = number if column.name is None else column.name
    by_name = {str(column.name): column for column in columns if column.name is not None}
    for name in (name for name in names if name not in by_name):
        likely = get_close_matches(name, by_name, n=12, cutoff=0)
        raise source.error(f"there is no column of values named {name!r}; the nearest names are {likely}")
    return [by_name[name] for name in names]


def read_values(columns: list[Column], keys: Any, source: Source, decimal: Any, missing: Any) -> pd.DataFrame:
    """The columns as floats. As the last step, it gives the warnings about the file."""
    values = np.reshape(read_numbers(columns, decimal), (len(columns), len(keys))).T
    values[np.isin(values, [code for code in _listed(missing) if not isinstance(code, str)])] = np.nan
    frame = pd.DataFrame(values, keys, [column.name for column in columns])
    for code in (code for code in _USUAL_GAP_CODES if (values == code).any()):
        source.warn(f"read {code:g} as a value; if it marks a gap, pass missing={code:g}")
    labels = map(str, [*frame.columns, *keys.names, *keys[:1000]] if source.guessed_encoding else [])
    for label in [label for label in labels if not label.isascii()][:1]:
        source.warn(f"guessed {source.guessed_encoding}; if {quoted(label)} looks wrong, pass encoding=")
    for message in source.warnings:
        warnings.warn(message, HistoryWarning, stacklevel=3)
    return frame
