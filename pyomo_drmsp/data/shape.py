"""What a file's data rows look like, and so which of its rows are something else."""

import re
from dataclasses import dataclass
from itertools import islice
from statistics import mode

from pyomo_drmsp.data.dates import is_date
from pyomo_drmsp.data.grid import SAMPLE_ROWS, Cell, Row, Source, as_text, mostly
from pyomo_drmsp.data.numerals import is_number, whole_number
from pyomo_drmsp.data.words import YEARS, is_missing, is_summary, role_of

_FAULTY_VALUE = re.compile(r"[-<>~=]?\d[\d.,]*\S{0,2}|=\S+|#\S+[!?]|[-+]?inf(inity)?", re.IGNORECASE)


@dataclass(frozen=True)
class Shape:
    """Data rows are `keyed` if they begin with a number or a date. `times` hold dates or years."""

    margin: int
    width: int
    keyed: bool
    times: list[int]

    def cells(self, row: Row) -> list[Cell]:
        return row.cells[self.margin :] or [""]

    def key(self, row: Row) -> Cell:
        """The cell where data rows have their date or year, or else the first."""
        return row.at(self.margin + min(self.times, default=0))

    def names_dates(self, row: Row) -> bool:
        return role_of(self.key(row)) in ("date", "year") and not any(map(is_time, row.cells))

    def is_data(self, row: Row) -> bool:
        first, *rest = self.cells(row)
        if is_comment(row):
            return False
        if self.keyed and (is_number(first) or is_date(first)):
            return True
        if self.width == 1:
            return is_value(first) or _FAULTY_VALUE.fullmatch(str(first)) is not None
        if first == "" and "-" in rest and not any(map(is_number, rest)):  # units, with a dash for none
            return False
        return any(map(is_value, rest))

    def is_metadata(self, row: Row) -> bool:
        """Beside dated rows: `Station, 4711`, `1948, 2020`, or a date where they have none."""
        cells = self.cells(row)[: self.width]
        dates = (k for k, cell in enumerate(cells) if is_date(cell) and not is_number(cell))
        is_label = is_word(self.key(row)) and not re.search(r"\d.?\d", str(self.key(row)))
        is_span = len(row.cells) == 2 < self.width and all(map(is_time, row.cells))
        return bool(self.times) and (is_label or is_span or any(k not in self.times for k in dates))

    def spans_table(self, row: Row) -> bool:
        """Tell a row of names from a title. The keys may go without a name."""
        cells = self.cells(row)
        names = sum(cell != "" for cell in cells)
        keys = 1 + min(self.times, default=0) * (cells[0] == "")
        return names >= max(self.width - keys, 1) and len(cells) >= min(self.width, 2)


def shape_of(rows: list[Row], source: Source) -> Shape:
    numeric = (row for row in rows if not is_comment(row) and any(map(is_number, row.cells)))
    if not (sample := [row.cells for row in islice(numeric, SAMPLE_ROWS)]):
        raise source.error("found no cell that holds just a number; if cells are not split, pass separator=")
    ends = [1 + max(k for k, cell in enumerate(row) if is_value(cell) or is_date(cell)) for row in sample]
    end = mode(reversed(ends))  # on a tie, trust the later rows over the titles
    whole = [row[:end] for row, row_end in zip(sample, ends, strict=True) if row_end >= end]
    margin = min(next(k for k, cell in enumerate(row) if cell != "") for row in whole)
    columns = [
        [c for c in cells if not (is_missing(c) or is_summary(c))] for cells in zip(*whole, strict=True)
    ]
    keyed = not mostly(not is_number(cell) and not is_date(cell) for cell in columns[margin])
    # A long preamble may outnumber the first data rows, so the later half decides.
    times = [k for k, cells in enumerate(columns[margin:]) if mostly(map(is_time, cells[len(cells) // 2 :]))]
    return Shape(margin, end - margin, keyed, times)


def is_time(cell: Cell) -> bool:
    return whole_number(cell) in YEARS or is_date(as_text(cell))


def is_value(cell: Cell) -> bool:
    return cell != "" and (is_number(cell) or is_missing(cell))


def is_word(cell: Cell) -> bool:
    return as_text(cell)[:1].isalpha() and not is_value(cell) and not is_date(cell)


def is_comment(row: Row) -> bool:
    if not (first := str(row.cells[0])).startswith(("#", "//")):
        return False
    # Not so a spreadsheet's error such as #N/A or #REF!, or a label such as #12.
    return not re.fullmatch(r"#[A-Z/0]+[!?]|#N/?[ADV]|#\d+|#{4,}", first)
