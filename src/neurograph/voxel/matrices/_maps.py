"""The ways to say which positions the rows or columns of a matrix stand for."""

from typing import TYPE_CHECKING, Any

import numpy as np

from neurograph._errors import ArgumentError, ArgumentTypeError
from neurograph._native.arrays import Array
from neurograph.formats._text import option
from neurograph.voxel._matrix import Map
from neurograph.voxel.matrices._options import Options
from neurograph.voxel.matrices._source import UNKNOWN, Source

if TYPE_CHECKING:
    from neurograph.voxel._atlas import Atlas


def mask_map(mask: Array) -> Map:
    """Row n is the n-th voxel of the mask in C order."""
    positions = np.flatnonzero(mask)
    index = np.full(mask.size, -1, np.int32)
    index[positions] = np.arange(len(positions), dtype=np.int32)
    return Map(index, len(positions))


def as_map(given: Any, count: int, atlas: "Atlas", source: Source, axis: str, options: Options) -> Map:
    """The map for an axis of `count` rows. The caller checks that its size fits."""
    if isinstance(given, Map):
        return given
    volume = np.asarray(getattr(given, "mask", given))
    if volume.shape != tuple(atlas.shape):
        raise ArgumentError(f"{option(axis)} has the shape {volume.shape}, but the atlas {atlas.shape}")
    return _volume_map(volume, count, option(axis), axis, source.notes)


def _volume_map(volume: Array, count: int, what: str, axis: str, notes: list[str]) -> Map:
    forms = "a mask of True and False, or an index volume of whole numbers with -1 for none"
    if volume.dtype.kind not in "biuf":
        raise ArgumentTypeError(f"{what} holds {volume.dtype}; give {forms}")
    if volume.dtype.kind == "f" and len(odd := volume[~np.isfinite(volume) | (volume != np.rint(volume))]):
        raise ArgumentError(f"{what} holds {odd[0]}; give {forms}")
    low, high = int(volume.min()), int(volume.max())
    # Files have no Boolean type, so masks come as 0 and 1, or 0 and 255.
    two_valued = low >= 0 and high > 0 and not ((volume != 0) & (volume != high)).any()
    if volume.dtype.kind == "b" or (
        two_valued and (count != high + 1 or np.count_nonzero(volume) == count > 2)
    ):
        found = mask_map(volume)
    elif low < -1:
        raise ArgumentError(f"{what} holds {low}; give {forms}")
    elif high >= (2**31 - 1 if count == UNKNOWN else count) and low >= 0 and high == count:
        raise ArgumentError(
            f"{what} holds 0 to {high:,}, but the matrix has {count:,} {axis}; an index volume counts "
            "from 0 and has -1 for none, so subtract 1 if 0 is its background"
        )
    elif high >= 2**31 - 1:
        raise ArgumentError(f"{what} holds {high:,}, but there can be at most {2**31 - 1:,} {axis}")
    else:
        if 0 < high + 1 < count:
            notes.append(
                f"{what} numbers only {high + 1:,} of the matrix's {count:,} {axis}; the others have no "
                "position, and add nothing to a query"
            )
        found = Map(volume.astype(np.int32, order="C").reshape(-1), max(high + 1, count) if high >= 0 else 0)
    if not found.size:
        raise ArgumentError(f"{what} has no voxels; give {forms}")
    return found
