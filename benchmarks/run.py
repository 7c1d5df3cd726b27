"""Runs the benchmarks and prints their tables: `python benchmarks/run.py [SUITE...]`."""

import argparse
import importlib
import tempfile
from pathlib import Path

SUITES = ["graphs", "cells", "synapses", "simulators", "topology", "tables", "partitions", "voxels", "server"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=SUITES, metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--only", default="", help="only the rows whose name contains this text")
    parser.add_argument("--runs", type=int, default=5, help="timed runs after the warm-up")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of cells")
    parser.add_argument("--folder", help="where the files go; by default the temporary folder")
    parser.add_argument("--store", help="a voxel store for the suite server, which otherwise builds one")
    options = parser.parse_args()
    for suite in options.suites:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            importlib.import_module(suite).main(Path(folder), options)
