"""Read numbers, whichever decimal and thousands marks they are written with."""

import math
import re
from collections.abc import Sequence

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.data.grid import Cell, Column
from pyomo_drmsp.data.words import is_missing

_SPELLING = str.maketrans(dict.fromkeys("−–‐‑", "-") | dict.fromkeys("\xa0\u2009\u202f\u2007'’ʼ", " "))
_SPELLING |= {ord(mark) + 0xFEE0: mark for mark in "0123456789.,-+"}  # their full-width forms
_CURRENCY = re.compile(r" *(?:R\$|US\$|[$€£¥₹]) *")
_LONGEST_NUMBER = 400
_SWAPPED = str.maketrans(".,", ",.")
# Both are written for a decimal point. For a decimal comma, the marks change places.
_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9](?:\d?\d?([, ])\d{3}(?:\1\d{3})*|\d?(?:,\d\d)+,\d{3})(?:\.\d*)?", re.ASCII)


def is_number(cell: Cell) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def whole_number(cell: Cell) -> int | None:
    """Return the integer that a cell such as `1931` or `1931.0` holds, if any."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 1e18 else None
    match = re.fullmatch(r"(-?[0-9]{1,18})(?:[.,]00?)?", cell)
    return int(match[1]) if match else None


def number(cell: Cell, decimal: str) -> float | None:
    """Return the cell's value if `decimal` is its decimal mark; None if it is no finite number then."""
    if isinstance(cell, float):
        return cell
    if len(cell) > _LONGEST_NUMBER:
        return None
    digits, divisor = (cell, 1) if _PLAIN.fullmatch(cell) else _undressed(cell)
    digits = digits.translate(_SWAPPED) if decimal == "," else digits
    if not (_PLAIN.fullmatch(digits) or _GROUPED.fullmatch(digits)):
        return None
    value = float(digits.replace(",", "").replace(" ", "")) / divisor
    return value if math.isfinite(value) else None


def _undressed(text: str) -> tuple[str, int]:
    """Take off what a spreadsheet's number format puts around the digits; return them and their divisor."""
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    text = _CURRENCY.sub("", text.translate(_SPELLING), count=1).strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return text.removesuffix("%").rstrip(), 100 if text.endswith("%") else 1


def read_numbers(columns: Sequence[Column], decimal: str | None) -> list[Floats]:
    """Return each column's values. A column that does not show its decimal mark takes the others'."""
    shown = [decimal or _shown_mark(column) for column in columns]
    in_file = set(shown) - {None}
    common = in_file.pop() if len(in_file) == 1 else None
    marks = (mark or common or _assumed_mark(column) for column, mark in zip(columns, shown, strict=True))
    return list(map(_values, columns, marks))


def _shown_mark(column: Column) -> str | None:
    """Return the decimal mark of the first cell that can be read with only one."""
    texts = (cell for cell in column.cells if isinstance(cell, str) and ("." in cell or "," in cell))
    fitting = ([mark for mark in ".," if number(text, mark) is not None] for text in texts)
    return next((marks[0] for marks in fitting if len(marks) == 1), None)


def _assumed_mark(column: Column) -> str:
    """Refuse a cell whose value depends on the mark, but take `1.234` between commas as it stands."""
    for cell in column.cells:
        has_mark = isinstance(cell, str) and ("," in cell or ("." in cell and column.source.separator != ","))
        if has_mark and (point := number(cell, ".")) != (comma := number(cell, ",")):
            choice = f"decimal='.' for {point:.15g} or decimal=',' for {comma:.15g}"
            raise column.error(cell, f"is ambiguous; pass {choice}")
    return "."


def _values(column: Column, decimal: str) -> Floats:
    if (plain := _plain_values(column.cells, decimal)) is not None:
        return plain
    values = np.array([number(cell, decimal) for cell in column.cells], dtype=np.float64)
    for row in np.flatnonzero(np.isnan(values)):
        if not is_missing(cell := column.cells[row]):
            raise column.error(cell, _fault(cell, decimal))
    return values


def _plain_values(cells: list[Cell], decimal: str) -> Floats | None:
    """Convert a whole column at once if it holds only bare numbers, as large files mostly do."""
    try:
        text = "\n".join(cells)  # type: ignore[arg-type]
        if re.search(rf"[^-+0-9eE\n{decimal}]", text):
            return None
        values = np.array([cell or "nan" for cell in text.replace(",", ".").split("\n")], dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return None if np.isinf(values).any() else values


def _fault(cell: Cell, decimal: str) -> str:
    if is_number(cell):
        return f"does not fit the decimal mark {decimal!r}; correct it, or check decimal="
    if str(cell).startswith("="):
        return "is a formula with no saved result; save the file from a spreadsheet"
    return "is not a number; correct it, list it in missing=, or leave the column out with columns="
