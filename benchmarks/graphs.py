"""NeuroH5 graphs beside neuroh5: 20,000 targets with 1,000 random sources each, and three 4-byte attributes.

Every timed run opens and closes its file. The floor is h5py moving the same bytes in contiguous datasets.
"""

import argparse
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from harness import heading, launch, measure, report

import neurograph as ng

SOURCES_PER_TARGET = 1000
NAMES = ["delay", "weight", "syn_id"]
Cell = tuple[int, Any, list[Any]]


def make_edges(cells: int, rank: int = 0, size: int = 1) -> ng.Edges:
    """The edges of the targets that a rank owns in round robin; they do not depend on the number of ranks."""
    targets = np.arange(rank, cells, size, dtype=np.uint32)
    shape = (len(targets), SOURCES_PER_TARGET)
    source, syn_id = np.empty(shape, np.uint32), np.empty(shape, np.uint32)
    delay, weight = np.empty(shape, np.float32), np.empty(shape, np.float32)
    for row, target in enumerate(targets):
        random = np.random.default_rng(int(target))
        source[row] = random.integers(0, cells, SOURCES_PER_TARGET)
        delay[row], weight[row] = random.random((2, SOURCES_PER_TARGET), np.float32)
        syn_id[row] = random.permutation(SOURCES_PER_TARGET)
    columns = {f"Synapses/{name}": c.ravel() for name, c in zip(NAMES, (delay, weight, syn_id), strict=True)}
    return ng.Edges(source.ravel(), np.repeat(targets, SOURCES_PER_TARGET), columns)


def our_cells(edges: ng.Edges) -> Iterator[Cell]:
    names = [f"Synapses/{name}" for name in NAMES]
    for gid, incoming in edges.by_target():
        yield gid, incoming.source, [incoming.attributes[name] for name in names]


def peer_cells(result: Any) -> Iterator[Cell]:
    for gid, (sources, attributes) in result[0]["E"]["E"]:
        yield gid, sources, attributes["Synapses"]


def digest(cells: Iterable[Cell]) -> list[int]:
    """The number of edges and a hash that ties each edge's values together, whatever their order."""
    count = total = 0
    for gid, sources, columns in cells:
        mixed = sources + np.uint64(gid << 32)
        for column in columns:
            mixed = (mixed * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(7)) ^ column.view(np.uint32)
        count, total = count + len(sources), total + int(mixed.sum())
    return [count, total]


