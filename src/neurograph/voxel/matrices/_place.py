"""Puts a matrix of any form together with the maps of its rows and columns."""

from typing import TYPE_CHECKING, Any

import numpy as np

from neurograph._errors import ArgumentError
from neurograph.formats._text import option
from neurograph.voxel._matrix import Map, Placed
from neurograph.voxel.matrices._maps import as_map, mask_map
from neurograph.voxel.matrices._open import open_matrix
from neurograph.voxel.matrices._options import Options
from neurograph.voxel.matrices._source import UNKNOWN, Source
from neurograph.voxel.matrices._streams import RowStream

if TYPE_CHECKING:
    from neurograph.voxel._atlas import Atlas

_AXES = ("rows", "columns")


def place(matrix: Any, atlas: "Atlas", rows: Any, columns: Any, *, nan: str, **options: Any) -> Placed:
    """Not collective. Open a matrix, and check that its maps fit. The caller closes it."""
    known = Options(options, nan)
    source = open_matrix(matrix, atlas, known)
    try:
        if isinstance(source, RowStream) and columns is None:
            source.measure()
        maps = _maps(source, atlas, (rows, columns), known)
        known.refuse_unused(source.where)
    except BaseException:
        source.close()
        raise
    source.shape = (maps[0].size, maps[1].size)
    return Placed(source, *maps, list(dict.fromkeys(source.notes)))


def _maps(source: Source, atlas: "Atlas", given: tuple[Any, Any], options: Options) -> tuple[Map, Map]:
    if 0 in source.shape:
        raise ArgumentError(f"{source.where}: the matrix is empty: its shape is {source.shape}")
    found: list[Map | None] = []
    for axis, (chosen, own) in enumerate(zip(given, source.maps, strict=True)):
        if isinstance(own, Map) and chosen is not None:
            raise ArgumentError(
                f"{source.where}: {option(_AXES[axis])} does not apply, as the {_AXES[axis]} follow from "
                "the data; leave it out"
            )
        chosen = own if chosen is None else chosen
        found.append(
            None
            if chosen is None
            else as_map(chosen, source.shape[axis], atlas, source, _AXES[axis], options)
        )
    height, width = source.shape
    rows = found[0] or _default(source, atlas, 0)
    columns = found[1] or (rows if width in (height, rows.size, UNKNOWN) else _default(source, atlas, 1))
    _check_fit(source, rows.size, columns.size)
    return rows, columns


def _default(source: Source, atlas: "Atlas", axis: int) -> Map:
    labelled, count = np.asarray(atlas.annotation) != 0, source.shape[axis]
    if count in (np.count_nonzero(labelled), UNKNOWN):
        return mask_map(labelled)
    if count == atlas.size:
        return mask_map(np.ones(atlas.size, bool))
    raise ArgumentError(
        f"{source.where}: the matrix has {count:,} {_AXES[axis]}, but the atlas has "
        f"{np.count_nonzero(labelled):,} labelled positions of {atlas.size:,}; say what the {_AXES[axis]} "
        f"stand for with {option(_AXES[axis])}: a mask, an index volume or region labels"
    )


def _check_fit(source: Source, rows: int, columns: int) -> None:
    height, width = source.shape
    if height in (rows, UNKNOWN) and width in (columns, UNKNOWN):
        return
    if (height, width) == (columns, rows):
        raise ArgumentError(
            f"{source.where}: the matrix is {height:,} x {width:,}, but its maps are {rows:,} x {columns:,}, "
            f"so it looks transposed. Rows send and columns receive; give {option('transpose')}, "
            "or swap the maps"
        )
    axis, count, size = ("columns", width, columns) if height in (rows, UNKNOWN) else ("rows", height, rows)
    raise ArgumentError(
        f"{source.where}: the matrix has {count:,} {axis}, but the map of the {axis} has {size:,}; give "
        f"{option(axis)} a mask with {count:,} voxels, an index volume that numbers them from 0, or "
        f"{count:,} region labels"
    )
