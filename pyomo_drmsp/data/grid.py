"""A file's cells before they have a meaning, and messages that say where in the file a cell is."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

MAX_BYTES = 200_000_000
SAMPLE_ROWS = 300

# Text is trimmed. A float is a number that a workbook stored as one, so its spelling is not in doubt.
Cell = str | float


class HistoryError(ValueError):
    """A history file is malformed, too large, or can be read in more than one way."""


class HistoryWarning(UserWarning):
    """A history file was read, but a part of it was left out or had to be guessed."""


class Row(NamedTuple):
    """The cells of a line that is not blank, without the empty ones at its end."""

    line: int
    cells: list[Cell]

    def at(self, place: int) -> Cell:
        return self.cells[place] if place < len(self.cells) else ""


@dataclass
class Source:
    """The file being read: it words the errors and collects the warnings."""

    name: str
    sheet: str | None = None
    separator: str | None = None
    guessed_encoding: str | None = None
    warnings: list[str] = field(default_factory=list)

    def error(self, problem: str, line: int | None = None, column: int | None = None) -> HistoryError:
        return HistoryError(f"{self._place(line, column)}: {problem}")

    def warn(self, problem: str, line: int | None = None, column: int | None = None) -> None:
        self.warnings.append(f"{self._place(line, column)}: {problem}")

    def _place(self, line: int | None, column: int | None) -> str:
        name = self.name if self.sheet is None else f"{self.name}, sheet {self.sheet!r}"
        if line is None or column is None:
            return name if line is None else f"{name}, line {line}"
        if self.sheet is None:
            return f"{name}, line {line}, column {column + 1}"
        from openpyxl.utils import get_column_letter

        return f"{name}, cell {get_column_letter(column + 1)}{line}"


@dataclass(eq=False)
class Column:
    """One column of the table, below its header. `position` counts from 0 in the file's rows."""

    source: Source
    name: Hashable
    position: int
    lines: Sequence[int]
    cells: list[Cell]

    def error(self, cell: Cell, problem: str) -> HistoryError:
        """Word an error about the first place where `cell` stands in this column."""
        shown = quoted(cell) if cell != "" else "an empty cell"
        under = f" under {self.name!r}" if isinstance(self.name, str) else ""
        line = self.lines[self.cells.index(cell)]
        return self.source.error(f"{shown}{under} {problem}", line, self.position)


def carried_on(cells: Iterable[Cell]) -> list[Cell]:
    """A merged cell, or a name typed once, holds for the empty cells after it."""
    last: Cell = ""
    return [last := last if cell == "" else cell for cell in cells]


def mostly(flags: Iterable[bool]) -> bool:
    return sum(1 if flag else -1 for flag in flags) > 0


def without_empty_end(cells: list[Cell]) -> list[Cell]:
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def quoted(cell: Cell) -> str:
    text = as_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
