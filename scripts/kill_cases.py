"""The writes that scripts/kills.py interrupts, with the old and new content that their input implies."""

import functools
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

import neurograph as ng

SIZE = 60
FEW = 9
"""The seed that gives so few edges that indexes are updated in place."""
A = ng.Population("A", 0, SIZE)
TREE = {"x": [0, 1, 2], "y": [0, 0, 1], "z": [0, 0, 0], "radius": [1, 1, 1], "parent_positions": [-1, 0, 1]}
MATRIX = np.random.default_rng(0).integers(0, 4, (216, 216)).astype(np.float32)
LABELS = 1 + np.arange(216).reshape(6, 6, 6) // 72


@dataclass
class Case:
    """`old` is None if there is no file at first. `before` and `write` get the path, `write` also a comm."""

    file: str
    before: Callable | None
    write: Callable
    old: dict | None
    new: dict
    in_place: bool = False
    linked: tuple[str, ...] = ()
    """The other files that the write changes."""


def columns(seed, text=True, typed=False):
    random, n = np.random.default_rng(seed), 8 if seed == FEW else 2500 + 700 * seed
    found = {"source": random.integers(0, SIZE, n), "target": random.integers(0, SIZE, n)}
    found["weight"] = random.integers(1, 999, n).astype(np.float32) / 8
    if text:
        found["kind"] = random.choice(np.array(["AMPA", f"GABA {seed}"], object), n)
    if typed:  # Both differ by seed, so a type table cannot pass for that of another file.
        found["edge_type_id"] = random.integers(0, 3, n) + 3 * seed
        found["model"] = np.array([f"model{i}" for i in found["edge_type_id"]], object)
    return found


@functools.cache
def edges(seed, text=True, typed=False):
    given = columns(seed, text, typed)
    source, target, _ = given.pop("source"), given.pop("target"), given.pop("model", None)
    if not typed:
        return ng.Edges(source, target, given)
    # Only text that was read from a type table is written to one.
    with tempfile.TemporaryDirectory() as folder:
        with ng.create(path := Path(folder, "typed.sonata"), populations=[A]) as out:
            out.write(ng.Edges(source, target, given))
        rows = "".join(f"{i} model{i}\n" for i in range(3 * seed, 3 * seed + 3))
        Path(f"{path}.edge_types.csv").write_text(f"edge_type_id model\n{rows}")
        with ng.open(path) as net:
            return net.projection().read()


def as_rows(found):
    names = ["source", "target", *sorted(found.keys() - {"source", "target"})]
    return sorted(zip(*(found[name].tolist() for name in names), strict=True))


def expected(*seeds, cells=False, trees=False, indexed=None, **kind):
    ids = [gid for seed in seeds for gid in range(10 * seed, 10 * seed + 10)]
    content = {"edges": sorted(row for seed in seeds for row in as_rows(columns(seed, **kind)))}
    content |= {"cells": {gid: [gid / 2] * 300 for gid in ids}} if cells else {}
    content |= {"trees": dict.fromkeys(ids, TREE["x"])} if trees else {}
    return content | ({} if indexed is None else {"indexed": indexed})


def content_of(path):
    """What a file holds, in the form of `expected`."""
    with ng.open(path) as net:
        if net.format == "voxel":
            store = net.projection()
            sums = [np.asarray(store.targets(store.atlas.region(i))).ravel().tolist() for i in (1, 2, 3)]
            return {
                "sums": sums,
                "cached": sorted({s.name.split("_")[0] for s in store.storage} - {"matrix"}),
            }
        read = net.projection().read()
        found = {name.rpartition("/")[2]: values for name, values in read.attributes.items()}
        content = {"edges": as_rows(found | {"source": read.source, "target": read.target})}
        namespaces = net.cell_namespaces(net.projection().source)
        if "Cells" in namespaces:
            content["cells"] = {gid: values["x"].tolist() for gid, values in namespaces["Cells"].read()}
        if "Trees" in namespaces:
            content["trees"] = {gid: tree.x.tolist() for gid, tree in net.trees("A").read().items()}
        if net.format in ("syn2", "sonata"):
            with h5py.File(path) as file:
                names = []
                file.visit(names.append)
                content["indexed"] = sum("/range_to_" in name for name in names)
        return content


