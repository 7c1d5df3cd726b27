"""The calls of `neuroh5.io` that read edges."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from neurograph._arguments import PathLike
from neurograph._errors import ArgumentError, ArgumentTypeError
from neurograph._native.arrays import Index, Ranges
from neurograph._native.keys import distinct
from neurograph.compat._calls import (
    Gids,
    Names,
    allocation_in,
    entry_point,
    gids_in,
    group_of,
    in_type_order,
    names_in,
    reading,
    share,
    whole_number,
    within,
)
from neurograph.formats.neuroh5._index import StoredRows
from neurograph.formats.neuroh5._reader import NeuroH5Store
from neurograph.model._edges import Edges, end_ids, grouped, other_side
from neurograph.model._network import Network
from neurograph.model._projection import Projection
from neurograph.model._reading import read_edges
from neurograph.parallel._exchange import gather_all
from neurograph.parallel._group import Group

Pairs = Iterable[tuple[str, str]] | None
Layout = Mapping[str, list[str]]
"""For each namespace, the names of its attributes in order."""
Graph = tuple[dict[str, dict[str, Any]], dict[Any, Any]]


class NeuroH5EdgeIter(itertools.chain[tuple[int, Any]]):
    """One pass over `(gid, (neighbours, {namespace: [array, ...]}))`, which are in memory already."""


def projections_in(net: Network, pairs: Pairs) -> list[Projection]:
    """The projections named by `(source, destination)`, by default all in neuroh5's order."""
    if pairs is None:
        return sorted(net.projections.values(), key=lambda p: (p.target.name, p.source.name))
    given = list(pairs) if isinstance(pairs, Iterable) else None
    if given is None or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in given):
        raise ArgumentTypeError(f"projections must be a list of (source, destination), not {pairs!r:.200}")
    return list(dict.fromkeys(net.projection(source=source, target=target) for source, target in given))


def attributes_of(projection: Projection, namespaces: Iterable[str]) -> dict[str, list[str]]:
    """The layout of some namespaces; one that the projection lacks has no names."""
    names = [name.partition("/") for name in in_type_order(projection.attributes)]
    return {wanted: [name for namespace, _, name in names if namespace == wanted] for wanted in namespaces}


def full_names(layout: Layout) -> list[str]:
    """The attributes of a layout as neurograph names them."""
    return [f"{namespace}/{name}" for namespace, names in layout.items() for name in names]


def stored_rows(projection: Projection) -> StoredRows:
    """The rows and blocks by which neuroh5 shares a projection among ranks."""
    assert isinstance(projection._store, NeuroH5Store)
    return projection._store.stored_rows()


def read_rows(projection: Projection, rows: StoredRows, chosen: Index | slice, layout: Layout) -> Edges:
    """The edges of some rows, given in the order of the file."""
    starts, stops = rows.offsets[:-1][chosen], rows.offsets[1:][chosen]
    return read_edges(projection._store, Ranges(starts, stops - starts).merged(), full_names(layout))


def side_of(map_type: int) -> str:
    """The end of the edges by which a result is keyed."""
    if whole_number(map_type, "the map type") > 1:
        raise ArgumentError(f"the map type must be 0 (by destination) or 1 (by source), not {map_type}")
    return "source" if map_type else "target"


def by_cell(edges: Edges, side: str, layout: Layout, named: bool = False) -> Iterator[tuple[int, Any]]:
    """Each cell's edges as views: attributes in lists, or if `named` in dicts."""
    edges, runs = grouped(edges, side)
    others, offsets = end_ids(edges, other_side(side)).astype(np.uint32, copy=False), runs.offsets.tolist()
    cells = zip(runs.keys.tolist(), map(slice, offsets, offsets[1:]), strict=True)
    columns = [
        (namespace, {name: edges.attributes[f"{namespace}/{name}"] for name in names})
        for namespace, names in layout.items()
    ]
    if named:
        return (
            (gid, (others[cut], {ns: {name: c[cut] for name, c in each.items()} for ns, each in columns}))
            for gid, cut in cells
        )
    return (
        (gid, (others[cut], {ns: [c[cut] for c in each.values()] for ns, each in columns}))
        for gid, cut in cells
    )


def _no_graph() -> Graph:
    return {}, {}


def _positions(layout: Layout) -> dict[str, dict[str, int]]:
    return {namespace: {name: i for i, name in enumerate(names)} for namespace, names in layout.items()}


def _add(result: Graph, projection: Projection, edges: Edges, side: str, layout: Layout) -> None:
    source, target = projection.source.name, projection.target.name
    result[0].setdefault(target, {})[source] = NeuroH5EdgeIter(by_cell(edges, side, layout))
    result[1].setdefault(target, {})[source] = _positions(layout)


def _plan(net: Network, group: Group, pairs: Pairs, namespaces: Names) -> dict[Projection, Layout]:
    """Collective. What to read, the same on all ranks."""
    with group.agreed():
        wanted = sorted(names_in(namespaces, "namespaces"))
        chosen = projections_in(net, pairs)
    group.same(([p.name for p in chosen], wanted), "the projections or the namespaces")
    return {p: attributes_of(p, wanted) for p in chosen}


