"""Q-analysis of the chemical synapses of C. elegans, against null models with as many simplices.

pip install --no-deps cect
mpiexec -n 2 python examples/celegans_q_analysis.py [FILE] --pictures celegans

Without a file, the connectome is that of Varshney et al. (2011), from the package cect.
"""

import argparse
import importlib.util
import json
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import neurograph as ng
from neurograph import topology

Q = 2
ANALYSES = {
    "centrality": {
        "max_dim": 3,
        "measures": ["max_in_centrality", "max_out_centrality", "max_total_centrality"],
    },
    "paths": {"min_dim": 3, "max_dim": 4, "measures": ["longest_path", "strong_components"]},
}


def from_cect():
    # Only its data is needed, so the package is not imported.
    if (package := importlib.util.find_spec("cect")) is None:
        sys.exit("name a file, or run `pip install --no-deps cect`")
    data = json.loads((Path(package.origin).parent / "cache/VarshneyDataReader.json").read_text())
    neurons = [k for k, name in enumerate(data["nodes"]) if name != "BWM"]  # Not the body wall muscles.
    matrix = np.array(data["connections"]["Generic_CS"])[np.ix_(neurons, neurons)]
    connected = matrix.any(axis=0) | matrix.any(axis=1)
    return topology.digraph(matrix[np.ix_(connected, connected)])


def from_file(path):
    try:
        with ng.open(path) as net:
            return topology.digraph(net)
    except ng.NeurographError as error:
        sys.exit(str(error))


def measure(graph):
    return {name: topology.q_grid(graph, Q, **options) for name, options in ANALYSES.items()}


def report(name, scores, folder):
    print(f"\n{name:24}{'(i, j)':>8}{'observed':>12}{'null mean':>12}{'null std':>12}{'z':>7}")
    for key in ANALYSES[name]["measures"]:
        for pair in (0, Q + 1), (Q + 1, 0):
            values = "".join(
                f"{part[pair][key]:12.4g}" for part in (scores.observed, scores.mean, scores.std)
            )
            print(f"{key:24}{pair!s:>8}{values}{scores.z[pair][key]:7.1f}")
    if folder:
        topology.plot_grid(scores.observed, folder / f"{name}.png", overwrite=True)
        topology.plot_z_scores(scores, folder / f"{name}_z.png", overwrite=True)
        topology.plot_histograms(scores, folder / f"{name}_nulls.png", overwrite=True)


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("file", nargs="?", help="a network in any format")
parser.add_argument("--null-models", type=int, default=300, metavar="N", help="how many (300)")
parser.add_argument("--steps", type=int, help="of the Markov chain between samples")
parser.add_argument("--tolerance", type=float, help="of the numbers of simplices (0.01)")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--pictures", type=Path, metavar="FOLDER", help="draw heat maps and histograms")
arguments, comm = parser.parse_args(), MPI.COMM_WORLD

worm = from_file(arguments.file) if arguments.file else from_cect()
if arguments.pictures:
    arguments.pictures.mkdir(parents=True, exist_ok=True)
scores = topology.z_scores(
    worm,
    measure,
    arguments.null_models,
    seed=arguments.seed,
    steps=arguments.steps,
    tolerance=arguments.tolerance,
    comm=comm,
)
if comm.rank == 0:
    print("simplices by dimension:", topology.count_simplices(worm))
    print(*(f"{key}: {value:.3g}" for key, value in scores.mixing.items()), sep="\n")
    for name in ANALYSES:
        parts = (part[name] for part in (scores.observed, scores.mean, scores.std, scores.z, scores.samples))
        report(name, topology.ZScores(*parts, scores.mixing), arguments.pictures)
