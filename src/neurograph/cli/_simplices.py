"""Count the simplices of the directed flag complex."""

import argparse
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from neurograph import api, topology
from neurograph._progress import track
from neurograph.cli import _options
from neurograph.cli._console import counted, print_json, print_rows, printable
from neurograph.cli._degrees import _write_table
from neurograph.cli._job import Job
from neurograph.cli._partition import check_output
from neurograph.parallel._commit import NewFile
from neurograph.parallel._group import Group
from neurograph.topology import Digraph, FlagComplex

_TABLE_ROWS = 1 << 16


def whole(text: str) -> int:
    """A whole number from 0."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number from 0, not {text!r}")
    return int(text)


def add_graph_options(parser: argparse.ArgumentParser) -> None:
    """The flags that say which graph to analyse, and with what."""
    parser.add_argument("file", metavar="FILE")
    add = parser.add_argument_group("the graph").add_argument
    add("--projection", metavar="NAME", help="only this projection, not the whole network")
    add("--threshold", type=float, metavar="X", help="only the edges whose weight is at least this")
    add("--weight", metavar="NAME", help="the attribute to which the threshold applies")
    add = parser.add_argument_group("resources").add_argument
    add("--threads", type=_options.positive, metavar="N", help="of a rank; by default its share of the cores")
    add(
        "--memory",
        type=_options._memory,
        metavar="SIZE",
        help="for one step, such as 2G; by default what is free",
    )
    _options.add_json(parser)


def check_outputs(args: argparse.Namespace, job: Job, flags: Sequence[str]) -> None:
    """Collective. Refuse, before the work is done, the outputs that could not be written after it."""
    taken: dict[str, str] = {}
    for flag in flags:
        if (output := getattr(args, flag)) is not None:
            if (other := taken.setdefault(os.path.realpath(output), flag)) != flag:
                raise _options.UsageError(f"--{other} and --{flag} name the same file")
            check_output(output, args.file, args.overwrite, job)
            NewFile(Path(output), Group(job.comm), args.overwrite).discard()


def read_graph(args: argparse.Namespace, job: Job) -> Digraph:
    """Collective. The whole graph, on every rank."""
    if args.weight is not None and args.threshold is None:
        raise _options.UsageError("--weight names the attribute for --threshold, which is not given")
    with api.open(args.file, job.comm, **_options.read_options(args)) as net, Group(job.comm).agreed():
        chosen = net if args.projection is None else net.projection(args.projection)
        graph = topology.digraph(chosen, args.weight, args.threshold)
    return graph


def graph_report(graph: Digraph) -> dict[str, int]:
    """What both commands say of their input."""
    return {
        "n_vertices": graph.n_vertices,
        "n_edges": graph.n_edges,
        "dropped_self_edges": graph.dropped_self_edges,
        "merged_edges": graph.merged_edges,
    }


def print_graph(file: str, graph: Digraph) -> None:
    """The same in a line."""
    changes = [
        (graph.dropped_self_edges, "self-edge", "dropped"),
        (graph.merged_edges, "parallel edge", "merged"),
    ]
    said = ", ".join(f"{counted(n, noun)} {verb}" for n, noun, verb in changes if n)
    size = f"{counted(graph.n_vertices, 'cell')}, {counted(graph.n_edges, 'edge')}"
    print(f"{printable(file)}: {size}" + f" ({said})" * bool(said))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--max-dim", type=whole, metavar="B", help="stop at this dimension")
    add_graph_options(parser)
    add = parser.add_argument_group("output").add_argument
    add("--participation", metavar="CSV", help="write how many simplices of each dimension contain each cell")
    add("--list", metavar="CSV", help="write the simplices, a row each")
    add("--min-dim", type=whole, metavar="A", help="list them from this dimension on")
    add("--overwrite", action="store_true", help="replace an existing output")
    _options.add_read_options(parser)


def _participation_rows(graph: Digraph, table: Any) -> Iterator[Any]:
    cells = {"id": graph.ids} | ({} if graph.names is None else {"name": graph.names})
    yield [*cells, *(f"dim_{dim}" for dim in range(table.shape[1]))]
    for first in range(0, graph.n_vertices, _TABLE_ROWS):
        columns = (column[first : first + _TABLE_ROWS].tolist() for column in (*cells.values(), *table.T))
        yield from zip(*columns, strict=True)


def _simplex_rows(complex: FlagComplex, min_dim: int) -> Iterator[Any]:
    graph, width = complex.graph, len(complex.counts)
    yield ["dim", *(f"v{position}" for position in range(width))]
    with track("Writing simplices", sum(complex.counts[min_dim:])) as advance:
        for dim in range(min_dim, width):
            for ids in complex.batches(dim, _TABLE_ROWS):
                rows = np.full((len(ids), 1 + width), "", object)
                rows[:, 0] = dim
                rows[:, 1 : dim + 2] = (
                    ids if graph.names is None else graph.names[graph.ids.searchsorted(ids)]
                )
                yield from rows.tolist()
                advance(len(ids))


def run(args: argparse.Namespace, job: Job) -> None:
    if args.min_dim is not None and args.list is None:
        raise _options.UsageError("--min-dim is that of --list, which is not given")
    if None not in (args.min_dim, args.max_dim) and args.min_dim > args.max_dim:
        raise _options.UsageError("--min-dim is above --max-dim")
    check_outputs(args, job, ("participation", "list"))
    graph, group = read_graph(args, job), Group(job.comm)
    complex = topology.flag_complex(
        graph, args.max_dim, threads=args.threads, comm=job.comm, memory=args.memory
    )
    if args.participation is not None:
        rows = _participation_rows(graph, complex.participation())
        _write_table(Path(args.participation), args.overwrite, group, rows)
    if args.list is not None:
        _write_table(Path(args.list), args.overwrite, group, _simplex_rows(complex, args.min_dim or 0))
    if args.json:
        report = {"counts": complex.counts, "euler_characteristic": complex.euler_characteristic}
        print_json(report | {"max_dim": args.max_dim, "graph": graph_report(graph)})
        return
    print_graph(args.file, graph)
    print_rows(
        [("Dimension", "Simplices"), *((str(d), f"{n:,}") for d, n in enumerate(complex.counts))], indent=2
    )
    limit = f" up to dimension {args.max_dim}" * (len(complex.counts) - 1 == args.max_dim)
    print(f"Euler characteristic{limit}: {complex.euler_characteristic:,}")
