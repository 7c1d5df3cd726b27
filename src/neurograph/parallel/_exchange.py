"""Moving rows of columns between ranks, in rounds of bounded size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neurograph._errors import FileError, ParallelError
from neurograph._native import _ranges, mpi
from neurograph._native.arrays import Array, Index, Ranges, Runs, as_bytes, offsets_of, row_bytes
from neurograph.parallel._group import Group

SCRATCH_BYTES = 8 << 20
"""The most that a rank packs, or unpacks, in one round. It also keeps MPI's counts below 2^31."""


@dataclass(frozen=True)
class Parcels:
    """Rows by rank: ranges `firsts[r] .. firsts[r + 1] - 1` go to, or come from, rank r."""

    ranges: Ranges
    firsts: Index

    @classmethod
    def consecutive(cls, counts: Index) -> "Parcels":
        """Rank after rank, from the first row on."""
        return cls(Ranges(offsets_of(counts)[:-1], counts), np.arange(len(counts) + 1))

    @property
    def rows(self) -> Index:
        """How many rows each rank has."""
        return np.diff(offsets_of(self.ranges.counts)[self.firsts])


def reuse_freed_buffers() -> None:
    """Keep the buffers of each round of a loop from being faulted in anew.

    Once glibc has freed a block of this size, it keeps twice as much for reuse instead of handing it back
    (mallopt(3), M_MMAP_THRESHOLD).
    """
    np.empty(30 << 20, np.uint8)


def _check(status: int, call: str) -> None:
    if status:
        from mpi4py import MPI

        raise ParallelError(f"{call} failed: {MPI.Get_error_string(status)}")


def move(
    group: Group, columns: Sequence[Array], send: Parcels, out: Sequence[Array], receive: Parcels
) -> None:
    """Collective. Copy rows of contiguous columns straight to their places in other ranks' columns."""
    widths = np.array([row_bytes(column) for column in columns], np.int64)
    sources, targets = [as_bytes(column) for column in columns], [as_bytes(column) for column in out]
    if group.size == 1:
        for source, width, target in zip(sources, widths, targets, strict=True):
            sent, places = send.ranges, receive.ranges
            _ranges.copy(source, width, sent.starts, sent.counts, target, places.starts, places.counts)
        return
    calls, width = mpi.load(), int(widths.sum())
    rows = [send.rows, receive.rows]
    remote = [np.delete(counts, group.rank) for counts in rows]
    peers, most = group.reduce([max(map(np.count_nonzero, remote)), max(map(np.max, remote))], "MAX")
    quota = max(1, SCRATCH_BYTES // (width * max(1, int(peers))))
    with group.agreed():
        sides = [
            calls.Side(
                memory,
                parcels.ranges.starts,
                parcels.ranges.counts,
                parcels.firsts,
                counts,
                np.empty(np.minimum(away, quota).sum() * width, np.uint8),
            )
            for memory, parcels, counts, away in zip(
                (sources, targets), (send, receive), rows, remote, strict=True
            )
        ]
    _check(calls.exchange(group.comm, *sides, widths, quota, -(-int(most) // quota)), "MPI_Alltoallv")


def deal(group: Group, columns: Sequence[Array], counts: Index) -> tuple[list[Array], Index]:
    """Collective. Send the next `counts[r]` rows to each rank r. Returns the rows received, in order of
    their senders, and how many came from each.
    """
    if group.size == 1:
        return list(columns), counts
    received = group.transpose(counts)
    with group.agreed():
        columns = [np.ascontiguousarray(column) for column in columns]
        out = [np.empty((received.sum(), *column.shape[1:]), column.dtype) for column in columns]
    move(group, columns, Parcels.consecutive(counts), out, Parcels.consecutive(received))
    return out, received


def broadcast(group: Group, column: Array, root: int) -> None:
    """Collective. Fill a contiguous column with the root's."""
    if group.size > 1:
        _check(mpi.load().broadcast(group.comm, as_bytes(column), root, SCRATCH_BYTES), "MPI_Bcast")


def gather_all(group: Group, column: Array) -> tuple[Array, Index]:
    """Collective. All ranks' rows on every rank, in order of rank, and how many each gave."""
    counts = group.transpose(np.full(group.size, len(column)))
    column = np.ascontiguousarray(column)
    with group.agreed():
        out = np.empty((counts.sum(), *column.shape[1:]), column.dtype)
    everything = Ranges(np.zeros(group.size, np.int64), np.full(group.size, len(column), np.int64))
    move(group, [column], Parcels(everything, np.arange(group.size + 1)), [out], Parcels.consecutive(counts))
    return out, counts


class Inbox:
    """Columns laid out node by node, filled as runs of rows arrive."""

    def __init__(self, group: Group, runs: Runs, like: Sequence[Array]) -> None:
        self._group, self.runs = group, runs
        with group.agreed():
            self._cursors = runs.offsets[:-1].copy()
            self.columns = [np.empty((len(runs), *column.shape[1:]), column.dtype) for column in like]

    def receive(
        self, columns: Sequence[Array], send: Parcels, keys: Array, counts: Index, senders: Index
    ) -> Index:
        """Collective. Send rows, and take in the announced runs. Returns where each of those starts."""
        places = np.empty(len(keys), np.int64)
        with self._group.agreed():
            slots = self.runs.keys.searchsorted(keys)
            known = bool((slots < len(self.runs.keys)).all()) and bool((self.runs.keys[slots] == keys).all())
            if known:
                _ranges.claim(slots, counts, self._cursors, places)
            if not known or (places + counts > self.runs.offsets[slots + 1]).any():
                raise FileError("the file changed while it was being read")
        move(self._group, columns, send, self.columns, Parcels(Ranges(places, counts), offsets_of(senders)))
        return places
