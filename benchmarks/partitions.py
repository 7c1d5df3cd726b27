"""Partitions of a distance-dependent network of 20,000 cells into 16 parts, and degrees of 1e7 edges.

Generated ids follow position, so the network is also partitioned with its ids shuffled. Degrees stand beside
SciPy, which holds all edges in memory.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from harness import duration, heading, launch, measure, report

import neurograph as ng
from neurograph.partition._partitioners import is_available

PARTS = 16
MILLION = 10**6


def shuffle(source: Path, destination: Path) -> None:
    with ng.open(source) as net, ng.create(destination, populations=net.populations) as out:
        p = net.projection()
        edges, ids = p.read([]), np.random.default_rng(0).permutation(p.target.size)
        out.write(ng.Edges(ids[edges.source], ids[edges.target]))


def partitions(folder: Path, options: argparse.Namespace) -> None:
    ng.generate(folder / "spatial.h5", cells=int(20_000 * options.scale), model="distance")
    shuffle(folder / "spatial.h5", folder / "shuffled.h5")
    print(
        "\n| Work | Time | Cut | Of round robin's | Imbalance | MiB added (peak) |\n|---|---|---|---|---|---|"
    )
    for ids in ("spatial", "shuffled"):
        for method, ranks in (("balanced", 1), ("metis", 1), ("scotch", 2)):
            name = f"partition, {ids} ids, {method}, {ranks} rank{'s' * (ranks > 1)}"
            if options.only not in name:
                continue
            if method != "balanced" and not is_available(method):
                print(f"| {name} | absent |")
                continue
            result = launch(__file__, ranks, method, folder / f"{ids}.h5", options.runs)
            assert result is not None
            cut, ratio, imbalance = (value / MILLION for value in result.digest)
            print(
                f"| {name} | {duration(result.seconds)} | {cut:.1%} | {ratio:.3f} | {imbalance:.2%} | "
                f"{result.added_mib:.0f} ({result.peak_mib:.0f}) |",
                flush=True,
            )


def main(folder: Path, options: argparse.Namespace) -> None:
    partitions(folder, options)
    rows = {
        "degrees, 1 rank": (1, "512M"),
        "degrees, 2 ranks": (2, "512M"),
        "degrees in 32 MiB, 1 rank": (1, "32M"),
    }
    if rows := {name: row for name, row in rows.items() if options.only in name}:
        path = folder / "random.h5"
        ng.generate(path, cells=int(100_000 * options.scale))
        heading("SciPy")
        peer = launch(__file__, 1, "scipy", path, options.runs)
        for name, (ranks, memory) in rows.items():
            report(name, launch(__file__, ranks, memory, path, options.runs), peer)


if __name__ == "__main__":
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    what, path, runs = sys.argv[1:]

    def work() -> Any:
        with ng.open(path, comm) as net:
            if what == "scipy":
                matrix = net.projection().to_scipy()
                partners = [np.bincount(matrix.indices, minlength=matrix.shape[1]), np.diff(matrix.indptr)]
                return [matrix.sum(0), matrix.sum(1), *partners]
            if what[0].isdigit():
                found = ng.partition.degrees(net, memory=what)
                return [
                    found.of(None, way, unique=unique) for unique in (False, True) for way in ("in", "out")
                ]
            return ng.partition.assign(net, PARTS, what)

    def digest(result: Any) -> list[int]:
        if isinstance(result, list):
            figures = [counts @ np.arange(len(counts)) for counts in result]
        else:
            quality = result.quality
            shares = (quality.cut_fraction, quality.cut / result.round_robin.cut, quality.imbalance)
            figures = [MILLION * share for share in shares]
        return [int(figure) * (comm.rank == 0) for figure in figures]  # Every rank has the whole result.

    measure(work, digest, comm, int(runs))
