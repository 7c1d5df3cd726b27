"""Edge lists beside pyarrow alone: 1e7 edges among 140,000 cells, with two attributes.

pyarrow reads the whole table into memory and checks nothing, so it is the floor rather than a rival.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.csv
import pyarrow.parquet
from harness import heading, launch, measure, report

import neurograph as ng


def main(folder: Path, options: argparse.Namespace) -> None:
    random, n = np.random.default_rng(0), int(1e7 * options.scale)
    table = pyarrow.table(
        {
            "source": random.integers(0, 140_000, n),
            "target": random.integers(0, 140_000, n),
            "synapses": random.integers(1, 50, n),
            "weight": random.integers(0, 10_000, n) / 1000,
        }
    )
    pyarrow.csv.write_csv(table, folder / "edges.csv")
    pyarrow.parquet.write_table(table, folder / "edges.parquet")
    heading("pyarrow")
    for name, file in (("read CSV", "edges.csv"), ("read Parquet", "edges.parquet")):
        if options.only in name:
            report(name, *(launch(__file__, 1, who, folder / file, options.runs) for who in ("ours", "peer")))


if __name__ == "__main__":
    from mpi4py import MPI

    who, path, runs = sys.argv[1:]

    def work() -> list[Any]:
        if who == "peer":
            read = pyarrow.csv.read_csv if path.endswith(".csv") else pyarrow.parquet.read_table
            return [column.to_numpy() for column in read(path).columns]
        with ng.open(path) as net:
            edges = net.projection().read()
            return [edges.source, edges.target, *edges.attributes.values()]

    def digest(columns: list[Any]) -> list[int]:
        return [int(np.rint(column * 1000.0).astype(np.int64) @ np.arange(len(column))) for column in columns]

    measure(work, digest, MPI.COMM_WORLD, int(runs))
