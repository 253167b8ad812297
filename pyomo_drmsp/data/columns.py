"""Cut a table's rows into named columns."""

from collections import Counter

from pyomo_drmsp.data.grid import Column, Source, as_text, carried_on
from pyomo_drmsp.data.layout import Table
from pyomo_drmsp.data.numerals import is_number
from pyomo_drmsp.data.words import are_units, role_of


def table_columns(table: Table, source: Source) -> list[Column]:
    """Return the columns that have a name or a cell. Short rows are filled with empty cells."""
    lines, seen = [row.line for row in table.body], Counter[str]()
    columns = [Column(source, None, -1, lines, list(table.titles))] if table.titles else []
    for place, text in list(enumerate(_names(table, source)))[table.margin :]:
        cells = [row.at(place) for row in table.body]
        name = f"{text}.{seen[text]}" if text and seen[text] else text
        seen[text] += 1
        if name or cells.count("") < len(cells):
            columns.append(Column(source, name or None, place, lines, cells))
    return columns


def _names(table: Table, source: Source) -> list[str]:
    """A name that is missing or repeats is completed from the header's other rows."""
    names = [as_text(cell) for cell in table.header.cells] if table.header else []
    # R writes no header cell above its row names. Between commas, a split number would look the same.
    if names and names[0] and not role_of(names[0]) and source.separator not in (",", None):
        is_short = all(len(row.cells) == len(names) + 1 for row in table.body)
        names = ["", *names] if is_short and is_number(table.body[0].cells[-1]) else names
    names += [""] * (max(len(row.cells) for row in table.body) - len(names))
    for row in (row for row in table.stack if not are_units(row.cells)):
        texts, counts = [as_text(row.at(place)) for place in range(len(names))], Counter(names)
        merged = carried_on(["", *texts[1:]])
        are_alike = len({name for name in names if name and not role_of(name)}) == 1
        longer = {
            place: text if not name or are_alike else f"{merged[place]} {name}".strip()
            for place, (name, text) in enumerate(zip(names, texts, strict=True))
            if (counts[name] > 1 if name else text and (place or role_of(text)))
        }
        if len(set(longer.values()) - {""}) == len(longer):
            names = [longer.get(place, name) for place, name in enumerate(names)]
    return names
