"""Generate a recurrent network, store it, and simulate it in NEURON.

python examples/neuron_network.py --raster raster.png
mpiexec -n 2 python examples/neuron_network.py --spikes spikes.txt
"""

from mpi4py import MPI  # Before NEURON, which otherwise runs as rank 0 of 1.

# isort: split
import argparse
import shutil
import tempfile

from neuron import h

import neurograph as ng
from neurograph.sim.neuron import build

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--spikes", metavar="FILE", help="write a line `gid time` for each spike")
parser.add_argument("--raster", metavar="FILE", help="draw the spikes; needs matplotlib")
args = parser.parse_args()
comm, pc = MPI.COMM_WORLD, h.ParallelContext()
CELLS, DURATION = 100, 200  # ms


class Cell:
    """One Hodgkin-Huxley compartment. Every tenth gets a current that makes it fire."""

    def __init__(self, cell_id):
        self.soma = h.Section(name=f"soma{cell_id.gid}")
        self.soma.L = self.soma.diam = 300
        self.soma.insert("hh")
        self.synapse = h.ExpSyn(self.soma(0.5))
        self.synapse.tau = 0.12
        if cell_id.gid % 10 == 0:
            self.clamp = h.IClamp(self.soma(0.5))
            self.clamp.delay, self.clamp.dur = 5 + cell_id.gid / 2, DURATION
            self.clamp.amp = 20 + cell_id.gid / 10


# All ranks must see this folder.
folder = comm.bcast(tempfile.mkdtemp(dir=".") if comm.rank == 0 else None)
ng.generate(f"{folder}/network.h5", cells=CELLS, in_degree=10, comm=comm)
with ng.open(f"{folder}/network.h5", comm=comm) as net:
    model = build(net, pc, Cell, weight="weight", delay="delay")

times, gids = h.Vector(), h.Vector()
pc.spike_record(-1, times, gids)
pc.set_maxstep(10)
h.finitialize(-65)
pc.psolve(DURATION)

connections = comm.reduce(sum(map(len, model.netcons.values())))
spikes = comm.reduce([(time, int(gid)) for time, gid in zip(times, gids, strict=True)])
if comm.rank == 0:
    shutil.rmtree(folder)
    spikes.sort()
    active = len({gid for _, gid in spikes})
    print(
        f"{CELLS} cells, {connections} connections, {DURATION} ms: {len(spikes)} spikes from {active} cells"
    )
    if args.spikes:
        with open(args.spikes, "w") as file:
            file.writelines(f"{gid} {time:.3f}\n" for time, gid in spikes)
    if args.raster:
        from matplotlib.figure import Figure

        axes = Figure(figsize=(8, 4), layout="constrained").subplots()
        axes.plot(*zip(*spikes, strict=True), "k|", markersize=3)
        axes.set(xlabel="Time (ms)", ylabel="gid", xlim=(0, DURATION), title="Spikes in NEURON")
        axes.figure.savefig(args.raster, dpi=120)
