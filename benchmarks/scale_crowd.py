"""Sixteen ranks on five cells: every collective call must give what one process alone gets."""

import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scale_growth import launch

import neurograph as ng
from neurograph.partition._partitioners import is_available
from neurograph.voxel import Atlas, Ontology, Region

RANKS, CELLS = 16, ng.Population("E", 0, 5)
SOURCE, TARGET = np.array([0, 0, 1, 0, 1, 2, 3, 4]), np.array([1, 2, 2, 3, 3, 3, 4, 0])
Results = Iterator[tuple[str, Any]]


def plain(found: Any) -> list[Any]:
    """Edges, cells or trees as a list with an entry for each."""
    if isinstance(found, ng.Edges):
        return np.column_stack([found.source, found.target, *found.attributes.values()]).tolist()
    if isinstance(found, ng.Cells):
        return [(gid, [each.tolist() for each in values.values()]) for gid, values in found]
    return [(gid, tree.x.tolist()) for gid, tree in found.items()]


def joined(part: list[Any], comm: Any) -> list[Any]:
    return sorted(part if comm is None else [entry for each in comm.allgather(part) for entry in each])


def contents(path: Path) -> Any:
    with ng.open(path) as net:
        cells = [
            plain(net.cell_attributes(name, space).read())
            for name in net.populations
            for space in net.cell_namespaces(name)
        ]
        return [sorted(plain(p.read())) for p in net.projections.values()], cells


def files(folder: Path, comm: Any) -> Results:
    rank, size = (0, 1) if comm is None else (comm.rank, comm.size)
    mine, ids = slice(size - 1 - rank, None, size), np.arange(5)[rank::size]
    edges = ng.Edges(SOURCE[mine], TARGET[mine], {"weight": np.arange(8, dtype=np.float32)[mine]})
    flat = np.zeros(2)
    trees = {
        gid: ng.Tree.from_points(x=flat + gid, y=flat, z=[0, 1], radius=flat + 1, parent_positions=[-1, 0])
        for gid in ids[ids < 3].tolist()
    }
    for suffix in ("h5", "syn2", "sonata"):
        path = folder / f"net.{suffix}"
        with ng.create(path, populations=[CELLS], comm=comm, index=False) as out:
            out.write(edges)
            out.write_cells(ng.Cells(ids, {"x": ids.astype(np.int32)}), "E", "More")
            if suffix == "h5":
                out.write_trees(trees)
        with ng.append(path, comm, index=False) as out:
            out.write(edges)
        if suffix != "h5":
            ng.index(path, comm)
        yield f"{suffix}: create, append, index", contents(path)
        yield f"{suffix}: validate", ng.validate(path, comm).problems
        with ng.open(path, comm) as net:
            p, cells = net.projection(), net.cell_attributes("E", "More")
            for rule in ("round_robin", "block", "balanced", "ids", "two ids"):
                owner = ids if rule == "ids" else ids[ids < 2] if rule == "two ids" else rule
                for by in ("target", "source"):
                    yield f"{suffix}: scatter by {by}, {rule}", joined(plain(p.scatter(by, owner)), comm)
                if suffix == "h5":
                    yield f"owned, {rule}", joined(p.owned(owner=owner).tolist(), comm)
                    yield f"scatter cells, {rule}", joined(plain(cells.scatter(owner)), comm)
            yield f"{suffix}: broadcast", (sorted(plain(p.broadcast())), plain(cells.broadcast()))
    path = folder / "net.h5"
    ng.copy_tree(path, "E", 0, comm=comm)
    with ng.open(path, comm, io_ranks=3) as net:
        yield "scatter through 3 readers", joined(plain(net.projection().scatter()), comm)
        yield "copy and scatter trees", joined(plain(net.trees("E").scatter()), comm)
        yield "broadcast trees", plain(net.trees("E").broadcast())
    ng.export_swc(path, folder / "swc", "E", comm)
    ng.import_swc(sorted((folder / "swc").iterdir()), folder / "trees.h5", "E", comm)
    yield "export and import SWC", contents(folder / "trees.h5")
    for name, options in {"sorted.syn2": {"sort": "source", "compression": 1}, "edges.csv": {}}.items():
        ng.convert(folder / "net.sonata", folder / name, comm=comm, cells=name != "edges.csv", **options)
        yield f"convert to {name}", contents(folder / name)
    with ng.open(folder / "edges.csv", comm) as net:
        yield "scatter a table", joined(plain(net.projection().scatter()), comm)
    ng.extract_cells(path, folder / "part.h5", {"E": [0, 1, 2]}, comm)
    yield "extract cells", contents(folder / "part.h5")
    ng.generate(folder / "made.h5", cells=5, in_degree=2, comm=comm)
    yield "generate", contents(folder / "made.h5")


