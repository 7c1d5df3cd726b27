"""What a user does with each kind of file. Every step goes through `attempt`, so that a refusal of one
does not hide a fault of the next.
"""

import numpy as np

import neurograph as ng


def network(path, attempt, random):
    attempt(ng.validate, path)
    if (net := attempt(ng.open, path)) is not None:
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
        attempt(ng.convert, path, path.with_name(f"out{step}"), cells=step != ".csv", allow_rounding=True)
    elif net is not None and net.format == "voxel":
        attempt(ng.voxel.add_caches, path, [8])
    elif net is not None:
        attempt(*((ng.index, path) if step == "index" else (_append, path, net)))


def _append(path, net):
    with ng.append(path) as out:
        for p in net.projections.values():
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


def partition(path, attempt, random):
    def load():
        with ng.open(path.with_name("network.npz")) as net:
            ng.partition.load(path, net).of("E")

    attempt(load)


def volume(path, attempt, random):
    attempt(ng.voxel.read_volume, path)


def tree(path, attempt, random):
    attempt(lambda: ng.read_swc(path).section_points)


def ontology(path, attempt, random):
    attempt(ng.voxel.Ontology.load, path)
