"""The three generators of `neuroh5.io`.

Each first works out which gid this rank yields at each step, and then reads many steps at a time. The file
is closed in between, because models append their results to the file that they are iterating over.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from neurograph._arguments import PathLike, as_path
from neurograph._native.arrays import Index, Ranges, offsets_of
from neurograph._native.keys import sum_by_key
from neurograph.compat._calls import (
    NO_IDS,
    Gids,
    Names,
    allocation_in,
    group_of,
    names_in,
    reading,
    translated,
    whole_number,
)
from neurograph.compat._cell_reading import Source, items_of, positions_of
from neurograph.compat._graph_reading import (
    attributes_of,
    by_cell,
    full_names,
    read_rows,
    row_ranks,
    side_of,
    stored_rows,
)
from neurograph.compat._tree_reading import TreeSource
from neurograph.model._network import Network
from neurograph.model._reading import edge_bytes, read_edges
from neurograph.parallel._exchange import gather_all
from neurograph.parallel._group import Group

PIECE_BYTES = 32 << 20
"""About how much a rank reads at a time."""
_ITEM_BYTES = 512
"""What the Python objects of an item take beside its values."""
_NOTHING = (None, None)

Read = Callable[[Network, Index], Iterable[tuple[int, Any]]]
"""Collective. The items of some ascending gids."""


def _pieces(group: Group, sizes: Index) -> list[int]:
    """Collective. Given the bytes of this rank's items: the steps at which all ranks read, and the last."""
    steps = np.zeros(int(group.reduce(len(sizes), "MAX")[0]), np.int64)
    steps[: len(sizes)] = sizes
    pieces = offsets_of(group.reduce(steps + _ITEM_BYTES, "MAX"))[:-1] // PIECE_BYTES
    return [*np.flatnonzero(np.diff(pieces, prepend=-1)).tolist(), len(steps)]


def _steps(
    path: Path, group: Group, io_size: int, gids: Index, cuts: list[int], read: Read
) -> Iterator[tuple[Any, Any]]:
    for start, stop in itertools.pairwise(cuts):
        with reading(path, group, io_size) as net:
            found = dict(read(net, np.sort(gids[start:stop])))
        for gid in gids[start:stop].tolist():
            yield (gid, found.pop(gid)) if gid in found else _NOTHING
        yield from itertools.repeat(_NOTHING, stop - start - len(gids[start:stop]))
    yield _NOTHING


class _Generator:
    """Collective at every step: all ranks yield equally many items, and the last is `(None, None)`."""

    _items: Iterator[tuple[Any, Any]]

    def _start(
        self, file_name: PathLike, group: Group, io_size: int, gids: Index, sizes: Index, read: Read
    ) -> None:
        def items(path: Path, cuts: list[int], call: str) -> Iterator[tuple[Any, Any]]:
            with translated(call):
                yield from _steps(path, group, io_size, gids, cuts, read)

        self._items = items(as_path(file_name).absolute(), _pieces(group, sizes), type(self).__name__)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> tuple[Any, Any]:
        return next(self._items)


