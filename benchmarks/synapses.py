"""SONATA queries and indexing beside libsonata: 100,000 neurons with 200 synapses each, sorted by target.

A query runs on an open file, and returns the edge ids, the ids of the other end and the weights.
"""

import argparse
import importlib.util
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from harness import heading, launch, measure, report

import neurograph as ng

PER_TARGET, QUERIES, NAME = 200, 200, "E_to_E"
SINGLE = ("afferent", "efferent", "between")


def make(path: Path, cells: int) -> None:
    """A file without indexes, written by plain h5py in the contiguous form that libsonata is used to."""
    random, n, step = np.random.default_rng(0), cells * PER_TARGET, 20_000
    with h5py.File(path, "w") as file:
        group = file.create_group(f"edges/{NAME}")
        source, target = (
            group.create_dataset(f"{side}_node_id", (n,), "u8") for side in ("source", "target")
        )
        source.attrs["node_population"] = target.attrs["node_population"] = "E"
        weight = group.create_dataset("0/syn_weight", (n,), "f4")
        group["edge_type_id"] = np.full(n, -1, "i1")
        for first in range(0, cells, step):
            targets = np.arange(first, min(cells, first + step))
            rows = slice(first * PER_TARGET, (first + len(targets)) * PER_TARGET)
            source[rows] = np.sort(random.integers(0, cells, (len(targets), PER_TARGET))).ravel()
            target[rows] = targets.repeat(PER_TARGET)
            weight[rows] = random.random(len(targets) * PER_TARGET, np.float32)


def query_work(who: str, job: str, path: str, cells: int) -> tuple[Any, Any]:
    random, kind = np.random.default_rng(1), job.removesuffix("_many")
    with h5py.File(path) as file:
        group, rows = file[f"edges/{NAME}"], random.integers(0, cells * PER_TARGET, QUERIES).tolist()
        pairs = [(int(group["source_node_id"][row]), int(group["target_node_id"][row])) for row in rows]
    questions: list[Any] = pairs if kind == "between" else [(node,) for node, _ in pairs]
    if job != kind:
        questions = [(random.choice(cells, 1000, replace=False).tolist(),)]
    if who == "ours":
        ask = getattr(ng.open(path).projection(), kind)

        def answer(question: Any) -> Any:
            edges = ask(*question, ["syn_weight"])
            return (
                edges.ids,
                edges.target if kind == "efferent" else edges.source,
                edges.attributes["syn_weight"],
            )

    else:
        import libsonata

        population = libsonata.EdgeStorage(path).open_population(NAME)
        ask = getattr(population, "connecting_edges" if kind == "between" else f"{kind}_edges")
        others = population.target_nodes if kind == "efferent" else population.source_nodes

        def answer(question: Any) -> Any:
            found = ask(*question)
            return found.flatten(), others(found), population.get_attribute("syn_weight", found)

    def digest(answers: Any) -> list[int]:
        ids, nodes, weights = (np.concatenate(part) for part in zip(*answers, strict=True))
        return [
            len(ids),
            int(((ids.astype("u8") + np.uint64(1)) * (nodes.astype("u8") + weights.view("u4"))).sum()),
        ]

    return lambda: [answer(question) for question in questions], digest


def index_digest(path: str) -> list[int]:
    """Of the ranges that each node has; writers differ in how they mark a node without edges."""
    sums = []
    with h5py.File(path) as file:
        for index in file[f"edges/{NAME}/indices"].values():
            counts, ranges, total = (
                np.diff(index["node_id_to_ranges"][()])[:, 0],
                index["range_to_edge_id"],
                0,
            )
            for at in range(0, len(ranges), 1 << 22):
                part = ranges[at : at + (1 << 22)].ravel()
                total += int(part @ np.arange(2 * at, 2 * at + len(part), dtype="u8"))
            sums += [int(counts @ np.arange(len(counts), dtype="u8")), total]
    return sums


def change_work(who: str, job: str, path: str, cells: int, comm: Any) -> tuple[Any, Any, Any]:
    folder = Path(path).parent
    copy = str(folder / {"index": "copy.h5", "sort": "sorted.syn2", "gather": "gathered.h5"}[job])

    def before() -> None:
        if comm.rank == 0:
            Path(copy).unlink(missing_ok=True)
            if job == "index":
                shutil.copyfile(path, copy)
        os.sync()  # Or the disk would still be busy with the last run.

    def work() -> None:
        if who == "peer":
            import libsonata

            libsonata.EdgePopulation.write_indices(copy, NAME, cells, cells)
        elif job == "index":
            ng.index(copy, comm)
        else:
            ng.convert(path, copy, comm=comm, sort="source" if job == "sort" else None)

    def digest(_: None) -> list[int]:
        if job == "index":
            return [s * (comm.rank == 0) for s in index_digest(copy)]
        if not (checked := ng.validate(copy, comm)):
            raise SystemExit(checked.problems)
        return []

    return work, digest, before


def main(folder: Path, options: argparse.Namespace) -> None:
    cells, has_peer = int(100_000 * options.scale), importlib.util.find_spec("libsonata") is not None
    bare, indexed = folder / "bare.h5", folder / "indexed.h5"
    make(bare, cells)
    ng.index(shutil.copyfile(bare, indexed))

    def row(name: str, job: str, path: Path, ranks: int = 1, peer: bool = True) -> None:
        if options.only not in name:
            return
        results = [launch(__file__, ranks, "ours", job, path, cells, options.runs), None]
        if peer and has_peer:
            results[1] = launch(__file__, 1, "peer", job, path, cells, options.runs)
        each = QUERIES if job in SINGLE else 1
        report(name, *(r and replace(r, seconds=r.seconds / each) for r in results), comparable=peer)

    heading("libsonata")
    row("afferent, one neuron", "afferent", indexed)
    row("efferent, one neuron", "efferent", indexed)
    row("between two neurons", "between", indexed)
    row("1,000 targets", "afferent_many", indexed)
    row("1,000 sources", "efferent_many", indexed)
    row("build both indexes", "index", bare)
    row("build both indexes, ours on 2 ranks", "index", bare, 2)
    row("convert to SYN2 sorted by source, with indexes", "sort", indexed, peer=False)
    if (folder / "sorted.syn2").exists():
        row("convert that to NeuroH5", "gather", folder / "sorted.syn2", peer=False)


if __name__ == "__main__":
    from mpi4py import MPI

    who, job, path, cells, runs = sys.argv[1:]
    if job in ("index", "sort", "gather"):
        work, check, *before = change_work(who, job, path, int(cells), MPI.COMM_WORLD)
    else:
        (work, check), before = query_work(who, job, path, int(cells)), []
    measure(work, check, MPI.COMM_WORLD, int(runs), *before)
