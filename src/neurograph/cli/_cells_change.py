"""The actions of `cells` that write files."""

import argparse
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from neurograph import _extraction, _morphologies, api
from neurograph._errors import ArgumentError, FormatError, UnknownNameError, listing
from neurograph._native.arrays import Index
from neurograph.cli import _cells_choice, _options
from neurograph.cli._console import counted, print_json, printable
from neurograph.cli._job import Job
from neurograph.formats._text import TextFile
from neurograph.model._network import Network
from neurograph.model._population import Population
from neurograph.model._tree import NAMESPACE
from neurograph.parallel._group import Group


def _look(
    args: argparse.Namespace, job: Job, find: Callable[[Network], dict[str, Index]], **options: object
) -> dict[str, Index]:
    """Collective. The cells that rank 0 finds in the input."""

    def look() -> dict[str, Index]:
        with api.open(args.file, None, io_ranks=None, **options) as net:
            return find(net)

    return Group(job.comm).on_root(look)


def _add_optional_list(parser: argparse.ArgumentParser, name: str, metavar: str, help: str) -> None:
    # With nargs="*", argparse would refuse the items if a flag came before them.
    parser.add_argument(name, nargs="+", default=[], metavar=metavar, help=help).required = False


def _population(text: str) -> str | Population:
    return _options._population(text) if re.fullmatch(r".*:-?[0-9]+:-?[0-9]+", text) else text


