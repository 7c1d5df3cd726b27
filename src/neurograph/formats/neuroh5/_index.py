"""The destination block sparse index: three datasets that give the target of every edge."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from neurograph._errors import FormatError
from neurograph._native import _dbs
from neurograph._native.arrays import Array, Index, Ranges, Runs
from neurograph._native.keys import bounds
from neurograph.model._population import Population, describe
from neurograph.parallel._column import Column

_BLOCK_EDGES = 1_000_000
"""neuroh5 shares a projection among ranks by blocks, and ends one after this many edges."""


def _pointers(column: Column, ends: tuple[int, ...], unit: str) -> Index:
    stored = column.read()
    if stored[0] != 0:
        raise FormatError(f"{column.place}: the first pointer is {stored[0]}, not 0")
    if (past := np.flatnonzero(stored > max(ends))).size:
        raise FormatError(
            f"{column.place}: pointer {past[0]} is {stored[past[0]]}, past the end of the {ends[0]} {unit}"
        )
    if (back := np.flatnonzero(stored[1:] < stored[:-1])).size:
        i = back[0] + 1
        raise FormatError(f"{column.place}: pointer {i} runs backwards, from {stored[i - 1]} to {stored[i]}")
    if stored[-1] not in ends:
        raise FormatError(f"{column.place}: the last pointer is {stored[-1]}, but there are {ends[0]} {unit}")
    return np.minimum(stored.astype(np.int64), ends[0])


class StoredRows(NamedTuple):
    """The rows as the file has them, empty ones included."""

    targets: Index
    offsets: Index
    """The first edge of each row, and the number of edges."""
    blocks: Index
    """The first row of each block, and the number of rows."""


class BlockIndex:
    """The rows of a projection, checked and decoded."""

    def __init__(
        self,
        block_index: Column,
        block_pointer: Column,
        row_pointer: Column,
        n_edges: int,
        target: Population,
    ) -> None:
        self._columns, self._first_gid = (block_index, block_pointer, row_pointer), target.start
        self.n_rows = n_rows = len(row_pointer) - 1
        self.n_blocks = len(block_index)
        rows = _pointers(row_pointer, (n_edges,), "edges")
        # The last block pointer is one past the rows, except in files from July 2017.
        blocks = (
            _pointers(block_pointer, (n_rows, n_rows + 1), "rows")
            if n_rows
            else np.zeros(len(block_pointer), np.int64)
        )
        firsts = block_index.read()
        firsts = np.clip(firsts.astype(np.int64), -(2**62), 2**62)
        targets, offsets = np.empty(n_rows, np.int64), np.empty(n_rows + 1, np.int64)
        kept = _dbs.decode(firsts, blocks, rows, targets, offsets)
        for relative in bounds(targets[:kept]) if kept else ():
            if not 0 <= relative < target.size:
                raise FormatError(
                    f"{block_index.place}: target {relative + target.start} is outside {describe(target)}"
                )
        self.runs = Runs((targets[:kept] + target.start).astype(np.uint32), offsets[: kept + 1])

    def stored_rows(self) -> StoredRows:
        """Read the datasets again, for the few callers that need more than `runs`."""
        firsts, blocks, offsets = (column.read().astype(np.int64) for column in self._columns)
        blocks = np.minimum(blocks, self.n_rows)
        return StoredRows(Ranges(firsts + self._first_gid, np.diff(blocks)).expand(), offsets, blocks)

    @cached_property
    def _sorted(self) -> tuple[Array, Index | None]:
        keys = self.runs.keys
        order = None if self.runs.ascending else np.argsort(keys, kind="stable")
        return keys if order is None else keys[order], order

    def locate(self, ids: Index) -> Ranges:
        """The edges of the given targets, each of which may have any number of rows."""
        keys, order = self._sorted
        wanted = ids.astype(keys.dtype)
        firsts = keys.searchsorted(wanted, "left")
        rows = Ranges(firsts, keys.searchsorted(wanted, "right") - firsts).expand()
        rows = rows if order is None else np.sort(order[rows])
        offsets = self.runs.offsets
        return Ranges(offsets[rows], offsets[rows + 1] - offsets[rows]).merged()


def encode(targets: Index, offsets: Index) -> tuple[Index, Index]:
    """The block index and the first row of each block, for rows with these relative targets."""
    firsts = _dbs.encode(targets, offsets, _BLOCK_EDGES)
    return targets[firsts], firsts
