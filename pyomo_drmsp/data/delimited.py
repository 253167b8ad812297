"""Find a text file's separator, and split its lines into cells."""

import csv
import re
from itertools import islice, pairwise
from typing import Any

from pyomo_drmsp.data.dates import is_clock, is_date
from pyomo_drmsp.data.grid import SAMPLE_ROWS, Cell, Row, Source, quoted, without_empty_end
from pyomo_drmsp.data.numerals import is_number
from pyomo_drmsp.data.words import is_missing, role_of

# Commas and spaces also stand inside numbers, so the other separators go first.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_ONE_COLUMN = "\x1f"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[;,\s]*', re.IGNORECASE)


def split_rows(text: str, source: Source, separator: str | None, decimal: str | None) -> list[Row]:
    """Return the rows that are not blank, and note the separator in `source`."""
    lines = text.split("\n")
    if hint := _EXCEL_HINT.fullmatch(lines[0]):
        separator, lines[0] = separator or hint[1], ""
    source.separator = separator or _find_separator(lines, source, decimal)

    rows, line, reader = [], 1, _reader(lines, source.separator)
    try:
        for fields in reader:
            cells: list[Cell] = [field.strip() for field in fields]
            if reader.line_num > line:
                # A cell may span lines, but one stray quotation mark must not swallow the rows after it.
                if "".join(lines[line - 1 : reader.line_num]).count('"') % 2:
                    raise source.error("a quotation mark is opened here and never closed", line)
                cells = [" ".join(field.split()) for field in fields]
            if lines[line - 1] == '""':  # how a file of one column spells a missing value
                cells = ["NA"]
            if without_empty_end(cells):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise source.error(f"cannot split this line; is a quotation mark open? ({error})", line) from None
    return rows


def _reader(lines: list[str], separator: str) -> Any:
    spaced = (line.replace("\t", " ").strip(" ") for line in lines) if separator == " " else lines
    return csv.reader((line + "\n" for line in spaced), delimiter=separator, skipinitialspace=True)


def _split(line: str, separator: str) -> list[str]:
    try:
        return [field.strip() for field in next(_reader([line], separator), [])]
    except csv.Error:
        return [line]


def _find_separator(lines: list[str], source: Source, decimal: str | None) -> str:
    filled = ((number, line) for number, line in enumerate(lines, start=1) if line.strip())
    sample = dict(islice(filled, SAMPLE_ROWS))
    votes = {
        separator: [number for number, line in sample.items() if _splits_into_data(line, separator)]
        for separator in _SEPARATORS
    }
    # Titles and notes vote too, so the first separator with a fair share wins, not the one with most.
    unsplit = [number for number, line in sample.items() if is_number(line.strip().strip('"'))]
    enough = max(1, len(unsplit), *map(len, votes.values())) / 2
    separator = next((mark for mark, voters in votes.items() if len(voters) > enough), _ONE_COLUMN)
    if separator not in ", ":
        return separator
    data = [sample[number] for number in votes[separator]]
    if separator == "," and all(_are_values(line.split()) > _are_values(_split(line, ",")) for line in data):
        separator = " "  # between decimal commas
    if not all(is_number(line.strip()) for line in data):
        return separator
    if separator == "," == decimal or len(unsplit) > len(data):
        return _ONE_COLUMN
    first = votes[separator][0]
    above = [line for number, line in sample.items() if number < first]
    if verdict := _columns_or_digit_marks(above[-1] if above else None, data, separator):
        return verdict
    choice = f"separator={separator!r} for several columns, or separator=';' for one"
    raise source.error(f"{quoted(data[0])} may be one number or several cells; pass {choice}", first)


def _are_values(cells: list[str]) -> bool:
    return all(is_number(cell) or is_date(cell) or is_missing(cell) for cell in cells)


def _splits_into_data(line: str, separator: str) -> bool:
    cells = _split(line, separator)
    if len(cells) < 2 or line.startswith("# ") or cells[0].endswith(":"):
        return False
    if separator == " ":
        numbers = sum(is_number(cell) or is_missing(cell) or is_clock(cell) for cell in cells[1:])
        return numbers >= len(cells) / 2 and not is_date(line) and "," not in (cell[-1:] for cell in cells)
    return any(_are_values([cell]) for cell in cells if cell)


def _columns_or_digit_marks(header: str | None, data: list[str], separator: str) -> str | None:
    """Decide about lines such as `12,5` or `1 250`; None where nothing in the file tells."""
    rows = [_split(line, separator) for line in data]
    names = _split(header, separator) if header else []
    firsts = [row[0] for row in rows]
    counts_up = all(map(str.isdecimal, firsts)) and {int(b) - int(a) for a, b in pairwise(firsts)} == {1}
    if len({len(row) for row in rows}) > 1:
        return _ONE_COLUMN
    if len(names) == len(rows[0]):
        # "Inflow, MWh" and "Inflow MWh" may well be a single name.
        plainly_split = " " not in str(header).strip() or (separator == "," and ", " not in str(header))
        return separator if plainly_split or counts_up or role_of(names[0]) else None
    if counts_up and len(rows) > 2:
        return None if names else separator
    return _ONE_COLUMN if names else None