def add_import(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("output", metavar="OUT")
    _add_optional_list(parser, "files", "SWC", "files, or folders of .swc files")
    add(
        "--population",
        required=True,
        type=_population,
        metavar="NAME[:START:SIZE]",
        help="whose trees they are",
    )
    add("--append", action="store_true", help="add to an existing file")
    ids = parser.add_argument_group(
        "cell ids", "By default consecutive, after the population's last tree."
    ).add_argument
    ids("--first-id", type=int, metavar="ID", help="the cell of the first file")
    ids("--ids-from-names", action="store_true", help="the last number in a file's name is its cell")
    ids("--list", metavar="FILE", help="in place of SWC: a file of lines `PATH` or `ID PATH`")
    swc = parser.add_argument_group("reading SWC").add_argument
    swc("--scale", type=float, metavar="FACTOR", help="multiply coordinates and radii")
    swc("--layer-swc", type=int, metavar="TYPE", help="the second column is the layer; all points get TYPE")
    swc("--layer-offset", type=int, default=0, metavar="N", help="add this to those layers")
    swc("--split-layers", action="store_true", help="end sections where the layer changes")
    _options.add_output_options(parser)
    _options.add_json(parser)


def _listed(path: Path) -> Iterator[tuple[int | None, Path]]:
    for block in TextFile(path).blocks(1 << 20):
        for line in (raw.decode().strip() for raw in block.text.splitlines()):
            if line and not line.startswith("#"):
                match = re.fullmatch(r"([0-9]{1,30})[\s,;]+(.+)", line)
                yield (int(match[1]), Path(match[2].strip('"'))) if match else (None, Path(line.strip('"')))


def _id_in_name(path: Path) -> int:
    if not (numbers := re.findall("[0-9]+", path.name)):
        raise ArgumentError(f"{path}: --ids-from-names needs a number in the file's name")
    return int(numbers[-1])


def _sources(args: argparse.Namespace) -> dict[int, Path] | list[Path]:
    entries = list(_listed(Path(args.list))) if args.list else [(None, Path(file)) for file in args.files]
    pairs = [(gid, path) for gid, path in entries if gid is not None]
    if pairs and (len(pairs) < len(entries) or args.ids_from_names):
        raise FormatError(f"{args.list}: ids must be on all lines or none, and on none with --ids-from-names")
    if not pairs:
        files = _morphologies.swc_files([path for _, path in entries])
        if not args.ids_from_names:
            return files
        pairs = [(_id_in_name(path), path) for path in files]
    sources: dict[int, Path] = {}
    for gid, path in pairs:
        if gid in sources:
            raise ArgumentError(f"{sources[gid]} and {path} are both given for cell {gid}")
        sources[gid] = path
    return sources


def run_import(args: argparse.Namespace, job: Job) -> None:
    """Store SWC files as trees, in a new or an existing file."""
    if bool(args.files) == bool(args.list):
        raise _options.UsageError("give either SWC files after OUT, or --list")
    if args.output.lower().endswith((".swc", ".swc.gz")):
        raise _options.UsageError(f"the output comes first, and {args.output} is named like an SWC file")
    sources = _morphologies.import_swc(
        Group(job.comm).on_root(lambda: _sources(args)),
        args.output,
        args.population,
        job.comm,
        first_id=args.first_id,
        append=args.append,
        scale=args.scale,
        layer_swc=args.layer_swc,
        layer_offset=args.layer_offset,
        split_layers=args.split_layers,
        **_options.output_options(args),
    )
    if args.json:
        print_json({"ids": list(sources), "files": list(map(str, sources.values()))})
    else:
        print(
            f"{printable(args.output)}: imported {counted(len(sources), 'tree')}, ids "
            f"{min(sources)}-{max(sources)}"
        )


def add_export(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE")
    add("folder", metavar="FOLDER")
    _add_optional_list(parser, "cells", "CELLS", f"{_cells_choice.HELP}; by default all that have a tree")
    add("--no-layers", dest="layers", action="store_false", help="never write an eighth column")
    add("--overwrite", action="store_true", help="replace existing SWC files")


def run_export(args: argparse.Namespace, job: Job) -> None:
    """Write trees as SWC files."""

    def find(net: Network) -> dict[str, Index]:
        # A whole population stands for those of its cells that have a tree.
        whole = (
            [name for name in args.cells if name in net.populations]
            if args.cells
            else [name for name in net.populations if NAMESPACE in net.cell_namespaces(name)]
        )
        chosen = _cells_choice.choose(net, [choice for choice in args.cells if choice not in whole])
        if not whole and not chosen:
            raise UnknownNameError(f"{args.file} has no trees")
        return chosen | {
            name: np.union1d(ids := net.trees(name).ids(), chosen.get(name, ids)) for name in whole
        }

    total = 0
    for population, ids in _look(args, job, find).items():
        total += len(
            _morphologies.export_swc(
                args.file,
                args.folder,
                population,
                job.comm,
                ids=ids,
                layers=args.layers,
                overwrite=args.overwrite,
            )
        )
    print(f"{printable(args.folder)}: exported {counted(total, 'tree')}")


def add_copy(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE")
    add("cell", metavar="CELL", help="whose tree to copy: an id or a name, or POPULATION:ID")
    where = parser.add_mutually_exclusive_group(required=True).add_argument
    where("--to", metavar="IDS", help="cells of the same population: 1,5,10-20, or cell names")
    where("--fill", action="store_true", help="to all cells of the population that have no tree")
    _options.add_storage_options(add)
    _options.add_memory(parser)


def run_copy(args: argparse.Namespace, job: Job) -> None:
    """Give other cells a copy of one cell's tree, in place."""
    original = _look(args, job, lambda net: _cells_choice.choose(net, [args.cell]))
    if sum(map(len, original.values())) != 1:
        raise ArgumentError(f"{args.file}: {args.cell!r} is not one cell; give POPULATION:ID")
    ((population, (gid,)),) = original.items()
    to = None
    if args.to is not None:
        choice = f"{population}:{args.to.removeprefix(f'{population}:')}"
        to = _look(args, job, lambda net: _cells_choice.choose(net, [choice]))[population]
    ids = _morphologies.copy_tree(
        args.file,
        population,
        gid,
        to,
        job.comm,
        compression=args.compression,
        io_ranks=args.io_ranks,
        memory=args.memory,
    )
    print(f"{printable(args.file)}: copied the tree of cell {gid} to {counted(len(ids), 'cell')}")


def add_extract(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="IN")
    add("output", metavar="OUT")
    _add_optional_list(parser, "cells", "CELLS", _cells_choice.HELP)
    add("--having", metavar="NAMESPACE", help="only cells with attributes in this namespace")
    add("--edges", choices=list(_extraction.EDGES), default="between", help="which to keep (between)")
    add("--reindex", action="store_true", help="shrink the populations, and number the cells anew")
    add(
        "--namespace",
        dest="namespaces",
        action="extend",
        type=_options.comma_list,
        metavar="NAMES",
        help="copy only these namespaces; '' for none",
    )
    _options.add_projections(parser, "copy")
    add("--allow-rounding", action="store_true", help="round floats that the format cannot hold exactly")
    _options.add_memory(parser)
    _options.add_output_options(parser)
    _options.add_read_options(parser)


def run_extract(args: argparse.Namespace, job: Job) -> None:
    """Copy some cells with their attributes, trees and edges into a new file."""
    if not args.cells and args.having is None:
        raise _options.UsageError("name the cells to extract after OUT, or give --having")

    def find(net: Network) -> dict[str, Index]:
        chosen = _cells_choice.choose(net, args.cells or list(net.populations))
        if args.having is None:
            return chosen
        namespaces = {name: net.cell_namespaces(name) for name in chosen}
        if args.having not in (known := dict.fromkeys(name for each in namespaces.values() for name in each)):
            raise UnknownNameError(f"{args.file}: no namespace {args.having!r}; there are: {listing(known)}")
        return {
            name: np.intersect1d(ids, namespaces[name][args.having].ids())
            for name, ids in chosen.items()
            if args.having in namespaces[name]
        }

    kept = _extraction.extract_cells(
        args.file,
        args.output,
        _look(args, job, find, **_options.read_options(args)),
        job.comm,
        edges=args.edges,
        reindex=args.reindex,
        namespaces=args.namespaces,
        projections=args.projections,
        allow_rounding=args.allow_rounding,
        memory=args.memory,
        **_options.output_options(args),
        **_options.read_options(args),
    )
    print(f"{printable(args.output)}: extracted {counted(sum(map(len, kept.values())), 'cell')}")
