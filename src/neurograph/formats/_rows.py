"""Cuts text into rows of Python strings, and finds a table by its header. For every small text file.

`tables/_split.py` does the cutting for edge lists and matrices, which can be huge, and needs pyarrow for it.
"""

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from neurograph.formats._spelling import COMMENT, FORMULA, are_counting, heads_row_numbers, plain
from neurograph.formats._text import TextFile

TITLE_ROWS = 50
"""The most rows that may stand above a header, apart from comments."""

BLANKS = " "
"""The delimiter that stands for any run of spaces and tabs."""

MARKS = "\t;,|"
"""The other delimiters that are found without being named."""

UNCLOSED = 'a quote (") opens in this row and is never closed'

_COMMENT = re.compile(COMMENT)
_DEFUSED = re.compile("'" + FORMULA, re.DOTALL)


@dataclass(frozen=True)
class Row:
    """The cells of one row, without quotes and padding."""

    index: int
    """The number of its line; in a sample of a large table, its position among all rows."""
    cells: list[str]
    quoted: list[bool]
    comment: bool = False
    indented: bool = False
    unclosed: bool = False

    @property
    def filled(self) -> int:
        """The width without empty cells at the end."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)

    def cell(self, column: int) -> str:
        """The text in one column, which is empty if the row is shorter."""
        return self.cells[column] if column < len(self.cells) else ""

    def part(self, start: int, stop: int | None = None) -> "Row":
        """Some of the columns."""
        return replace(self, cells=self.cells[start:stop], quoted=self.quoted[start:stop])


def is_comment(line: str) -> bool:
    """Whether a line starts with # or %, other than as in #REF!."""
    return _COMMENT.match(line) is not None


@functools.cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    """Matches a cell, in quotes or bare, and what ends it: nothing at the end of the row."""
    inner = r'"((?:[^"]++|"")*+)"'
    if delimiter == BLANKS:
        return re.compile(rf"[^\S\n]*+(?:{inner}(?!\S)|(\S*+))([^\S\n]++(?=\S))?")
    mark = re.escape(delimiter)
    padding = rf"[^\S\n{mark}]*+"
    return re.compile(rf"{padding}(?:{inner}{padding}(?![^\n{mark}])|([^\n{mark}]*+))({mark})?")


def _quoted_row(text: str, at: int, delimiter: str, number: int) -> tuple[Row, int]:
    """The row that starts at an offset, and the offset of its last cell's end."""
    cells, quoted, unclosed, more = [], [], False, True
    while more and (match := _cell_pattern(delimiter).match(text, at)):
        inner, bare, at, more = match[1], match[2], match.end(), bool(match[3])
        cells.append(bare.strip() if inner is None else inner.replace('""', '"'))
        quoted.append(inner is not None)
        unclosed |= inner is None and bare.startswith('"') and bare.count('"') % 2 == 1
    # Between blanks, quotes are the only way to keep padding.
    cells = cells if delimiter == BLANKS else [cell.strip() for cell in cells]
    return Row(number, cells, quoted, unclosed=unclosed), at


def cells_of(line: str, delimiter: str) -> list[str]:
    """The cells of one line.

    >>> cells_of('a; "b;c" ;', ";"), cells_of(' a  "b c"', BLANKS)
    (['a', 'b;c', ''], ['a', 'b c'])
    """
    if '"' in line:
        return _quoted_row(line, 0, delimiter, 0)[0].cells
    return line.split() if delimiter == BLANKS else [cell.strip() for cell in line.split(delimiter)]


