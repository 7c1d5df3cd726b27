"""Reads the values that were saved for an atlas of points."""

from pathlib import Path

import numpy as np

from neurograph._errors import FormatError
from neurograph._extras import require
from neurograph._native.arrays import Array
from neurograph.formats._text import MISSING, Block, TextFile, shown
from neurograph.voxel._space import Points

_COLUMNS = ("x", "y", "z", "value")


def read_point_values(path: Path, space: Points) -> Array:
    """The column `value` of a table whose x, y and z are the points of `space`, in order."""
    require("pyarrow", "voxel", f"reading {path}")
    from neurograph.voxel._label_table import rows_below_header

    file = TextFile(path)
    text = Block(1, b"".join(block.text for block in file.blocks(1 << 20)) + b"\n")
    table = rows_below_header(file, text, lambda cells: set(map(str.lower, cells)) >= set(_COLUMNS))
    if table is None:
        raise FormatError(f"{path}: found no header with the columns x, y, z and value")
    header, rows = table
    if len(rows) != space.size:
        raise FormatError(f"{path}: {len(rows):,} rows, but the atlas has {space}; give one row for each")
    columns = [[name.lower() for name in header].index(name) for name in _COLUMNS]
    found = np.empty((space.size, 4))
    for numbers, (line, cells) in zip(found, rows, strict=True):
        for at, column in enumerate(columns):
            try:
                numbers[at] = np.nan if cells[column] in MISSING else float(cells[column])
            except ValueError:
                raise file.error(line, f"{shown(cells[column])} is no number with a decimal point") from None
    if len(moved := np.flatnonzero(~np.isclose(found[:, :3], space.points, atol=1e-3).all(1))):
        raise file.error(
            rows[moved[0]][0],
            f"point {moved[0]} of the atlas is at {space.points[moved[0]].tolist()}; keep its order",
        )
    return found[:, 3].copy()