def _turns(source: Source, allocation: Gids | None, group: Group, cache_size: int) -> Index:
    """Collective. This rank's gids in the order in which neuroh5 yields them.

    It takes the stored rows `cache_size` a rank at a time, sorts each such window by gid, and deals out in
    turn the gids that no rank asks for. A gid with several rows counts where it first appears.
    """
    mine = allocation_in(allocation, group)
    claimed = NO_IDS if mine is None else gather_all(group, mine)[0]
    with group.agreed():
        window = max(1, whole_number(cache_size, "cache_size")) * group.size
    group.same(window, "cache_size")
    with group.agreed():
        namespace = source.namespace
        stored = [] if namespace is None else [namespace.stored_ids(name) for name in namespace.attributes]
        gids = np.concatenate([NO_IDS, *stored])
        windows = np.concatenate([NO_IDS, *(np.arange(len(ids)) // window for ids in stored)])
        gids = gids[np.lexsort((gids, windows))]
        gids = gids[np.sort(np.unique(gids, return_index=True)[1])]
        taken = np.isin(gids, NO_IDS if mine is None else mine)
        taken[np.flatnonzero(~np.isin(gids, claimed))[group.rank :: group.size]] = True
        return gids[taken]


def _sizes(sources: Sequence[Source], gids: Index, group: Group) -> Index:
    """Collective. The bytes that some cells have in the sources."""
    sizes, order = np.zeros(len(gids), np.int64), np.argsort(gids)
    with group.agreed():
        for source in sources:
            if (namespace := source.namespace) is None:
                continue
            for name in namespace._names(source.names):
                rows = namespace._store.rows(name)
                mine = np.isin(rows.ids, gids)
                places = order[gids.searchsorted(rows.ids[mine], sorter=order)]
                np.add.at(sizes, places, rows.ranges.counts[mine] * namespace.attributes[name].itemsize)
    return sizes


class NeuroH5CellAttrGen(_Generator):
    """Collective. Yields `(gid, attributes)` for this rank's cells, and `(None, None)` where it has none.

    The attributes are a dict, a named tuple ("struct"), or `(tuple, {name: position})` ("tuple").
    `tuple_index_dict` has no effect, as in neuroh5.
    """

    def __init__(
        self,
        file_name: PathLike,
        pop_name: str,
        namespace: str,
        comm: Any = None,
        node_allocation: Gids | None = None,
        mask: Names = None,
        io_size: int = 1,
        cache_size: int = 1,
        return_type: str = "dict",
        tuple_index_dict: Any = None,
    ) -> None:
        def read(net: Network, gids: Index) -> Iterable[tuple[int, Any]]:
            cells = Source(net, group, pop_name, namespace, kept).scatter(gids)
            items, positions = items_of(cells, return_type), positions_of(cells)
            return ((gid, (row, positions)) for gid, row in items) if return_type == "tuple" else items

        with translated(type(self).__name__):
            group = group_of(comm)
            with group.agreed():
                kept = names_in(mask, "mask")
            with reading(file_name, group, io_size) as net:
                source = Source(net, group, pop_name, namespace, kept)
                gids = _turns(source, node_allocation, group, cache_size)
                self._start(file_name, group, io_size, gids, _sizes([source], gids, group), read)


class NeuroH5TreeGen(_Generator):
    """Collective. Yields `(gid, tree)` for this rank's cells, and `(None, None)` where it has none."""

    def __init__(
        self,
        file_name: PathLike,
        pop_name: str,
        namespaces: Names = None,
        topology: bool = True,
        validate: bool = True,
        comm: Any = None,
        node_allocation: Gids | None = None,
        io_size: int = 0,
        cache_size: int = 1,
    ) -> None:
        def read(net: Network, gids: Index) -> Iterable[tuple[int, Any]]:
            source = TreeSource(net, group, pop_name, wanted, None)
            return source.items(source.trees.scatter(gids), Source.scatter, topology, validate)

        with translated(type(self).__name__):
            group = group_of(comm)
            with reading(file_name, group, io_size) as net:
                source = TreeSource(net, group, pop_name, namespaces, None)
                wanted, gids = list(source.beside), _turns(source.trees, node_allocation, group, cache_size)
                sizes = _sizes([source.trees, *source.beside.values()], gids, group)
                self._start(file_name, group, io_size, gids, sizes, read)


class NeuroH5ProjectionGen(_Generator):
    """Collective. Yields `(gid, (neighbours, {namespace: {name: array}}))` in ascending order of gid, and
    `(None, None)` where this rank has nothing.

    Stored rows are dealt out in turn, or with `edge_map_type=1` single edges, so several ranks may each get
    a part of one gid's edges. `cache_size` has no effect, as in neuroh5.
    """

    def __init__(
        self,
        file_name: PathLike,
        src_pop_name: str,
        dst_pop_name: str,
        namespaces: Names = None,
        edge_map_type: int = 0,
        comm: Any = None,
        io_size: int = 0,
        cache_size: int = 1,
    ) -> None:
        def by_target(net: Network, gids: Index) -> Iterable[tuple[int, Any]]:
            with group.agreed():
                chosen = mine[np.isin(rows.targets[mine], gids)]
                edges = read_rows(net.projections[p.name], rows, chosen, layout)
                return by_cell(edges, side, layout, named=True)

        with translated(type(self).__name__):
            group = group_of(comm)
            with reading(file_name, group, io_size) as net, group.agreed():
                p, side = net.projection(source=src_pop_name, target=dst_pop_name), side_of(edge_map_type)
                layout, rows = attributes_of(p, names_in(namespaces, "namespaces")), stored_rows(p)
                ranks, firsts = row_ranks(rows, group.size, io_size)
                if side == "target":
                    counts = np.diff(rows.offsets)
                    mine = np.flatnonzero((ranks == group.rank) & (counts > 0))
                    runs = sum_by_key(rows.targets[mine], counts[mine])
                    sizes = runs.counts * edge_bytes(p._store, full_names(layout))
                else:
                    # No index leads from a source to its edges, so a rank's whole part is read at once.
                    shares = itertools.pairwise([*rows.offsets[firsts].tolist(), p.n_edges])
                    turns = np.concatenate([np.arange(a + group.rank, b, group.size) for a, b in shares])
                    edges = read_edges(p._store, Ranges.of_rows(turns), full_names(layout))
                    items = list(by_cell(edges, side, layout, named=True))
            if side == "target":
                self._start(file_name, group, io_size, runs.keys.astype(np.int64), sizes, by_target)
            else:
                steps = int(group.reduce(len(items), "MAX")[0]) + 1
                self._items = itertools.chain(items, itertools.repeat(_NOTHING, steps - len(items)))
