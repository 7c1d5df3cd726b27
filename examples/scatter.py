"""Each rank writes its part of a network, then loads the edges of the cells that it owns.

mpiexec -n 2 python examples/scatter.py circuit.h5
"""

import sys

import numpy as np
from mpi4py import MPI

import neurograph as ng

comm = MPI.COMM_WORLD
path = sys.argv[1] if len(sys.argv) > 1 else "circuit.h5"
mossy, granule = ng.Population("MC", 0, 100), ng.Population("GC", 100, 1000)

random = np.random.default_rng(comm.rank)
target = np.arange(granule.start + comm.rank, granule.stop, comm.size).repeat(20)
source = random.integers(mossy.start, mossy.stop, len(target))
weight = random.random(len(target), np.float32)

with ng.create(path, populations=[mossy, granule], comm=comm) as out:
    out.write(ng.Edges(source, target, {"Synapses/weight": weight}), source="MC", target="GC")

with ng.open(path, comm=comm) as net:
    mine = net.projection(source="MC", target="GC").scatter(by="target", owner="balanced")

drive = {gid: incoming.attributes["weight"].sum() for gid, incoming in mine.by_target()}
for rank, (cells, edges) in enumerate(comm.gather((len(drive), len(mine))) or []):
    print(f"rank {rank}: {cells} cells, {edges} edges")
