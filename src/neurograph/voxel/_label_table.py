"""A small delimited table as Python strings, found by its header. Importing this loads pyarrow."""

from collections.abc import Callable

import numpy as np

from neurograph._errors import FormatError
from neurograph.formats._text import Block, TextFile, count_lines
from neurograph.formats.tables._arrow import matches
from neurograph.formats.tables._options import BLANKS
from neurograph.formats.tables._sample import TITLE_ROWS
from neurograph.formats.tables._split import Rows, split
from neurograph.voxel._cell_errors import CELL_ERROR

Lines = list[tuple[int, list[str]]]


def rows_below_header(
    file: TextFile, block: Block, is_header: Callable[[list[str]], bool]
) -> tuple[list[str], Lines] | None:
    """The header, and each later row with its line number. The delimiter is the one that gives a header."""
    fault = None
    for mark in (",", "\t", ";", "|", BLANKS):
        try:
            rows, rest = split(file, block, mark)
        except FormatError as error:  # Quotes that are sound can look broken under a wrong delimiter.
            fault = fault or error
            continue
        comments = rows.comments()
        if comments.any():
            comments &= ~matches(rows.take(rows.first)[0], CELL_ERROR)
        candidates = np.flatnonzero(np.cumsum(~comments) <= TITLE_ROWS)
        # A header may stand behind a comment sign, but one that does not comes first.
        for at in sorted(candidates[:1000].tolist(), key=lambda row: comments[row]):
            header = _cells(rows[at : at + 1])[0]
            if not is_header(header):
                continue
            if rest is not None:
                raise file.error(rest.line, 'a quote (") opens in this row and is never closed')
            if mark == BLANKS and header[0] == "#":
                header = header[1:]
            while not header[-1]:
                header.pop()
            body = rows[at + 1 :]
            # A colour in the first column is no comment.
            if "col" not in header[0].casefold():
                body = body[~comments[at + 1 :]]
            return header, _lines(file, body, header)
    if fault is not None:
        raise fault
    return None


def _cells(rows: Rows) -> list[list[str]]:
    if not len(rows):
        return []
    start = int(rows.first[0])
    text = rows.take(np.arange(start, rows.first[-1] + rows.widths[-1]))[0].to_pylist()
    return [text[first : first + width] for first, width in zip(rows.first - start, rows.widths, strict=True)]


def _lines(file: TextFile, rows: Rows, header: list[str]) -> Lines:
    found, line, offset, width = [], 1, 0, len(header)
    for start, cells in zip(rows.offsets.tolist(), _cells(rows), strict=True):
        line, offset = line + count_lines(rows.block.text[offset:start]), start
        if any(cells[width:]):
            raise file.error(
                line,
                f"{len(cells)} cells, but the header has {width}; quote names that hold the delimiter",
            )
        if cells[:width] != header:  # Files that were joined end to end repeat it.
            found.append((line, cells + [""] * (width - len(cells))))
    return found
