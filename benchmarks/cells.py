"""Cell attributes and the neuroh5 layer beside neuroh5: 100,000 cells with three attributes of 100 values.

Every timed run opens and closes its file. The graph is that of graphs.py.
"""

import argparse
import importlib
import importlib.util
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import graphs
import numpy as np
from harness import duration, heading, launch, measure, report, status

import neurograph as ng

VALUES, NAMES, NAMESPACE = 100, ["distance", "weight", "syn_id"], "Synapses"
Cell = tuple[int, dict[str, Any]]


def make_cells(ids: Any) -> ng.Cells:
    random, shape = np.random.default_rng(0), (len(ids), VALUES)
    columns = [*random.random((2, *shape), np.float32), random.integers(0, 2**32, shape, np.uint32)]
    return ng.Cells(ids, dict(zip(NAMES, columns, strict=True)))


def digest(cells: Iterable[Cell]) -> list[int]:
    """The number of cells, and a hash of which cell has which values in which order."""
    count = total = 0
    weights = np.arange(1, len(NAMES) * VALUES + 1, dtype=np.uint64)
    for gid, values in cells:
        row = np.concatenate([values[name].view(np.uint32) for name in NAMES])
        count, total = count + 1, total + (gid + 1) * int(row @ weights)
    return [count, total]


def module_of(who: str) -> Any:
    return importlib.import_module("neuroh5.io" if who == "peer" else "neurograph.compat.neuroh5")


def read_work(who: str, job: str, path: str, comm: Any) -> tuple[Any, Any]:
    io, options = module_of(who), {"comm": comm, "io_size": comm.size}

    def visit(cells: Iterable[Cell]) -> list[int]:
        """As a model does: use each cell, and keep none."""
        count = 0
        for _, values in cells:
            count += len(values["distance"]) + len(values["weight"]) + len(values["syn_id"])
        return [count]

    def cells() -> Any:
        if who == "native":
            with ng.open(path, comm=comm) as net:
                return net.cell_attributes("E", NAMESPACE).scatter()
        if job == "generator":
            steps = io.NeuroH5CellAttrGen(path, "E", NAMESPACE, cache_size=1000, **options)
            return (step for step in steps if step[0] is not None)
        return io.scatter_read_cell_attributes(path, "E", namespaces=[NAMESPACE], **options)[NAMESPACE]

    def graph() -> Any:
        return list(graphs.peer_cells(io.scatter_read_graph(path, namespaces=["Synapses"], **options)))

    if job == "graph":
        return graph, graphs.digest
    return lambda: visit(cells()), lambda count: [*count, *digest(cells())]


def repeat_work(who: str, path: str, comm: Any) -> tuple[Any, Any]:
    """The digest is how many KiB a hundred reads add to a process that has made a few."""
    io = module_of(who)

    def read(times: int) -> float:
        for _ in range(times):
            assert sum(1 for _ in io.read_cell_attributes(path, "E", NAMESPACE, comm=comm))
        return status("VmRSS")

    def work() -> float:
        before = read(3)
        return read(100) - before

    return work, lambda growth: [max(0, round(growth * 1024))]


def append_work(who: str, path: str, count: int, comm: Any) -> tuple[Any, Any, Any]:
    """Each append opens the file and adds one cell. The warm-up, whose result is compared, makes only 20."""
    io, cells, counts = module_of(who), list(make_cells(np.arange(count))), iter([20])

    def before() -> None:
        ng.create(path, populations=[ng.Population("E", 0, count)], overwrite=True).close()

    def work() -> None:
        for gid, values in cells[: next(counts, count)]:
            io.append_cell_attributes(path, "E", {gid: values}, NAMESPACE, comm=comm)

    def written(_: None) -> list[int]:
        with ng.open(path) as net:
            return digest(net.cell_attributes("E", NAMESPACE).read())

    return work, written, before


def main(folder: Path, options: argparse.Namespace) -> None:
    has_peer = importlib.util.find_spec("neuroh5") is not None
    cells, few, graph, scratch = (folder / f"{name}.h5" for name in ("cells", "few", "graph", "scratch"))
    theirs: dict[tuple[str, int], Any] = {}

    def run(who: str, job: str, path: Path, ranks: int, count: int = 0, runs: int = options.runs) -> Any:
        return launch(__file__, ranks, who, job, path, count, runs) if who != "peer" or has_peer else None

    def row(name: str, who: str, job: str, path: Path, ranks: int, count: int = 0) -> Any:
        if options.only not in name:
            return None
        runs = 1 if count else options.runs  # Appends are many calls already.
        if (job, count) not in theirs:
            theirs[job, count] = run("peer", job, path, ranks, count, runs)
        report(name, ours := run(who, job, path, ranks, count, runs), theirs[job, count])
        return ours

    for path, count in ((cells, int(100_000 * options.scale)), (few, max(1, int(2000 * options.scale)))):
        with ng.create(path, populations=[ng.Population("E", 0, count)]) as out:
            out.write_cells(make_cells(np.arange(count)), "E", NAMESPACE)
    heading("neuroh5")
    row("scatter cell attributes and visit each cell, 2 ranks", "native", "scatter", cells, 2)
    row("layer: scatter_read_cell_attributes and visit each cell, 2 ranks", "layer", "scatter", cells, 2)
    row("layer: NeuroH5CellAttrGen, 2 ranks", "layer", "generator", cells, 2)
    if options.only in (name := "layer: scatter_read_graph and visit each cell, 2 ranks"):
        count = int(20_000 * options.scale)
        with ng.create(graph, populations=[ng.Population("E", 0, count)]) as out:
            out.write(graphs.make_edges(count))
        row(name, "layer", "graph", graph, 2)
    notes, short = [], max(1, int(250 * options.scale))
    first, second = (
        row(f"layer: {n:,} small appends", "layer", "append", scratch, 1, n) for n in (short, 4 * short)
    )
    if first and second:
        ratio, each = second.seconds / first.seconds, duration(second.seconds / (4 * short))
        notes.append(f"4 times the appends take {ratio:.1f} times as long, {each} each.")
    if options.only in "repeated reads":
        grown = {who: run(who, "repeat", few, 1, runs=1) for who in ("layer", "peer")}
        figures = ", ".join(f"{who} {found.digest[0] / 1024:.1f}" for who, found in grown.items() if found)
        notes.append(f"MiB added by 100 repeated reads of {few.stat().st_size / 2**20:.1f} MiB: {figures}.")
    print("", *notes, sep="\n")


if __name__ == "__main__":
    from mpi4py import MPI

    who, job, path, count, runs = sys.argv[1:]
    world = MPI.COMM_WORLD
    work, check, *before = (
        append_work(who, path, int(count), world)
        if job == "append"
        else repeat_work(who, path, world)
        if job == "repeat"
        else read_work(who, job, path, world)
    )
    measure(work, check, world, int(runs), *before)