def partitions(folder: Path, comm: Any) -> Results:
    with ng.open(folder / "net.h5", comm) as net:
        degrees = ng.partition.degrees(net)
        yield "degrees", [degrees.of(None, way, unique=True).tolist() for way in ("in", "out")]
        yield "degrees by projection", [d.n_pairs for d in ng.partition.degrees_by_projection(net).values()]
        for method in ("balanced", *filter(is_available, ("metis", "scotch"))):
            parts = ng.partition.assign(net, 2, method)
            yield f"partition, {method}", parts.of().tolist()
        parts.save(folder / "parts.h5", comm)
        yield "save and load a partition", ng.partition.load(folder / "parts.h5", net).of().tolist()
    with ng.create(folder / "degrees.h5", populations=[CELLS], comm=comm) as out:
        degrees.write(out)
    yield "write degrees", contents(folder / "degrees.h5")


def topology(_: Path, comm: Any) -> Results:
    graph, tools = np.zeros((5, 5), bool), ng.topology
    graph[SOURCE, TARGET] = True
    yield "count simplices", tools.count_simplices(graph, comm=comm)
    yield "flag complex", tools.flag_complex(graph, comm=comm).participation().tolist()
    digraph = tools.q_digraph(graph, 1, 0, 2, comm=comm)
    yield "q-digraph", (digraph.measures(), plain(digraph.edges()))
    yield "q-digraph in shares", joined([e for b in digraph.batches(shared=True) for e in plain(b)], comm)
    yield "q grid", tools.q_grid(graph, 1, comm=comm)
    models = tools.null_models(graph, 3, "degrees", comm=comm)
    yield "null models", joined([tools.count_simplices(each) for each in models], comm)
    yield (
        "z-scores",
        repr(tools.z_scores(graph, lambda g: np.diff(g.offsets).max(), 3, "random", comm=comm).z),
    )


def voxels(folder: Path, comm: Any) -> Results:
    regions = [Region(1, "root", "root", None), Region(2, "A", "a", 1), Region(3, "B", "b", 1)]
    atlas = Atlas(np.array([2, 2, 3, 3, 3, 0]).reshape(1, 3, 2), Ontology(regions))
    matrix, brain = np.arange(25, dtype=np.float32).reshape(5, 5) % 7, atlas.brain()
    ng.voxel.build(folder / "voxels.h5", matrix, atlas, brain.mask, brain.mask, comm=comm)
    ng.voxel.add_caches(folder / "voxels.h5", ["regions", "pyramid", 2], comm)
    with ng.open(folder / "voxels.h5", comm) as net:
        p, vois = net.projection(), [atlas.region("A"), atlas.region("B")]
        yield (
            "voxels: build, caches, queries",
            [f(v, comm).tolist() for f in (p.targets, p.sources) for v in vois],
        )
        yield "voxels: batch", [each.tolist() for each in p.batch(vois, comm=comm)]
        yield "voxels: scatter", joined(plain(p.scatter("source")), comm)


def results(folder: Path, comm: Any) -> dict[str, Any]:
    folder.mkdir(exist_ok=True)
    return {
        name: found for part in (files, partitions, topology, voxels) for name, found in part(folder, comm)
    }


def report(folder: Path) -> None:
    print(
        f"\n{RANKS} ranks on {CELLS.size} cells: {launch(__file__, RANKS, folder)} results equal "
        "one process's."
    )


if __name__ == "__main__":
    from mpi4py import MPI

    warnings.simplefilter("ignore", ng.NeurographWarning)  # Five cells cannot be balanced, or mixed.
    world, top = MPI.COMM_WORLD, Path(sys.argv[1])
    expected = world.bcast(results(top / "alone", None) if world.rank == 0 else None)
    if different := [
        name for name, found in results(top / "crowd", world).items() if found != expected[name]
    ]:
        raise SystemExit(f"on rank {world.rank} these differ: {', '.join(different)}")
    world.Barrier()
    if world.rank == 0:
        print("RESULT", json.dumps(len(expected)))
