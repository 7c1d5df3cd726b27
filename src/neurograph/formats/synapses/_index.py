"""The index of SYN2 and SONATA: for each node some rows of a second table, each a range of edges.

An answer is never taken on trust. The ids of its edges, and of the edges next to them, are compared with the
question. An index that others wrote must also cover each edge: that is added up on first use if the index is
small, and otherwise when an id has no row in it.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from neurograph._errors import FormatError
from neurograph._native import _checksum, _index
from neurograph._native.arrays import Index, Ranges
from neurograph.formats.synapses._columns import Integers, place_of
from neurograph.parallel._checksums import checksum, recorded
from neurograph.parallel._column import Column
from neurograph.parallel._group import Group

_STEP = 1 << 20
_ONE = np.ones(1, np.int64)


def _table(dataset: Any) -> Integers:
    shape: tuple[int, ...] = getattr(dataset, "shape", None) or ()
    if len(shape) != 2 or 2 not in shape:
        raise FormatError(f"{place_of(dataset)} is not a table of two columns")
    # The draft of SYN2 can be read as asking for two rows.
    return Integers(Column(dataset, transposed=shape[1] != 2))


class SynapseIndex:
    """The index of one end of a projection."""

    def __init__(self, nodes: Any, ranges: Any, keys: Integers, side: str) -> None:
        self._place, self._side = place_of(nodes.parent), side
        self._nodes, self._ranges, self._keys = _table(nodes), _table(ranges), keys
        self.n_nodes, self.n_ranges, self._n_edges = len(self._nodes), len(self._ranges), len(keys)
        self._trusted = False

    def _fail(self, fault: str) -> NoReturn:
        raise FormatError(f"{self._place}: the index is wrong: {fault}. Rebuild it with `neurograph index`")

    def _listed(self, table: Integers, rows: Ranges, limit: int) -> _index.Listed:
        pairs = table.read(rows)
        listed = _index.Listed(pairs, limit)
        if listed.bad_pair >= 0:
            name, pair = table.column.dataset.name.rpartition("/")[2], pairs[listed.bad_pair].tolist()
            self._fail(
                f"row {rows.expand()[listed.bad_pair]} of {name} is {pair}, not a range within {limit}"
            )
        return listed

    def _check_rows(self, count: int) -> None:
        """Nodes that all list the same rows would take the square of the file's size to read."""
        if count > self.n_ranges + self.n_nodes:
            self._fail(f"its nodes list {count} rows of its table of ranges, which has {self.n_ranges}")

    def _entries(self, start: int, stop: int) -> Iterator[tuple[Index, Ranges]]:
        """Piece by piece, the ranges of edges that some nodes' rows list, and the node of each."""
        count = 0
        for part in Ranges.span(start, stop).split(_STEP):
            self._listed(self._nodes, part, self.n_ranges)
            pairs = self._nodes.read(part)
            used = np.flatnonzero((pairs[:, 0] >= 0) & (pairs[:, 0] != pairs[:, 1]))
            rows = Ranges(pairs[used, 0], pairs[used, 1] - pairs[used, 0])
            self._check_rows(count := count + rows.total)
            ends = np.cumsum(rows.counts)
            for i, piece in enumerate(rows.split(_STEP)):
                self._listed(self._ranges, piece, self._n_edges)
                ranges = self._ranges.read(piece)
                owners = used[ends.searchsorted(np.arange(len(ranges)) + i * _STEP, "right")] + part.starts[0]
                yield (
                    owners,
                    Ranges(ranges[:, 0].copy(), np.where(ranges[:, 0] < 0, 0, ranges[:, 1] - ranges[:, 0])),
                )

    def _coverage_fault(self, listed: int) -> str | None:
        return None if listed == self._n_edges else f"it lists {listed} edges, but there are {self._n_edges}"

    @cached_property
    def _coverage(self) -> str | None:
        return self._coverage_fault(sum(ranges.total for _, ranges in self._entries(0, self.n_nodes)))

    def _check_on_first_use(self) -> None:
        small = max(self.n_nodes, self.n_ranges) <= _STEP // 4
        if small and (fault := self._coverage):
            self._fail(fault)
        self._trusted = True

    def _check_empty_answer(self, ids: Index) -> None:
        """For nodes to which the index gives nothing: their neighbours' rows must leave nothing for them."""
        if (
            ids[-1] >= self.n_nodes
            and recorded(self._nodes.column.dataset) is None
            and (fault := self._coverage)
        ):
            self._fail(fault)
        if self._unlisted:
            self._fail(f"{self._unlisted} rows of its table of ranges belong to no node")

    @cached_property
    def _unlisted(self) -> int:
        parts = Ranges.span(0, self.n_nodes).split(_STEP)
        listed = sum(Ranges(*self._listed(self._nodes, part, self.n_ranges).ranges()).total for part in parts)
        # Some writers leave unused rows, which is harmless if the rest covers all edges.
        return self.n_ranges - listed if listed < self.n_ranges and self._coverage else 0

    def locate(self, ids: Index) -> Ranges:
        """The edges of some ascending ids."""
        if not self._trusted:
            self._check_on_first_use()
        known = ids if ids[-1] < self.n_nodes else ids[ids < self.n_nodes]
        nodes = Ranges(known, _ONE if len(known) == 1 else np.ones(len(known), np.int64))
        rows = Ranges(*self._listed(self._nodes, nodes, self.n_ranges).ranges())
        if len(rows.starts) > 1:
            self._check_rows(rows.total)
        if len(rows.starts) < len(ids):
            self._check_empty_answer(ids)
        listed = self._listed(self._ranges, rows, self._n_edges)
        if (twice := listed.tidy()) >= 0:
            self._fail(f"it lists edge {twice} twice")
        if (edge := listed.mismatch(self._keys.read(Ranges(*listed.widened())), ids)) >= 0:
            node = int(self._keys.read(Ranges.span(edge, edge + 1))[0])
            self._fail(
                f"edge {edge} has the {self._side} {node}, but is "
                f"{'not listed for it' if node in ids else 'listed for another'}"
            )
        return Ranges(*listed.ranges())

    def verify(self, group: Group) -> None:
        """Collective. Raise unless the index lists each edge once, under its own node.

        Both are reduced to a checksum of (edge, node) pairs, which needs neither sorting nor memory.
        """
        listed = difference = 0
        with group.agreed():
            for owners, ranges in self._entries(
                *(self.n_nodes * r // group.size for r in (group.rank, group.rank + 1))
            ):
                listed += ranges.total
                if listed > self._n_edges:
                    continue  # The count condemns it, and the sum might take the square of that many steps.
                difference += _checksum.of_ranges(owners, ranges.starts, ranges.counts)
            share = Ranges.span(*(self._n_edges * r // group.size for r in (group.rank, group.rank + 1)))
            for part in share.split(_STEP):
                difference -= checksum(self._keys.read(part), int(part.starts[0]))
        listed, difference = map(sum, zip(*group.allgather((listed, difference)), strict=True))
        if fault := self._coverage_fault(listed):
            self._fail(fault)
        if difference % 2**64:
            self._fail(f"it does not list each edge under its own {self._side}")