def rows_of(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not blank, comments among them, of what `TextFile.read` gives."""
    at, number = 0, 1
    while at < len(text):
        stop = text.index("\n", at)
        line = text[at:stop]
        comment = is_comment(line)
        if '"' not in line:
            cells = cells_of(line, delimiter)
            row = Row(number, cells, [False] * len(cells))
        elif comment:  # Its quotes do not reach into other lines.
            row, _ = _quoted_row(line, 0, delimiter, number)
        else:
            row, end = _quoted_row(text, at, delimiter, number)
            stop = text.index("\n", end)
        if "'" in line and delimiter != BLANKS:
            row.cells[:] = [cell[1:] if _DEFUSED.fullmatch(cell) else cell for cell in row.cells]
        if any(cell.strip(MARKS) for cell in row.cells):
            yield replace(row, comment=comment, indented=line[0] == " ") if comment or line[0] == " " else row
        at, number = stop + 1, number + 1 + text.count("\n", at, stop)


def data_rows(file: TextFile, rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that are no comments. Their quotes must be sound."""
    for row in rows:
        if not row.comment:
            if row.unclosed:
                raise file.error(row.index, UNCLOSED)
            yield row


def row_number_columns(header: Row, body: list[Row]) -> tuple[int, int]:
    """How many cells at the start of the header, and of each row, belong to the index of pandas or R."""
    unnamed = next((i for i, name in enumerate(header.cells) if not heads_row_numbers(name)), 0)
    if unnamed or not body or any(row.filled != len(header.cells) + 1 for row in body):
        return unnamed, unnamed
    # The header has no cell for it. pandas then starts with a blank, and R quotes the numbers.
    marked = header.indented or all(row.quoted[0] for row in body)
    return 0, int(marked and all(row.cells[0].isdigit() for row in body))


@dataclass(frozen=True)
class SmallTable:
    """A header and the rows below it, without row numbers. A row may be shorter than the header."""

    header: Row
    rows: list[Row]
    delimiter: str


def _headers(
    text: str, delimiter: str, is_header: Callable[[list[str]], bool]
) -> Iterator[tuple[tuple[bool, bool], Row]]:
    """The rows that could be the header, each with what speaks against it."""
    head, seen = [], 0
    for row in itertools.islice(rows_of(text, delimiter), 1000):
        head.append(row)
        if (seen := seen + (not row.comment)) > TITLE_ROWS + 1:
            break
    for at, row in enumerate(head):
        if row.comment and delimiter == BLANKS and row.cells[0] in "#%":
            row = row.part(1)
        if (len(row.cells) > 1 or delimiter == BLANKS) and is_header(row.cells):
            # A title may have the words of a header, but the next row then does not fit below it.
            below = next((later for later in head[at + 1 :] if not later.comment), row)
            misfit = below.cells != row.cells and (
                is_header(below.cells) or len(below.cells) == 1 < len(row.cells)
            )
            yield (row.comment, misfit), row


def find_table(file: TextFile, text: str, is_header: Callable[[list[str]], bool]) -> SmallTable | None:
    """The table below a header that `is_header` accepts. The delimiter is the one that gives that header."""
    found = [
        (doubts, mark, row)
        for mark in (",", "\t", ";", "|", BLANKS)
        if mark == BLANKS or mark in text
        for doubts, row in _headers(text, mark, is_header)
    ]
    if not found:
        return None
    _, mark, header = min(found, key=lambda each: each[0])
    below = (row for row in rows_of(text, mark) if row.index > header.index)
    if plain(header.cells[0]).startswith(("color", "colour", "hex", "rgb")):  # #ff0000 is no comment.
        below = (replace(row, comment=False) if re.match(r"#\w", row.cells[0]) else row for row in below)
    names = header.cells[: header.filled]
    # Files that were joined end to end repeat the header.
    body = [row for row in data_rows(file, below) if row.cells[: row.filled] != names]
    in_header, in_rows = row_number_columns(header, body)
    header = header.part(in_header, header.filled)
    body = [row.part(in_rows) for row in body] if in_rows else body
    for row in body:
        if row.filled > len(header.cells):
            raise file.error(
                row.index,
                f"{len(row.cells)} fields, but the header has {len(header.cells)}; text with "
                f"{'spaces' if mark == BLANKS else 'the delimiter'} needs double quotes",
            )
    return SmallTable(header, body, mark)


def loose_rows(file: TextFile, text: str) -> tuple[list[Row], str]:
    """The rows of a list that need have neither header nor delimiter, and the delimiter of its last row."""
    lines = (line for line in reversed(text.split("\n")) if line.strip(MARKS + ' "') and not is_comment(line))
    last = re.sub('"[^"]*"', "", next(lines, "")).strip()
    mark = next((mark for mark in "\t;|" if mark in last), ",")
    rows = [row for row in data_rows(file, rows_of(text, mark)) if not row.cells[0].startswith("sep=")]
    for at, row in enumerate(rows[: min(TITLE_ROWS, len(rows) - 1)]):
        if row.filled > 1 and heads_row_numbers(row.cells[0]):
            if all(later.cells[0].isdigit() for later in rows[at + 1 :]):
                # Above columns without names, pandas writes their numbers.
                nameless = are_counting(row.cells[1:]) and row.cells[1] == "0"
                rows = [each.part(1) for each in rows[at + nameless :]]
            break
    return rows, mark
