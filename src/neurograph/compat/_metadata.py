"""The calls of `neuroh5.io` that describe a file."""

from typing import Any

from neurograph._arguments import PathLike
from neurograph.compat._calls import Names, cell_count, entry_point, group_of, names_in, reading
from neurograph.compat._cell_reading import namespaces_of
from neurograph.compat._graph_reading import attributes_of, projections_in, store_of


@entry_point
def read_population_ranges(file_name: PathLike, comm: Any = None) -> tuple[dict[str, tuple[int, int]], int]:
    """Collective. `({population: (first gid, count)}, sum of the counts)`."""
    with reading(file_name, group_of(comm)) as net:
        return {p.name: (p.start, p.size) for p in net.populations.values()}, cell_count(net)


@entry_point
def read_population_names(file_name: PathLike, comm: Any = None) -> list[str]:
    """Collective. The populations that have cell attributes or trees, sorted."""
    group = group_of(comm)
    with reading(file_name, group) as net:
        return group.on_root(lambda: sorted(name for name in net.populations if namespaces_of(net, name)))


@entry_point
def read_projection_names(file_name: PathLike, comm: Any = None) -> list[tuple[str, str]]:
    """Collective. `(source, destination)` of each projection, sorted by destination."""
    with reading(file_name, group_of(comm)) as net:
        return [(p.source.name, p.target.name) for p in projections_in(net, None)]


@entry_point
def read_graph_info(
    file_name: PathLike, namespaces: Names = None, read_node_index: bool = False, comm: Any = None
) -> dict[tuple[str, str], list[Any]]:
    """Collective. `{(source, destination): [{namespace: names}, None or the gid of each stored row]}`."""
    group = group_of(comm)
    with reading(file_name, group) as net, group.agreed():
        wanted = sorted(names_in(namespaces, "namespaces"))
        place = {population: i for i, population in enumerate(net.populations.values())}
        return {
            (p.source.name, p.target.name): [
                {namespace: names for namespace, names in attributes_of(p, wanted).items() if names},
                store_of(p).stored_targets().tolist() if read_node_index else None,
            ]
            for p in sorted(net.projections.values(), key=lambda p: (place[p.source], place[p.target]))
        }


@entry_point
def read_cell_attribute_info(
    file_name: PathLike, populations: Names, read_cell_index: bool = False, comm: Any = None
) -> dict[str, dict[str, list[Any]]]:
    """Collective. `{population: {namespace: names}}`; with `read_cell_index` each name becomes
    `(name, the gid of each stored row)`.
    """
    group = group_of(comm)
    with reading(file_name, group) as net, group.agreed():
        names = net.populations if populations is None else names_in(populations, "populations")
        return {
            population: {
                each.name: [
                    (name, each.stored_ids(name).tolist()) if read_cell_index else name
                    for name in sorted(each.attributes)
                ]
                for each in found.values()
            }
            for population in sorted(names)
            if (found := namespaces_of(net, population))
        }
