"""Edges from a store, on one rank."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from neurograph._native.arrays import Array, Index, Ranges, Runs
from neurograph._native.keys import find
from neurograph._progress import track
from neurograph.model._edges import SIDES, Edges, assemble
from neurograph.model._store import EdgeStore

SCAN_EDGES = 1 << 21
"""How many edges a pass over a projection holds at a time."""


def everything(store: EdgeStore) -> Ranges:
    """All edges."""
    return Ranges.span(0, store.n_edges)


def edge_bytes(store: EdgeStore, names: Sequence[str]) -> int:
    """About how much memory one edge takes with these attributes."""
    return 8 + sum(store.fields[name].empty(1).nbytes for name in names)


def read_edges(
    store: EdgeStore,
    ranges: Ranges,
    names: Sequence[str],
    guard: Callable[[], AbstractContextManager[Any]] = nullcontext,
) -> Edges:
    """Some edges with the named attributes. `guard` surrounds the read of each column."""
    ends: list[Array | Runs] = []
    columns = {}
    for side in SIDES:
        with guard():
            ends.append(store.nodes(side, ranges))
    for name in names:
        with guard():
            columns[name] = store.values(name, ranges)
    return assemble(ends[0], ends[1], ranges, columns, store.fields)


def scan(store: EdgeStore, ranges: Ranges) -> Iterator[Ranges]:
    """The ranges in pieces of bounded size, with progress."""
    total = ranges.total
    if total <= SCAN_EDGES:
        yield ranges
        return
    with track(f"Scanning {store.name}", total) as advance:
        for piece in ranges.split(SCAN_EDGES):
            yield piece
            advance(piece.total)


def narrow_to(store: EdgeStore, ranges: Ranges, side: str, ids: Index) -> Ranges:
    """Those of the edges whose one end is among the ascending ids, found by reading that end."""
    found = [piece.select(find(store.nodes(side, piece), ids)) for piece in scan(store, ranges)]
    return Ranges(
        np.concatenate([r.starts for r in found]), np.concatenate([r.counts for r in found])
    ).merged()


def locate(store: EdgeStore, side: str, ids: Index) -> Ranges:
    """The edges whose one end is among the ascending ids: by the index, or else by a scan."""
    ranges = store.locate(side, ids) if len(ids) else Ranges.span(0, 0)
    return narrow_to(store, everything(store), side, ids) if ranges is None else ranges
