"""What a rank reads and holds when the network and the ranks grow together, so that its job stays the same.

Bytes are those of read calls, as Linux counts them; memory is the peak of what Python and NumPy allocate.
Cells have few edges and values, so that their indexes would show.
"""

import json
import sys
import tracemalloc
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from harness import MIB
from scale_growth import launch

import neurograph as ng

CELLS_A_RANK, PER_CELL, RANKS = 100_000, 2, (2, 8)


def make(folder: Path, count: int) -> None:
    ids, population = np.arange(count), ng.Population("E", 0, count)
    for name in ("net.h5", "net.sonata"):
        with ng.create(folder / name, populations=[population], overwrite=True) as out:
            out.write(ng.Edges(count - 1 - ids.repeat(PER_CELL), ids.repeat(PER_CELL)))
            if name == "net.h5":
                out.write_cells(ng.Cells(ids, {"x": ids.astype(np.int32)}))


def bytes_read() -> int:
    return int(Path("/proc/self/io").read_text().split()[1])


def measure(folder: Path, comm: Any) -> dict[str, list[float]]:
    block = np.arange(CELLS_A_RANK) + comm.rank * CELLS_A_RANK
    turns, few = np.arange(comm.rank, CELLS_A_RANK * comm.size, comm.size), block[[5, -5]]
    jobs = {
        "NeuroH5: two targets": (few, lambda net: net.projection().afferent(few)),
        "NeuroH5: scatter, round robin": (turns, lambda net: net.projection().scatter()),
        "NeuroH5: scatter, blocks": (block, lambda net: net.projection().scatter(owner="block")),
        "NeuroH5: scatter, lists of ids": (block, lambda net: net.projection().scatter(owner=block)),
        "SONATA: scatter, lists of ids": (block, lambda net: net.projection().scatter(owner=block)),
        "cell attributes: two cells": (few, lambda net: net.cell_attributes("E", "Attributes").select(few)),
        "cell attributes: scatter, lists of ids": (
            block,
            lambda net: net.cell_attributes("E", "Attributes").scatter(block),
        ),
    }
    figures = {}
    for name, (ids, work) in jobs.items():
        for _ in range(2):  # The first time, modules may be imported.
            tracemalloc.start()
            before = bytes_read()
            with ng.open(folder / ("net.sonata" if "SONATA" in name else "net.h5"), comm) as net:
                found = work(net)
            mine = bytes_read() - before, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        if isinstance(found, ng.Cells):
            right = np.array_equal(found.attributes["x"].values, ids)
        else:
            right = np.array_equal(found.source, CELLS_A_RANK * comm.size - 1 - ids.repeat(PER_CELL))
        if not right:
            raise SystemExit(f"{name}: the result is wrong")
        figures[name] = (np.max(comm.allgather(mine), axis=0) / MIB).tolist()
    return figures


def report(folder: Path) -> None:
    found = []
    for ranks in RANKS:
        make(folder, ranks * CELLS_A_RANK)
        found.append(launch(__file__, ranks, folder))
    sizes = " → ".join(map(str, RANKS))
    print(f"\n| Work | MiB read by a rank, {sizes} ranks | MiB allocated |\n|---|---|---|")
    for name in found[0]:
        read, held = (" → ".join(f"{each[name][i]:.2f}" for each in found) for i in (0, 1))
        print(f"| {name} | {read} | {held} |", flush=True)


if __name__ == "__main__":
    from mpi4py import MPI

    # That call allocates 30 MiB which it never touches.
    with (
        mock.patch("neurograph.parallel._column.reuse_freed_buffers", int),
        mock.patch("neurograph.model._shuffle.reuse_freed_buffers", int),
    ):
        result = measure(Path(sys.argv[1]), MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        print("RESULT", json.dumps(result))