def row_ranks(rows: StoredRows, size: int, io_size: int) -> tuple[Index, Index]:
    """The rank to which neuroh5 deals each row that nobody asks for, and the first row of each I/O rank.

    Each I/O rank reads a share of the blocks, and deals its rows in turn, starting with itself.
    """
    readers = min(io_size or size, size)
    firsts = rows.blocks[[share(len(rows.blocks) - 1, i, readers).start for i in range(readers)]]
    turns = np.arange(readers) * (size // readers) - firsts
    counts = np.diff(firsts, append=len(rows.targets))
    return (np.arange(len(rows.targets)) + turns.repeat(counts)) % size, firsts


def _with_unclaimed(projection: Projection, side: str, mine: Index, group: Group, io_size: int) -> Index:
    """Collective. This rank's gids, and its part of those that no rank asks for."""
    population = getattr(projection, side)
    mine = within(mine, population)
    claimed = gather_all(group, mine)[0]
    with group.agreed():
        if side == "target":
            rows = stored_rows(projection)
            filled = np.flatnonzero(np.diff(rows.offsets))
            gids, firsts = np.unique(rows.targets[filled], return_index=True)
            ranks = row_ranks(rows, group.size, io_size)[0][filled[firsts]]
        else:
            gids = np.arange(population.start, population.stop)
            ranks = gids % group.size
        return distinct(np.concatenate([mine, np.setdiff1d(gids[ranks == group.rank], claimed)]))


@entry_point
def read_graph(file_name: PathLike, namespaces: Names = None, comm: Any = None) -> Graph:
    """Collective. `(graph, info)` for a consecutive share of each projection's blocks.

    `graph[destination][source]` is a `NeuroH5EdgeIter`, and `info[destination][source][namespace]` gives
    the position of each attribute in its lists.
    """
    group, result = group_of(comm), _no_graph()
    with reading(file_name, group) as net:
        plan = _plan(net, group, None, namespaces)
        with group.agreed():
            for p, layout in plan.items():
                rows = stored_rows(p)
                blocks = share(len(rows.blocks) - 1, group.rank, group.size)
                mine = slice(rows.blocks[blocks.start], rows.blocks[blocks.stop])
                _add(result, p, read_rows(p, rows, mine, layout), "target", layout)
    return result


@entry_point
def scatter_read_graph(
    file_name: PathLike,
    comm: Any = None,
    node_allocation: Gids | None = None,
    projections: Pairs = None,
    namespaces: Names = None,
    map_type: int = 0,
    io_size: int = 0,
) -> Graph:
    """Collective. As `read_graph`, for the gids with `gid % comm.size == comm.rank` or those in this rank's
    `node_allocation`. Gids that no rank asks for are dealt out. `map_type=1` keys by source.
    """
    group, result = group_of(comm), _no_graph()
    with group.agreed():
        side = side_of(map_type)
    mine = allocation_in(node_allocation, group)
    with reading(file_name, group, io_size) as net:
        plan = _plan(net, group, projections, namespaces)
        for p, layout in plan.items():
            owner = "round_robin" if mine is None else _with_unclaimed(p, side, mine, group, io_size)
            edges = p.scatter("source" if map_type else "target", owner, full_names(layout))
            _add(result, p, edges, side, layout)
    return result if any(plan.values()) else (result[0], {})


def _select(
    file_name: PathLike,
    selection: Gids,
    group: Group,
    pairs: Pairs,
    namespaces: Names,
    map_type: int,
    io_size: int,
) -> Graph:
    with group.agreed():
        side, gids = side_of(map_type), gids_in(selection, "selection")
    result = _no_graph()
    with reading(file_name, group, io_size) as net:
        for p, layout in _plan(net, group, pairs, namespaces).items():
            mine, names = within(gids, p.target), full_names(layout)
            if 0 < io_size < group.size:
                edges = p.scatter("target", mine, names)
            else:
                with group.agreed():
                    edges = p.afferent(mine, names)
            _add(result, p, edges, side, layout if len(mine) else {})
    return result if len(gids) else ({}, {})


@entry_point
def read_graph_selection(
    file_name: PathLike,
    selection: Gids,
    namespaces: Names = None,
    comm: Any = None,
    projections: Pairs = None,
) -> Graph:
    """Collective. As `read_graph`, for the destinations in this rank's `selection`."""
    return _select(file_name, selection, group_of(comm), projections, namespaces, 0, 0)


@entry_point
def scatter_read_graph_selection(
    file_name: PathLike,
    selection: Gids,
    comm: Any = None,
    projections: Pairs = None,
    namespaces: Names = None,
    map_type: int = 0,
    io_size: int = 0,
) -> Graph:
    """Collective. As `read_graph_selection`, read by `io_size` ranks. With `map_type=1` the same edges
    are keyed by source.
    """
    group = group_of(comm)
    with group.agreed():
        wanted = names_in(namespaces, "namespaces")
    graph, info = _select(file_name, selection, group, projections, wanted, map_type, io_size)
    return graph, info if wanted else {}


@entry_point
def bcast_graph(file_name: PathLike, comm: Any = None, namespaces: Names = None, map_type: int = 0) -> Graph:
    """Collective. All edges on every rank. `graph[destination][source]` is a dict by gid, and `info` is
    keyed by `(source, destination)`.
    """
    group, (graph, info) = group_of(comm), _no_graph()
    with group.agreed():
        side = side_of(map_type)
    with reading(file_name, group) as net:
        for p, layout in _plan(net, group, None, namespaces).items():
            edges = p.broadcast(full_names(layout))
            graph.setdefault(p.target.name, {})[p.source.name] = dict(by_cell(edges, side, layout))
            info[p.source.name, p.target.name] = _positions(layout)
    return graph, info