def fill(out, seed, comm, cells=False, trees=False, **kind):
    rank, size = (0, 1) if comm is None else (comm.rank, comm.size)
    everything = edges(seed, **kind)
    out.write(everything[len(everything) * rank // size : len(everything) * (rank + 1) // size])
    ids = list(range(10 * seed, 10 * seed + 10))[rank::size]
    if cells:
        out.write_cells(
            ng.Cells(ids, {"x": [np.full(300, gid / 2, np.float32) for gid in ids]}), "A", "Cells"
        )
    if trees:
        out.write_trees(dict.fromkeys(ids, ng.Tree.from_points(**TREE)), "A")


def creating(seed, options=None, **what):
    def write(path, comm=None):
        with ng.create(path, populations=[A], comm=comm, overwrite=path.exists(), **options or {}) as out:
            fill(out, seed, comm, **what)

    return write


def appending(seed, options=None, **what):
    def write(path, comm):
        with ng.append(path, comm, **options or {}) as out:
            fill(out, seed, comm, **what)

    return write


def append_through_the_layer(path, comm):
    from neurograph.compat import neuroh5

    rank, size = (0, 1) if comm is None else (comm.rank, comm.size)
    values = {gid: {"x": np.full(300, gid / 2, np.float32)} for gid in range(10 + rank, 20, size)}
    neuroh5.append_cell_attributes(str(path), "A", values, namespace="Cells", comm=comm)


def with_a_link(path):
    creating(0)(path)
    with h5py.File(path, "r+") as file:
        file["elsewhere"] = h5py.ExternalLink("absent.h5", "/")


def spread(links, **options):
    """A file with everything, of which some groups are links to copies of it: {file: {group: file}}."""

    def make(path):
        creating(0, cells=True, trees=True)(first := path.with_name("first.h5"))
        for name in {path.name, *(other for groups in links.values() for other in groups.values())}:
            with h5py.File(first) as old, h5py.File(path.with_name(name), "w", **options) as new:
                for group in old:
                    old.copy(group, new)
                for group, other in links.get(name, {}).items():
                    del new[group]
                    new[group] = h5py.ExternalLink(other, group)
        first.unlink()

    return make


def with_a_source(path):
    creating(0, text=False)(path.with_name("source.h5"))


def converting(format):
    return lambda path, comm: ng.convert(path.with_name("source.h5"), path, format, comm)


def building(path, comm=None):
    everywhere = np.ones(LABELS.shape, bool)
    ng.voxel.build(path, MATRIX, ng.voxel.Atlas(LABELS), everywhere, everywhere, comm=comm)


def cases():
    everything, deflated, bare = {"cells": True, "trees": True}, {"compression": 1}, {"index": False}
    store = {"sums": [MATRIX[LABELS.ravel() == i].sum(0).tolist() for i in (1, 2, 3)], "cached": []}
    plain = expected(0, text=False)

    def in_place(*arguments):
        return Case(*arguments, in_place=True)

    def through(links, **options):
        linked = tuple(other for groups in links.values() for other in groups.values())
        contents = expected(0, **everything), expected(0, 1, **everything)
        return Case("a.h5", spread(links, **options), appending(1, **everything), *contents, True, linked)

    return {
        "create": Case("a.h5", None, creating(0, **everything), None, expected(0, **everything)),
        "create-sonata": Case(
            "a.sonata", None, creating(0, typed=True), None, expected(0, typed=True, indexed=2)
        ),
        "overwrite": Case("a.h5", creating(0), creating(1), expected(0), expected(1)),
        "overwrite-sonata": Case(
            "a.sonata",
            creating(0, typed=True),
            creating(1, typed=True),
            expected(0, typed=True, indexed=2),
            expected(1, typed=True, indexed=2),
        ),
        "convert-csv": Case("a.csv", with_a_source, converting("csv"), None, plain),
        "convert-hdf5": Case("a.hdf5", with_a_source, converting("hdf5"), None, plain),
        "append": in_place(
            "a.h5",
            creating(0, **everything),
            appending(1, **everything),
            expected(0, **everything),
            expected(0, 1, **everything),
        ),
        "append-deflated": in_place("a.h5", creating(0, deflated), appending(1), expected(0), expected(0, 1)),
        "append-linked": in_place("a.h5", with_a_link, appending(1), expected(0), expected(0, 1)),
        "append-through-link": through({"a.h5": {"Projections/A": "b.h5"}}),
        # The edges are written before the first link is met.
        "append-through-chain": through(
            {"a.h5": {"Populations": "b.h5"}, "b.h5": {"Populations/A/Trees": "c.h5"}}
        ),
        "append-through-newer": through({"a.h5": {"Projections/A/A": "b.h5"}}, libver="latest"),
        "append-layer": in_place(
            "a.h5",
            creating(0, cells=True),
            append_through_the_layer,
            expected(0, cells=True),
            expected(0, 1, cells=True) | expected(0),
        ),
        "append-sonata": in_place(
            "a.sonata",
            creating(0, typed=True),
            appending(1, typed=True),
            expected(0, typed=True, indexed=2),
            expected(0, 1, typed=True, indexed=2),
        ),
        "append-few-sonata": in_place(
            "a.sonata",
            creating(0, typed=True),
            appending(FEW, typed=True),
            expected(0, typed=True, indexed=2),
            expected(0, FEW, typed=True, indexed=2),
        ),
        "append-few-deflated": in_place(
            "a.syn2",
            creating(0, deflated),
            appending(FEW),
            expected(0, indexed=2),
            expected(0, FEW, indexed=2),
        ),
        "append-unindexed": in_place(
            "a.syn2", creating(0), appending(1, bare), expected(0, indexed=2), expected(0, 1, indexed=0)
        ),
        "index": in_place(
            "a.syn2", creating(0, bare), ng.index, expected(0, indexed=0), expected(0, indexed=2)
        ),
        # The new indexes are smaller than the old, so the file may shrink.
        "index-again": in_place(
            "a.syn2",
            creating(0),
            functools.partial(ng.index, compression=1),
            expected(0, indexed=2),
            expected(0, indexed=2),
        ),
        "voxel-build": Case("a.h5", None, building, None, store),
        "voxel-caches": in_place(
            "a.h5",
            building,
            lambda path, comm: ng.voxel.add_caches(path, comm=comm),
            store,
            store | {"cached": ["pyramid", "regions"]},
        ),
    }
