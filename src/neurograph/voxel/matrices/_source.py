"""A matrix that has been opened, and does not yet have its maps."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from neurograph._native.arrays import Index
from neurograph.voxel._matrix import Matrix

if TYPE_CHECKING:
    from neurograph.voxel._atlas import Atlas
    from neurograph.voxel.matrices._options import Options

UNKNOWN = -1
"""The length of an axis that only its map can tell."""

PIECE_BYTES = 16 << 20
"""For reading that is done before the builder has said how much to take at a time."""


class Source(Matrix):
    """What `place` needs of every form."""

    def __init__(self, where: str, shape: tuple[int, int]) -> None:
        self.where, self.shape = where, shape
        self.maps: tuple[Any, Any] = (None, None)
        """The matrix's own maps or labels for rows and columns, in any form that a user could give."""
        self.notes: list[str] = []


class Recipe(ABC):
    """A public description of a matrix. Nothing is read until it is built."""

    @abstractmethod
    def _open(self, atlas: "Atlas", options: "Options") -> Source:
        """Not collective."""


def spans(wanted: Index, length: int) -> Iterator[Index]:
    """The wanted rows in groups, each within one aligned stretch of `length` rows."""
    if len(wanted):
        yield from np.split(wanted, np.flatnonzero(np.diff(wanted // max(length, 1))) + 1)


def stretches(offsets: Index, entries: int) -> Iterator[tuple[int, int]]:
    """Consecutive ranges of rows that have at most so many entries each, or else one row."""
    start = 0
    while start < len(offsets) - 1:
        stop = max(start + 1, int(offsets.searchsorted(offsets[start] + entries, "right")) - 1)
        yield start, stop
        start = stop
