"""Find the table among a file's rows: titles, a header, the data, perhaps in blocks, and notes below."""

import re
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from pyomo_drmsp.data.dates import is_date
from pyomo_drmsp.data.grid import SAMPLE_ROWS, Row, Source, as_text, quoted
from pyomo_drmsp.data.numerals import is_number, whole_number
from pyomo_drmsp.data.shape import Shape, is_comment, is_time, is_value, is_word, shape_of
from pyomo_drmsp.data.words import YEARS, are_units, is_missing, is_summary, role_of


class Table(NamedTuple):
    """The first `margin` cells of each row lie beside the table."""

    header: Row | None
    body: list[Row]
    margin: int = 0
    #: The rows that adjoin the header, and may complete its names.
    stack: Sequence[Row] = ()
    #: Where the table comes in blocks, the title of each row's.
    titles: Sequence[str] = ()


def find_table(rows: list[Row], source: Source, header: int | bool | None) -> Table:
    """Split the rows into header and data. `header` is its line, False for none, or None to find it."""
    below = [row for row in rows if row.line > header] if header else rows
    shape = shape_of(below, source)
    if header is None:
        names, start = _find_header(rows, shape, source)
    else:
        names = next((row for row in rows if row.line == header), None)
        if header and names is None:
            raise source.error("header= points to a blank line", header)
        start = _first_data_row(rows, shape, len(rows) - len(below))
    stack = _adjoining(rows[:start], names) if names and header is None else []
    repeats = [names.cells] if names else []
    repeats += [row.cells for row in stack if names and row.line > names.line and len(row.cells) > 2]
    body = [row for row in rows[start:] if row.cells not in repeats]
    head, is_paged = [row for row in rows[:start] if row.cells not in repeats], len(body) < len(rows) - start
    _drop_totals_and_notes(body, shape, source)
    titles = _cut_blocks(head, body, names, shape, is_paged)
    if not (body := [row for row in body if not is_comment(row)]):
        raise source.error("there are no rows of numbers below the header")
    return Table(names, body, shape.margin, stack, titles)


def _counts_up(numbers: list[int | None], least: int) -> bool:
    steps = {None if a is None or b is None else b - a for a, b in pairwise(numbers)}
    return len(numbers) >= least and steps == {1}


def _first_data_row(rows: list[Row], shape: Shape, start: int) -> int:
    return next((place for place in range(start, len(rows)) if shape.is_data(rows[place])), len(rows))


def _find_header(rows: list[Row], shape: Shape, source: Source) -> tuple[Row | None, int]:
    """Return the header and the place of the first data row."""
    first = start = _first_data_row(rows, shape, _end_of_preamble(rows, shape))
    above = [row for row in rows[:start] if shape.spans_table(row) and not all(map(is_missing, row.cells))]
    if start + 1 < len(rows):
        if _is_numbered_header(rows[start], shape, not above or above[-1].line < rows[start].line - 1):
            return rows[start], _first_data_row(rows, shape, start + 1)
        top, below = ([whole_number(cell) for cell in shape.cells(row)] for row in rows[start : start + 2])
        counts = _counts_up(top, least=2 if top[0] == 0 else 3) and not _counts_up(below, least=2)
        if counts and not above and not _counts_up([top[0], below[0]], least=2):
            choice = f"header={(line := rows[start].line)} or header=False"
            raise source.error(f"these numbers may be the columns' names or data; pass {choice}", line)
    while start < len(rows) - 1 and shape.is_metadata(rows[start]):
        start = _first_data_row(rows, shape, start + 1)
    for row in rows[first:start][-1:]:
        source.warn(f"took the row {quoted(row.cells[0])} for a note; if it is not, pass header=", row.line)
    last = rows[start - 1]
    if start and shape.times and role_of(shape.key(last)) and all(map(role_of, last.cells)):
        return last, start  # it names the keys, and the rows above it the values
    if shape.width == 1 and len(above) > 1 and above[-2].line + 1 == above[-1].line:
        name = quoted(above[-1].cells[-1])
        source.warn(f"took {name} for the column's name; if it is not, pass header=", above[-1].line)
    # A header that is too short is a fault to report, not a title to skip.
    above = above or [row for row in rows[:first][-1:] if len(shape.cells(row)) > 1]
    return _row_of_names(above, shape), start


def _row_of_names(above: list[Row], shape: Shape) -> Row | None:
    """The lowest row, unless it holds units or formats, or one just above it names the dates."""
    label, *rest = map(as_text, shape.cells(above[-1])) if above else [""]
    is_pair = label.endswith(":") or (len(rest) < 3 and any(map(is_date, rest)))
    if shape.times and is_pair and not role_of(label.rstrip(":")) and not "".join(rest).endswith(":"):
        return None  # the last line of a preamble
    while len(above) > 1 and are_units(shape.cells(above[-1])):
        above = above[:-1]
    bare = [names for row in above[-3:] if (names := _uncommented(row, shape))]
    dated = [row for row in bare if shape.names_dates(row) and row.line > above[-1].line - 3]
    rows = dated or [row for row in above if not is_comment(row)] or above
    return _uncommented(rows[-1], shape) if rows else None


