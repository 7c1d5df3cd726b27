"""Works out from the first rows of a table where the labels of a matrix are, and where its numbers."""

import re
from dataclasses import dataclass

from neurograph.formats._rows import TITLE_ROWS, Row
from neurograph.formats._spelling import id_in, is_number
from neurograph.formats._text import MISSING
from neurograph.formats.tables._sample import usual_width
from neurograph.voxel.matrices._label import Label, side_named

ABSENT = (*MISSING, "#NUM!", "#DIV/0!", "#VALUE!", "#NULL!", "#REF!", "#NAME?")
"""Cells that have no estimate."""


@dataclass(frozen=True)
class Layout:
    """How a matrix is laid out in a table."""

    skip: int
    """The rows before the first row of numbers."""
    row_labels: bool
    column_labels: list[Label] | None
    width: int
    """The columns of numbers. Without labels, some at the end may turn out to be always empty."""


def _is_word(cell: str) -> bool:
    return cell not in ABSENT and not is_number(cell)


def _is_whole(cell: str) -> bool:
    return re.fullmatch(r"\+?[0-9]+([.,]0*)?", cell) is not None or (id_in(cell) or 0) > 0


def names_sides(row: Row) -> bool:
    """Whether a row says which hemisphere each column is in."""
    cells = [cell for cell in row.cells[1:] if cell]
    return bool(cells) and all(side_named(cell) for cell in cells)


def _is_title(row: Row, width: int) -> bool:
    if not _is_word(row.cells[0]) or names_sides(row):
        return False
    if row.filled == 1:
        return width > 2 or len(row.cells) < width
    short = 2 * row.filled <= width or len(row.cells) < width - 1
    return (short and any(map(_is_word, row.cells[1:]))) or row.filled > width + 1


def find_layout(sample: list[Row], header: bool | None) -> Layout:
    """`header` says whether there are labels; None leaves it to the cells."""
    width, _ = usual_width(sample)
    start = 0
    while start < min(TITLE_ROWS, len(sample) - 1) and _is_title(sample[start], width):
        start += 1
    top, body = sample[start], sample[start + 1 :]
    if header is False or not body:
        return Layout(start, False, None, width)
    # A matrix of two hemispheres could have the labels "left" and "right" themselves.
    if len(body) > 1 and names_sides(top) and not all(side_named(row.cells[0]) for row in body):
        return _with_sides(start, top, body)
    cells = top.cells[: top.filled]
    rest = cells[1:]
    named_rows = any(_is_word(row.cells[0]) for row in body)
    words = sum(map(_is_word, rest))
    ids = bool(rest) and all(map(_is_whole, rest)) and len(set(rest)) == len(rest)
    ids = ids and all(row.cells[0] not in ABSENT for row in body) and top.cells[0] not in ABSENT[1:]
    if all(len(row.cells) == len(top.cells) + 1 and row.cells[-1] for row in body) and (
        words or ids or header
    ):
        return Layout(start + 1, True, _labels(cells), len(cells))  # R writes no corner cell.
    # Among ids, a few words could be damaged numbers, unless the corner is empty or the rows have them too.
    mixed = words > 0 and all(_is_word(cell) or _is_whole(cell) for cell in rest)
    mixed = mixed and (
        not top.cells[0] or any(_is_word(row.cells[0]) and row.cells[0] in rest for row in body)
    )
    if not (header or mixed or 2 * words > len(rest) or (ids and not is_number(top.cells[0]))):
        return Layout(
            start,
            named_rows and _is_word(top.cells[0]),
            None,
            width - (named_rows and _is_word(top.cells[0])),
        )
    if not header and not words and top.cells[0] and named_rows:
        return Layout(start, True, None, width - 1)  # The "ids" are the first row's counts.
    if top.cells[0] and words == len(rest) and not named_rows and _lacks_row_labels(top, body):
        return Layout(start + 1, False, _labels(cells), len(cells))
    return Layout(start + 1, True, _labels(rest), len(rest))


def _lacks_row_labels(top: Row, body: list[Row]) -> bool:
    """Whether the first column holds values: it cannot be ids, or the table is square with it."""
    first = [row.cells[0] for row in body]
    return len(body) == top.filled or not all(map(_is_whole, first)) or len(set(first)) < len(first)


def _labels(cells: list[str]) -> list[Label]:
    return [Label(cell) for cell in cells]


def _with_sides(start: int, top: Row, body: list[Row]) -> Layout:
    labels, side = [], None
    for column in range(1, body[0].filled):
        side = side_named(top.cell(column)) or side  # A merged cell has its text in the first column only.
        labels.append(Label(body[0].cells[column], side))
    # pandas gives the name of the index a row of its own.
    name = body[1].cells[0]
    own_row = body[1].filled == 1 and _is_word(name) and name not in body[0].cells[1:]
    return Layout(start + 2 + own_row, True, labels, len(labels))
