"""Read the cells of a workbook's sheet: xlsx with openpyxl, which shows formulas; others with calamine."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

from pyomo_drmsp.data import grid
from pyomo_drmsp.data.grid import Cell, HistoryError, Row, Source, without_empty_end
from pyomo_drmsp.data.numerals import is_number

_ZIP, _OLE = SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Gaps cost nothing in the file but memory here. A CSV file within the limit has about as many cells.
_BYTES_A_CELL = 4
# By name: whether the sheet is visible, and what gives its rows of values.
_Sheets = dict[str, tuple[bool, Callable[[], Iterable[Sequence[Any]]]]]


def sheet_rows(content: bytes, source: Source, sheet: str | int | None) -> list[Row]:
    """Return the rows that are not blank, and note the sheet's name in `source`."""
    try:
        with warnings.catch_warnings():
            # Its warnings are about styles and extensions, which do not touch the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = _xlsx_sheets(content) if _is_xlsx(content, source) else _other_sheets(content)
            source.sheet = _sheet_name(sheets, source, sheet)
            return list(_rows(sheets[source.sheet][1](), source))
    except (HistoryError, KeyboardInterrupt, SystemExit, MemoryError, ImportError):
        raise
    except BaseException as error:  # neither library has one class for damage, and Rust's panic is none
        raise source.error(f"the workbook is damaged or locked ({error}); save it as plain xlsx") from error


def _is_xlsx(content: bytes, source: Source) -> bool:
    if content.startswith(_OLE):
        return False
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > grid.MAX_BYTES:
        raise source.error(f"the workbook unpacks to more than {grid.MAX_BYTES / 1e6:g} MB")
    if not any(name == "content.xml" or name.startswith("xl/") for name in archive.namelist()):
        raise source.error("this archive is not an xlsx or ods workbook; unpack it, or save it as CSV")
    return "content.xml" not in archive.namelist()


def _xlsx_sheets(content: bytes) -> _Sheets:
    from openpyxl import load_workbook

    def values(name: str) -> Iterator[Sequence[Any]]:
        """A formula gives its saved result. One that has none stays, lest it pass for a missing value."""
        for book in (formulas, results):
            book[name].reset_dimensions()  # some programs declare a smaller range than they fill
        saved = enumerate(results[name].iter_rows())
        for line, row in enumerate(formulas[name].iter_rows()):
            if any(cell.data_type == "f" for cell in row):
                pairs = zip(row, next(cells for at, cells in saved if at == line), strict=True)
                row = [cell if (new.value, new.data_type) == (None, "n") else new for cell, new in pairs]
            yield [cell.value for cell in row]

    load = partial(load_workbook, read_only=True, keep_links=False)
    formulas, results = load(io.BytesIO(content)), load(io.BytesIO(content), data_only=True)
    return {s.title: (s.sheet_state == "visible", partial(values, s.title)) for s in formulas.worksheets}


def _other_sheets(content: bytes) -> _Sheets:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def values(name: str) -> Iterable[Sequence[Any]]:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    book, shown = CalamineWorkbook.from_filelike(io.BytesIO(content)), SheetVisibleEnum.Visible
    return {each.name: (each.visible == shown, partial(values, each.name)) for each in book.sheets_metadata}


def _sheet_name(sheets: _Sheets, source: Source, sheet: str | int | None) -> str:
    names = list(sheets)
    if sheet in names or sheet in range(len(names)):
        return sheet if isinstance(sheet, str) else names[sheet or 0]
    if sheet is not None:
        raise source.error(f"there is no sheet {sheet!r}; the sheets are {names}")
    scores = {}
    for name in [name for name in names if sheets[name][0]] or names:
        rows = _rows(islice(sheets[name][1](), 10_000), source)
        # Three rows with numbers make a table: a cover sheet may hold a number or two.
        scores[name] = len(list(islice((row for row in rows if any(map(is_number, row.cells))), 3)))
    tables = [name for name, score in scores.items() if score == max(scores.values())]
    if len(tables) > 1 and scores[tables[0]]:
        raise source.error(f"several sheets hold numbers: {tables}; choose one with sheet=")
    return tables[0]


def _rows(sheet: Iterable[Sequence[Any]], source: Source) -> Iterator[Row]:
    cell_count = 0
    for line, values in enumerate(sheet, start=1):
        if (cell_count := cell_count + len(values) + 1) > grid.MAX_BYTES // _BYTES_A_CELL:
            raise source.error(f"the sheet spans more than {grid.MAX_BYTES // _BYTES_A_CELL:,} cells")
        if cells := without_empty_end(["" if value is None else _cell(value) for value in values]):
            yield Row(line, cells)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, str | bool | datetime.timedelta):
        return " ".join(str(value).split())
    return getattr(value, "text", None) or "="  # an array formula or a data table