def _uncommented(row: Row, shape: Shape) -> Row | None:
    """NumPy and many loggers write the header as a comment."""
    if not is_comment(row):
        return row
    first = as_text(row.cells[0]).lstrip("#/ ")
    cells = [first, *row.cells[1:]] if first or len(row.cells) == shape.width else row.cells[1:]
    return Row(row.line, cells) if len(cells) == shape.width else None


def _adjoining(rows: list[Row], header: Row) -> list[Row]:
    """One that names only the keys reaches over a blank line."""
    lines = {row.line for row in rows}
    top = max([0, *(n for n in lines if n < header.line)]) if all(map(role_of, header.cells)) else header.line
    while top - 1 in lines:
        top -= 1
    return [row for row in rows if top <= row.line != header.line]


def _end_of_preamble(rows: list[Row], shape: Shape) -> int:
    """Skip lines such as `Station, 4711` above the header, which would otherwise pass for data."""
    for place, (row, below) in enumerate(pairwise(rows[:SAMPLE_ROWS])):
        if shape.names_dates(row) and shape.spans_table(row) and is_time(shape.key(below)):
            return place
    end = None
    for place, row in enumerate(rows[:SAMPLE_ROWS]):
        cells = shape.cells(row)
        labelled = shape.keyed and is_word(cells[0])
        if shape.spans_table(row) and (not shape.is_data(row) or (labelled and role_of(cells[0]))):
            end = place
        elif shape.is_data(row) and not labelled and not all(map(is_missing, cells)):
            fits = not shape.times or (is_time(shape.key(row)) and not shape.is_metadata(row))
            if fits and (len(cells) >= shape.width or (shape.keyed and end is not None)):
                break
    return end or 0


def _is_numbered_header(row: Row, shape: Shape, alone: bool) -> bool:
    """Recognise `year, 1, 2, 3`, and also `date, 4711, 815` when no other header competes."""
    first, *rest = shape.cells(row)
    numbers = [whole_number(cell) for cell in rest if is_number(cell)]
    if is_value(first) or re.match(r"\d|.*:$", str(first)) or None in numbers or not shape.spans_table(row):
        return False
    if not shape.keyed:
        are_years = len(numbers) > 1 and numbers == sorted(YEARS.intersection(numbers))
        names_periods = _counts_up(numbers, least=3) or are_years
        return alone and (first == "" or role_of(first) is not None or names_periods)
    is_lone = alone and (first != "" or _counts_up(numbers, least=2))
    return is_lone or _counts_up(numbers, least=4) or role_of(first) is not None


def _drop_totals_and_notes(body: list[Row], shape: Shape, source: Source) -> None:
    """Take off the footer, and totals between dated rows. Warn wherever a value may go with them."""
    dropped = []
    while body and _is_footer(body[-1], shape):
        row = body.pop()
        joins_lone_column = shape.width == 1 and body and body[-1].line == row.line - 1
        if (any(map(is_number, row.cells)) or joins_lone_column) and not is_comment(row):
            dropped.append(row)
    totals = {row.line: row for row in body if shape.times and is_summary(shape.key(row) or row.cells[0])}
    body[:] = [row for row in body if row.line not in totals]
    for row in [*dropped, *totals.values()][:5]:
        first = next(cell for cell in row.cells if cell != "")
        source.warn(f"left out the row {quoted(first)}, and any like it, as a total or a note", row.line)


def _is_footer(row: Row, shape: Shape) -> bool:
    first, *rest = shape.cells(row)
    is_gap_code = shape.times and shape.width > 2 and not rest and is_number(first) and not is_time(first)
    if is_gap_code or is_comment(row) or is_summary(first) or (shape.keyed and is_word(first)):
        return True
    # Beside a label, a text may be a mistyped value: it stays, to be reported.
    return not shape.is_data(row) and (shape.keyed or not rest or as_text(first).endswith(":"))


def _cut_blocks(head: list[Row], body: list[Row], header: Row | None, shape: Shape, paged: bool) -> list[str]:
    """Where titles part runs of the same dates, or pages with a header each, move them out of `body`."""
    names = header.cells[shape.margin + 1 :] if header else None

    def is_title(row: Row) -> bool:
        cells = shape.cells(row)
        is_text = is_comment(row) or is_word(cells[0])
        is_short = len(cells) < max(shape.width, 3) or cells[1:] == names
        return is_text and is_short and not is_time(shape.key(row))

    runs = [list(run) for _, run in groupby(body, is_title)] if shape.times else []
    blocks, gaps = runs[::2], [head, *runs[1::2]]
    if len(blocks) < 2 or not (paged or set(map(shape.key, blocks[0])) & set(map(shape.key, blocks[1]))):
        return []
    if header and gaps[1][-1].cells[shape.margin + 1 :] == names:  # a title stands in the header's corner
        gaps = [[Row(0, shape.cells(row)[:1])] for row in (header, *(gap[-1] for gap in gaps[1:]))]
        header.cells[shape.margin] = ""
    texts = [[" ".join(map(as_text, row.cells)).strip("# ") for row in reversed(gap)] for gap in gaps]
    if not (titles := [line for line in zip(*texts, strict=False) if len(set(line)) == len(blocks)]):
        return []
    body[:] = [row for block in blocks for row in block]
    return [title for title, block in zip(titles[-1], blocks, strict=True) for _ in block]
