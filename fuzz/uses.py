"""What a user does with each kind of file. Every step goes through `attempt`, so that a refusal of one
does not hide a fault of the next.
"""

import numpy as np
from samples import REGIONS, VOLUME

import neurograph as ng


def options(path):
    """What it takes to open a sample."""
    return {"sheet": "edges"} if path.suffix == ".xls" else {}


def network(path, attempt, random):
    if (net := attempt(ng.open, path, **options(path))) is not None:
        with net:
            for projection in net.projections.values():
                _edges(projection, attempt)
                if net.format == "voxel":
                    _voxels(projection, attempt)
            for population in net.populations.values():
                _cells(net, population, attempt)
            attempt(ng.partition.degrees, net)
    # Writing takes longer than all the rest, so a case does only one of these.
    step = random.choice([".h5", ".syn2", ".sonata", ".csv", "append", "index"])
    if step.startswith("."):
        out = path.with_name(f"out{step}")
        attempt(ng.convert, path, out, cells=step != ".csv", allow_rounding=True, **options(path))
    elif net is not None and net.format == "voxel":
        attempt(ng.voxel.add_caches, path, [8])
    else:
        attempt(*((ng.index, path) if step == "index" else (append, path, net)))
    attempt(ng.validate, path, **options(path))  # Last, since it looks at more than the others do.


def append(path, net, comm=None):
    with ng.append(path, comm) as out:
        for p in net.projections.values() if net is not None else ():
            values = {name: np.zeros(1, t) if t.kind != "O" else ["new"] for name, t in p.attributes.items()}
            out.write(ng.Edges([p.source.start], [p.target.start], values), p.source, p.target, name=p.name)


def _edges(p, attempt):
    sources, targets = (range(each.start, each.start + min(each.size, 12)) for each in (p.source, p.target))
    for read in (p.read, p.scatter, lambda: p.afferent(targets), lambda: p.efferent(sources[1:2])):
        attempt(lambda read=read: [(e := read()).source, e.target, *e.attributes.values()])
    attempt(p.between, sources[::2], targets[::2])
    attempt(p.edges, range(0, min(p.n_edges, 40), 3))
    for work in (p.degrees, p.owned, p.to_scipy):
        attempt(work)


def _voxels(p, attempt):
    for voi in (attempt(p.atlas.brain), attempt(p.atlas.sphere, (1, 1, 1), 2)):
        for query in (p.targets, p.sources) if voi is not None else ():
            attempt(lambda query=query, voi=voi: p.atlas.profile(query(voi)))
    attempt(lambda: p.regions.matrix())


def _cells(net, population, attempt):
    attempt(net.cell_names, population)
    for namespace in (attempt(net.cell_namespaces, population) or {}).values():
        for work in (namespace.read, namespace.scatter):
            attempt(work)
        attempt(namespace.select, [population.start + 1])
    attempt(lambda: [tree.section_points for tree in net.trees(population).read().values()])


def partition(path, attempt, random, comm=None):
    def load():
        with ng.open(path.with_name("network.npz"), comm) as net:
            ng.partition.load(path, net).of("E")

    attempt(load)


def build(path, given, comm=None, **maps):
    atlas = ng.voxel.Atlas(VOLUME, ng.voxel.Ontology(REGIONS))
    ng.voxel.build(path.with_name("store.h5"), given, atlas, comm=comm, **maps)


def matrix(path, attempt, random, comm=None):
    attempt(build, path, path, comm, rows=["A", "B"])


def factors(path, attempt, random):
    given = ng.voxel.Factors(path, path.with_name("nodes.csv.gz"))
    attempt(build, path, given, rows=path.with_name("rows.json"), columns=path.with_name("columns.txt"))


def tracer(path, attempt, random):
    attempt(build, path, ng.voxel.Tracers(path.parent))


def volume(path, attempt, random):
    attempt(ng.voxel.read_volume, path)


def tree(path, attempt, random):
    attempt(lambda: ng.read_swc(path).section_points)


def ontology(path, attempt, random):
    attempt(ng.voxel.Ontology.load, path)
