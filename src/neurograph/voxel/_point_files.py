"""Reads tables of points: those that make an atlas, and the values that were saved for one."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from neurograph._errors import FormatError
from neurograph._extras import require
from neurograph._native.arrays import Array
from neurograph.formats._text import MISSING, NUMBER, Block, TextFile, shown
from neurograph.voxel._cell_errors import CELL_ERROR
from neurograph.voxel._space import Points

_AXES = ("x", "y", "z")
_LABEL_COLUMNS = ("region", "structure_id", "acronym", "label")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


class _Table:
    """The rows below a header that has x, y, z and some other columns."""

    def __init__(self, path: Path, encoding: str | None, *others: str) -> None:
        require("pyarrow", "voxel", f"reading {path}")
        from neurograph.voxel._label_table import rows_below_header

        self.file, needed = TextFile(path, encoding), (*_AXES, *others)
        text = Block(1, b"".join(block.text for block in self.file.blocks(1 << 20)) + b"\n")
        table = rows_below_header(self.file, text, lambda cells: set(map(str.lower, cells)) >= set(needed))
        if table is None or not table[1]:
            names = f"{', '.join(needed[:-1])} and {needed[-1]}"
            raise FormatError(f"{path}: found no header with the columns {names}, or no rows below it")
        self.header, self.rows = [name.lower() for name in table[0]], table[1]
        self._marks: dict[str, tuple[int, str]] = {}

    def column(self, name: str) -> list[tuple[int, str]]:
        """Each cell, with its line."""
        if self.header.count(name) > 1:
            raise FormatError(f"{self.file.path}: two columns are called {name!r}; remove or rename one")
        at = self.header.index(name)
        return [(line, cells[at]) for line, cells in self.rows]

    def _number(self, line: int, cell: str) -> float | None:
        text = cell.replace("\N{MINUS SIGN}", "-").replace(",", ".")
        if not re.fullmatch(NUMBER, text):
            return None
        for mark in {".", ","} & set(cell):
            self._marks.setdefault(mark, (line, cell))
        if len(self._marks) > 1:
            other = self._marks["." if "," in cell else ","]
            raise self.file.error(
                line,
                f"{shown(cell)} has another decimal mark than {shown(other[1])} in line {other[0]}; use one",
            )
        return float(text)

    def points(self) -> Array:
        """No brain measures thousands of millimetres, so a comma here is a decimal mark."""
        points = np.empty((len(self.rows), 3))
        for axis, name in enumerate(_AXES):
            for row, (line, cell) in enumerate(self.column(name)):
                if (value := self._number(line, cell)) is None or not math.isfinite(value):
                    raise self.file.error(line, f"{shown(cell)} is no coordinate; give {name} in millimetres")
                points[row, axis] = value
        return points

    def values(self) -> Array:
        """NaN where missing. Call `points` first, as they may settle what a comma means."""
        cells = self.column("value")
        commas = [(line, cell) for line, cell in cells if "," in cell]
        if commas and "," not in self._marks and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
            line, cell = commas[0]
            raise self.file.error(
                line, f"{shown(cell)} could be a fraction or thousands; write it without a comma"
            )
        values = np.empty(len(cells))
        for row, (line, cell) in enumerate(cells):
            if (value := math.nan if cell in MISSING else self._number(line, cell)) is None:
                raise self.file.error(line, f"{shown(cell)} is no number; correct the cell, or empty it")
            values[row] = value
        return values


def read_points(path: Path, encoding: str | None) -> tuple[Array, list[Any] | None]:
    """The columns x, y and z of a table, and the region of each point if a column has them."""
    table = _Table(path, encoding)
    points, name = table.points(), next((name for name in _LABEL_COLUMNS if name in table.header), None)
    if name is None:
        return points, None
    labels = []
    for line, cell in table.column(name):
        if not cell or re.fullmatch(CELL_ERROR, cell):
            raise table.file.error(
                line, f"the {name} is {shown(cell) if cell else 'missing'}; name one for every point"
            )
        labels.append(" ".join(cell.split()))
    # pandas and spreadsheets write an id as 12.0.
    ids = [match[1] for label in labels if (match := re.fullmatch(r"([0-9]{1,19})(?:[.,]0{1,2})?", label))]
    return points, list(map(int, ids)) if len(ids) == len(labels) else labels


def read_point_values(path: Path, space: Points) -> Array:
    """The column `value` of a table whose x, y and z are the points of `space`, in order."""
    table = _Table(path, None, "value")
    if len(table.rows) != space.size:
        raise FormatError(
            f"{path}: {len(table.rows):,} rows, but the atlas has {space}; give one row for each"
        )
    if len(moved := np.flatnonzero(~np.isclose(table.points(), space.points, atol=1e-3).all(1))):
        raise table.file.error(
            table.rows[moved[0]][0],
            f"point {moved[0]} of the atlas is at {space.points[moved[0]].tolist()}; keep its order",
        )
    return table.values()
