"""Flag complexes beside flagser-count, and q-digraphs beside DirQ.

The large graph is distance-dependent, with 31,000 cells and 7.6e6 edges. C. elegans comes from the folder
that NEUROGRAPH_TEST_DATA names.
"""

import argparse
import importlib.util
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from harness import heading, launch, measure, report

import neurograph as ng

WORM = {
    "q3-novel": (3, 0, 4, 7, "novel"),
    "q3-original": (3, 0, 4, 7, "original"),
    "q2-novel": (2, 3, 0, 5, "novel"),
}
LENGTH_SCALE = 107


def count_work(who: str, path: str, threads: int, comm: Any) -> tuple[Any, Any]:
    matrix = scipy.sparse.load_npz(path)

    def work() -> list[int]:
        if who == "ours":
            return ng.topology.count_simplices(matrix, threads=threads, comm=comm)
        import pyflagsercount

        return list(pyflagsercount.flagser_count(matrix, threads=threads)["cell_counts"])

    return work, lambda counts: [int(n) * (comm.rank == 0) for n in counts]


def components_work(path: str) -> tuple[Any, Any]:
    matrix = scipy.sparse.load_npz(path)
    names = ["nodes", "weak_components", "strong_components"]
    return lambda: ng.topology.q_digraph(matrix, 3, 0, 4).measures(names), lambda found: list(found.values())


def worm_work(who: str, path: str, job: str) -> tuple[Any, Any]:
    q, i, j, max_dim, definition = WORM[job]

    def work() -> Any:
        if who == "ours":
            with ng.open(path) as net:
                edges = ng.topology.q_digraph(net, q, i, j, max_dim=max_dim, definition=definition).edges()
            return edges.source, edges.target
        import dir_q

        return getattr(dir_q, f"compute_q_near_graph_{'new' if definition == 'novel' else 'old'}_from_file")(
            path, q, i, j, max_dim
        )

    def digest(result: Any) -> list[int]:
        source, target = np.array(result, np.uint64) if who == "ours" else np.array(result, np.uint64).T
        mixed = (source << np.uint64(32) | target) * np.uint64(0x9E3779B97F4A7C15)
        return [len(source), int((mixed ^ mixed >> np.uint64(29)).sum())]

    return work, digest


def main(folder: Path, options: argparse.Namespace) -> None:
    os.environ["PYTHONWARNINGS"] = "ignore:simplices of dimension"
    large, worm = folder / "large.npz", folder / "worm.flag"
    ng.generate(
        folder / "large.h5",
        cells=int(31_000 * options.scale),
        in_degree=245,
        model="distance",
        length_scale=LENGTH_SCALE,
    )
    with ng.open(folder / "large.h5") as net:
        scipy.sparse.save_npz(
            large, scipy.sparse.csr_matrix(net.projection().to_scipy().astype(bool)), compressed=False
        )

    def row(
        name: str,
        job: str,
        path: Path,
        peer: str | None,
        ranks: int = 1,
        threads: int = 2,
        runs: int = options.runs,
    ) -> None:
        if options.only in name:
            ours = launch(__file__, ranks, "ours", job, path, threads, runs)
            present = peer is not None and importlib.util.find_spec(peer) is not None
            theirs = (
                launch(__file__, 1, "peer", job, path, threads, 1 if job == "count" else runs)
                if present
                else None
            )
            report(
                name.format(*ours.digest, total=sum(ours.digest)) if ours else name,
                ours,
                theirs,
                comparable=peer is not None,
            )

    heading("flagser-count")
    row("count {total:.2e} simplices, 2 threads", "count", large, "pyflagsercount")
    row("count, 1 thread", "count", large, None, threads=1)
    row("count, 2 ranks of 1 thread", "count", large, None, ranks=2, threads=1)
    row(
        "weak and strong components of the (3, 0, 4)-digraph, {0:.2e} nodes",
        "components",
        large,
        None,
        runs=1,
    )
    if not os.environ.get("NEUROGRAPH_TEST_DATA"):
        print("\nC. elegans is absent: NEUROGRAPH_TEST_DATA is unset")
        return
    with ng.open(Path(os.environ["NEUROGRAPH_TEST_DATA"], "graphs/celegans_varshney2011.csv")) as net:
        edges = net.projection().read([])
        lines = "".join(f"{s} {t}\n" for s, t in zip(edges.source, edges.target, strict=True))
        worm.write_text(f"dim 0\n{' '.join('0' * net.projection().source.size)}\ndim 1\n{lines}")
    heading("DirQ")
    for job, (q, i, j, max_dim, definition) in WORM.items():
        row(
            f"C. elegans, ({q}, {i}, {j}), {definition}, to dimension {max_dim}: {{0:,}} edges",
            job,
            worm,
            "dir_q",
        )


if __name__ == "__main__":
    from mpi4py import MPI

    who, job, path, threads, runs = sys.argv[1:]
    if job == "count":
        work, check = count_work(who, path, int(threads), MPI.COMM_WORLD)
    else:
        work, check = components_work(path) if job == "components" else worm_work(who, path, job)
    measure(work, check, MPI.COMM_WORLD, int(runs))
