"""Small files that go with a matrix: its labels, other names for them, and the parameters of a mask."""

import csv
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from neurograph._errors import FormatError
from neurograph.formats._text import TextFile, check_encoding
from neurograph.voxel._cell_errors import CELL_ERROR
from neurograph.voxel.matrices._label import Label, as_label, side_named

_LARGEST = 64 << 20
_KEYS = (
    "id",
    "structure_id",
    "acronym",
    "abbreviation",
    "label",
    "labels",
    "name",
    "region",
    "regions",
    "roi",
)
_SIDES = ("hemisphere", "hemi", "side")

Table = list[tuple[int, list[str]]]


def _text(path: Path, encoding: str | None) -> str:
    if encoding is not None:
        check_encoding(encoding)
    parts, size = [], 0
    for block in TextFile(path, encoding).blocks(1 << 20):
        parts.append(block.text)
        if (size := size + len(block.text)) > _LARGEST:
            raise FormatError(f"{path}: over {_LARGEST >> 20} MiB is too large for a list of labels")
    return b"".join(parts).decode()


def _table(path: Path, text: str) -> tuple[Table, str]:
    """The rows that are neither blank nor comments, with their line numbers; and the delimiter."""
    lines = [
        (number, line)
        for number, line in enumerate(re.split("\r\n|\r|\n", text), 1)
        if line.strip(' \t,;"') and not re.match(rf'\s*(?!{CELL_ERROR})#|"?sep=', line)
    ]
    if not lines:
        raise FormatError(f"{path}: the file has no labels")
    bare = re.sub('"[^"]*"', "", lines[-1][1]).strip()
    mark = next((mark for mark in "\t;|" if mark in bare), ",")
    rows = []
    for number, line in lines:
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True))]
        except csv.Error as error:
            raise FormatError(f"{path}, line {number}: {error}") from None
        while not cells[-1] and len(cells) > 1:
            cells.pop()
        rows.append((number, cells))
    return rows, mark


def read_labels(path: Path, encoding: str | None) -> list[Label] | Mapping[str, Any]:
    """One line of labels, one label a line, a table with a header, or JSON: a list, or mask parameters."""
    text = _text(path, encoding)
    if text.lstrip().startswith(("{", "[")):
        try:
            found = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise FormatError(f"{path}: not valid JSON: {error}") from None
        return found if isinstance(found, dict) else [as_label(each, str(path)) for each in found]
    rows, mark = _table(path, text)
    if len(rows) == 1 or (len(rows[-1][1]) > 2 and all(len(cells) == 1 for _, cells in rows[:-1])):
        cells = rows[-1][1]
        return [Label(cell or None) for cell in (cells[0].split() if len(cells) == 1 else cells)]
    for at, (_, cells) in enumerate(rows[:10]):
        heads = [cell.lower().replace(" ", "_") for cell in cells]
        if key := next((key for key in _KEYS if key in heads), None):
            side = next((heads.index(head) for head in _SIDES if head in heads), None)
            body = [(line, each) for line, each in rows[at + 1 :] if each != cells]
            if len(heads) > 1:
                return [_label(path, line, cells, heads.index(key), side) for line, cells in body]
            rows = body
            break
    if all(len(cells) == 2 and (side_named(cells[1]) or cells[1] == "both") for _, cells in rows):
        return [_label(path, line, cells, 0, 1) for line, cells in rows]
    return [Label(f"{mark} ".join(cells)) for _, cells in rows]  # As in "CUL4, 5".


def _label(path: Path, line: int, cells: list[str], key: int, side: int | None) -> Label:
    if key >= len(cells) or not cells[key]:
        raise FormatError(f"{path}, line {line}: the row has no label in column {key + 1}")
    # Tables call a midline structure "B", "M" or nothing.
    return Label(cells[key], side_named(cells[side]) if side is not None and side < len(cells) else None)


def read_pairs(path: Path, encoding: str | None) -> dict[str, Label]:
    """Rows of a label, the region that it stands for, and perhaps that region's side."""
    pairs: dict[str, Label] = {}
    for line, cells in _table(path, _text(path, encoding))[0]:
        cells = cells[0].split() if len(cells) == 1 else cells
        if len(cells) != 2 and not (len(cells) == 3 and (side_named(cells[2]) or not pairs)):
            if pairs:
                raise FormatError(f"{path}, line {line}: expected a label and its region, as in 'Lthal,35'")
            continue  # A title.
        label = _label(path, line, cells, 1, 2)
        if pairs.setdefault(cells[0], label) != label:
            raise FormatError(f"{path}, line {line}: {cells[0]!r} comes twice, with different regions")
    return pairs
