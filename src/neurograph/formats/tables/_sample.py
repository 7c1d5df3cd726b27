"""The first rows of a text table as Python strings, and the delimiter that they show."""

import re
from collections import Counter
from contextlib import suppress

import numpy as np

from neurograph._errors import FormatError
from neurograph._native.arrays import Array
from neurograph.formats._rows import BLANKS, MARKS, TITLE_ROWS, Row
from neurograph.formats._spelling import is_number
from neurograph.formats._text import Block, TextFile
from neurograph.formats.tables._headings import side_of
from neurograph.formats.tables._split import Rows, split
from neurograph.model._edges import SIDES

_DATA_LINE = re.compile(rb"(?<![^\r\n])[ \t]*+[^\s#%]")


def head_of(file: TextFile) -> tuple[Block, bool]:
    """The start of the file, and whether that is all of it."""
    parts, lines, size, whole = [], 0, 0, True
    for block in file.blocks(64 << 10):
        if lines > TITLE_ROWS or (lines > 3 and size > 4 << 20) or size > 256 << 20:
            whole = False
            break
        parts.append(block.text)
        lines, size = lines + len(_DATA_LINE.findall(block.text)), size + len(block.text)
    text = b"".join(parts)
    if not text.strip():
        raise FormatError(f"{file.path}: the file is empty")
    # These would pass for tables, with wrong edges.
    for pattern, kind in (
        (rb"%%MatrixMarket", "a Matrix Market file"),
        (rb"\s*(\{\s*\"|\[\s*[\[{])", "JSON"),
        (rb"\s*<(\?xml|!DOCTYPE|!doctype|html|graphml|gexf)", "XML or HTML"),
        (rb"version https://git-lfs", "a Git LFS pointer to the data"),
        (rb"\s*dim 0:?\s*[\r\n]", "a flagser file"),
    ):
        if re.match(pattern, text):
            raise FormatError(f"{file.path}: this is {kind}, not an edge list or matrix that can be read")
    return Block(1, text), whole


def sample_of(rows: Rows, wanted: Array, most: int = 500) -> list[Row]:
    """The first of the wanted rows; fewer if they are wide."""
    wanted = wanted[:most]
    wanted = wanted[: max(4, int(np.cumsum(rows.widths[wanted]).searchsorted(200 * most)))]
    if not len(wanted):
        return []
    text, quoted = rows.take(np.concatenate([rows.first[i] + np.arange(rows.widths[i]) for i in wanted]))
    cells, flags, sample, at = text.to_pylist(), quoted.tolist(), [], 0
    for index in wanted.tolist():
        stop = at + int(rows.widths[index])
        sample.append(Row(index, cells[at:stop], flags[at:stop]))
        at = stop
    return sample


def usual_width(sample: list[Row]) -> tuple[int, int]:
    """The most common width above 1, and its number of rows. Later rows win a tie: titles come first."""
    widths = Counter(len(row.cells) for row in reversed(sample) if len(row.cells) > 1)
    return widths.most_common(1)[0] if widths else (1, 0)


def _is_header(row: Row) -> bool:
    """Whether a row has the usual names for both ends, with no other delimiter stuck to them."""
    clean = [cell for cell in row.cells[:1000] if not set(cell) & set(MARKS)]
    return {side_of(cell) for cell in clean} >= set(SIDES)


def _retyped(by_tabs: list[Row], by_blanks: list[Row]) -> bool:
    """Whether some rows have spaces in place of tabs: blanks cut all rows alike, and tabs do not."""

    def width(row: Row) -> int:
        return next((i for i, cell in enumerate(row.cells) if cell.startswith("#")), row.filled)

    short = any("  " in row.cells[0] and 1 < len(row.cells) < width(by_tabs[-1]) for row in by_tabs)
    return short and set(map(width, by_blanks)) == {width(by_tabs[-1])}


def find_delimiter(file: TextFile, head: Block) -> str:
    """The delimiter that gives a usual header, or else makes the most regular table of the first rows."""
    samples = {}
    for mark in (*MARKS, BLANKS):
        if mark == BLANKS or mark.encode() in head.text:
            with suppress(FormatError):  # Quotes that are sound can look broken under a wrong delimiter.
                rows, _ = split(file, head, mark)
                samples[mark] = sample_of(rows, np.flatnonzero(~rows.comments()), 2 * TITLE_ROWS)
    words = samples.pop(BLANKS, [])
    for mark, sample in samples.items():
        if any(_is_header(row) for row in sample[:TITLE_ROWS] if not is_number(row.cells[0])):
            return mark
    if words and _is_header(words[0]) and len(words[0].cells) == len(words[-1].cells):
        return BLANKS

    def splits_ends(mark: str, some: list[Row]) -> bool:
        return any(mark in "".join(row.cells[:2]) for row in some)

    usable = [
        mark
        for mark, sample in samples.items()
        if 2 * sum(row.filled > 1 for row in sample) >= len(sample) > 0
        or (sample and len(sample[-1].cells) > 1 and splits_ends(mark, words[-1:]))
    ]
    if not usable:
        broken = [mark for mark in MARKS if mark.encode() in head.text and not samples.get(mark)]
        return broken[0] if broken else BLANKS
    best = max(usable, key=lambda mark: usual_width(samples[mark])[::-1])
    (width, count), (_, best_count) = usual_width(words), usual_width(samples[best])
    if best == "\t" and _retyped(samples[best], words):
        return BLANKS
    if count < best_count:
        return best
    if best == "\t":  # Tabs and spaces may be mixed between numbers.
        ends = samples[best][-1].cells[:2]
        return BLANKS if any(" " in cell and all(map(is_number, cell.split())) for cell in ends) else best
    # In "1 2 0,5" the comma is part of a value.
    regular = [row for row in words if len(row.cells) == width]
    return BLANKS if width > 2 and not splits_ends(best, regular) else best