def read_work(who: str, job: str, path: str, cells: int, comm: Any) -> tuple[Any, Any]:
    chosen = np.random.default_rng(0).choice(cells, 1000, replace=False).tolist()

    by_cell = job in ("scatter", "exchange")

    def ours() -> Any:
        with ng.open(path, comm=comm, io_ranks=comm.size if job == "exchange" else None) as net:
            p = net.projection()
            if by_cell:
                return list(our_cells(p.scatter(by="target", owner="round_robin")))
            return p.read() if job == "read" else p.afferent(chosen)

    def peer() -> Any:
        from neuroh5 import io

        if by_cell:
            return list(
                peer_cells(io.scatter_read_graph(path, comm=comm, namespaces=["Synapses"], io_size=comm.size))
            )
        if job == "read":
            return io.read_graph(path, namespaces=["Synapses"], comm=comm)
        return io.read_graph_selection(path, chosen, namespaces=["Synapses"], comm=comm)

    def floor() -> Any:
        with h5py.File(path) as file:
            n = len(file["source"])
            return [
                file[name][n * comm.rank // comm.size : n * (comm.rank + 1) // comm.size] for name in file
            ]

    if who == "floor":
        return floor, lambda result: []
    work, cells_of = (ours, our_cells) if who == "ours" else (peer, peer_cells)
    return work, lambda result: digest(result if by_cell else cells_of(result))


def write_work(who: str, job: str, path: str, cells: int, comm: Any) -> tuple[Any, Any, Any]:
    edges, populations = make_edges(cells, comm.rank, comm.size), [ng.Population("E", 0, cells)]
    if who == "peer":
        from neuroh5 import io

        by_cell = {g: (s, {"Synapses": dict(zip(NAMES, c, strict=True))}) for g, s, c in our_cells(edges)}
    elif job == "shuffled":
        order = np.random.default_rng(1).permutation(len(edges))
        edges = ng.Edges(
            edges.source[order], edges.target[order], {n: c[order] for n, c in edges.attributes.items()}
        )
        del order

    def before() -> None:
        if comm.rank == 0:
            Path(path).unlink(missing_ok=True)
            if who == "peer":  # neuroh5 cannot make its own population table.
                ng.create(path, populations=populations).close()

    def work() -> None:
        if who == "peer":
            io.write_graph(path, "E", "E", by_cell, comm=comm, io_size=comm.size)
        elif who == "ours":
            with ng.create(path, populations=populations, comm=comm) as out:
                out.write(edges, source="E", target="E")
        else:
            with h5py.File(path, "w") as file:
                for name, column in zip(
                    ["source", *NAMES], [edges.source, *edges.attributes.values()], strict=True
                ):
                    file[name] = column

    def written(_: None) -> list[int]:
        if who == "floor":
            return []
        with ng.open(path, comm=comm) as net:
            return digest(our_cells(net.projection().scatter()))

    return work, written, before


def rechunk(source: Path, destination: Path, **options: Any) -> None:
    """Copy a file with the edge datasets stored as neuroh5 stores them, in chunks of 4,000."""
    with h5py.File(source) as old, h5py.File(destination, "w") as new:
        old.copy("H5Types", new)

        def copy(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset):
                new.create_dataset(item.name, data=item[()], chunks=(4000,), maxshape=(None,), **options)

        old["Projections"].visititems(copy)


def main(folder: Path, options: argparse.Namespace) -> None:
    cells, has_peer = int(20_000 * options.scale), importlib.util.find_spec("neuroh5") is not None
    ours, theirs, deflated, flat, scratch = (
        folder / f"{n}.h5" for n in ("ours", "theirs", "deflated", "flat", "scratch")
    )

    def run(who: str, job: str, path: Path, ranks: int, runs: int = options.runs) -> Any:
        return launch(__file__, ranks, who, job, path, cells, runs) if who != "peer" or has_peer else None

    def row(name: str, job: str, path: Path, ranks: int, floor: bool = False) -> None:
        if options.only in name:
            base = run("floor", job, scratch if path == scratch else flat, ranks) if floor else None
            report(name, run("ours", job, path, ranks), run("peer", job, path, ranks), base)

    run("ours", "write", ours, 1, 1)
    run("floor", "write", flat, 1, 1)
    if run("peer", "write", theirs, 1, 1) is None:
        rechunk(ours, theirs)
    if options.only in "read all, deflated":
        # From HDF5 1.14 on, neuroh5 writes deflate level 9 without shuffle.
        rechunk(theirs, deflated, compression=9)
    written_by = "written by neuroh5" if has_peer else "in neuroh5's chunks"
    heading("neuroh5")
    row("scatter and visit each cell, 2 ranks", "scatter", ours, 2, floor=True)
    row(f"scatter and visit each cell, 2 ranks, {written_by}", "scatter", theirs, 2)
    row("scatter and visit each cell, 2 ranks, by exchange", "exchange", ours, 2)
    row("read all", "read", ours, 1, floor=True)
    row(f"read all, {written_by}", "read", theirs, 1)
    row("read all, deflated", "read", deflated, 1)
    row("1,000 random targets", "select", ours, 1)
    row(f"1,000 random targets, {written_by}", "select", theirs, 1)
    row("write", "write", scratch, 1, floor=True)
    row("write, 2 ranks", "write", scratch, 2)
    row("write, our input shuffled", "shuffled", scratch, 1)


if __name__ == "__main__":
    from mpi4py import MPI

    who, job, path, cells, runs = sys.argv[1:]
    prepare = write_work if job in ("write", "shuffled") else read_work
    work, check, *before = prepare(who, job, path, int(cells), MPI.COMM_WORLD)
    measure(work, check, MPI.COMM_WORLD, int(runs), *before)
