"""Generate a recurrent network, store it, and simulate it in Arbor.

python examples/arbor_network.py --spikes spikes.txt --raster raster.png
"""

import argparse
import tempfile

import arbor
from arbor import units

import neurograph as ng
from neurograph.sim.arbor import Recipe

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--spikes", metavar="FILE", help="write a line `gid time` for each spike")
parser.add_argument("--raster", metavar="FILE", help="draw the spikes; needs matplotlib")
args = parser.parse_args()
CELLS, DURATION = 100, 200  # ms


class Network(Recipe):
    """Leaky integrate-and-fire cells. Every tenth gets a regular input that makes it fire."""

    def cell_kind(self, gid):
        return arbor.cell_kind.lif

    def cell_description(self, gid):
        return arbor.lif_cell("detector", "synapse", C_m=0.35 * units.pF, t_ref=10 * units.ms)

    def event_generators(self, gid):
        if gid % 10:
            return []
        schedule = arbor.regular_schedule((5 + gid / 2) * units.ms, (20 + gid / 10) * units.ms)
        return [arbor.event_generator("synapse", 100, schedule)]


with tempfile.TemporaryDirectory() as folder:
    ng.generate(f"{folder}/network.h5", cells=CELLS, in_degree=10)
    with ng.open(f"{folder}/network.h5") as net:
        recipe, connections = Network(net, weight="weight", delay="delay"), net.projection().n_edges

simulation = arbor.simulation(recipe)
simulation.record(arbor.spike_recording.local)
simulation.run(DURATION * units.ms, 0.025 * units.ms)

spikes = sorted((float(time), int(gid)) for (gid, _), time in simulation.spikes())
active = len({gid for _, gid in spikes})
print(f"{CELLS} cells, {connections} connections, {DURATION} ms: {len(spikes)} spikes from {active} cells")
if args.spikes:
    with open(args.spikes, "w") as file:
        file.writelines(f"{gid} {time:.3f}\n" for time, gid in spikes)
if args.raster:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(8, 4), layout="constrained").subplots()
    axes.plot(*zip(*spikes, strict=True), "k|", markersize=3)
    axes.set(xlabel="Time (ms)", ylabel="gid", xlim=(0, DURATION), title="Spikes in Arbor")
    axes.figure.savefig(args.raster, dpi=120)
