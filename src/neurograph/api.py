"""Opening, creating, extending, converting and checking files. The only module that lists the formats."""

import dataclasses
import stat
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Literal

from neurograph import _arguments
from neurograph._arguments import PathLike, as_path
from neurograph._errors import (
    ArgumentError,
    ArgumentTypeError,
    FileError,
    FormatError,
    NeurographWarning,
    file_error,
    listing,
)
from neurograph.formats import _flag, _nrn, _syn2, tables
from neurograph.formats._flag_sink import FlagSink
from neurograph.formats._translation import CellTranslation, Translation, place_populations, plan_translations
from neurograph.formats.neuroh5 import _layout
from neurograph.formats.neuroh5 import _reader as neuroh5
from neurograph.formats.neuroh5._sink import NeuroH5Sink
from neurograph.formats.neuroh5._sink import survey as survey_neuroh5
from neurograph.formats.sonata import _reader as sonata
from neurograph.formats.sonata._circuit import is_config
from neurograph.formats.sonata._sink import SonataSink
from neurograph.formats.synapses._indexing import IndexPlan, build_index
from neurograph.formats.synapses._sink import survey as survey_synapses
from neurograph.formats.synapses._store import SynapseStore
from neurograph.model import _validation
from neurograph.model._cell_writing import copy_cells
from neurograph.model._conversion import Copier
from neurograph.model._edges import SIDES, Edges
from neurograph.model._funnel import Funnel
from neurograph.model._network import Network
from neurograph.model._population import Population
from neurograph.model._ragged import Cells
from neurograph.model._sink import OutputSpec
from neurograph.model._store import Contents, EdgeStore
from neurograph.model._validation import Report
from neurograph.model._writer import Writer
from neurograph.parallel._commit import NewFile, refuse_existing
from neurograph.parallel._external_sort import memory_bytes
from neurograph.parallel._group import Group
from neurograph.parallel._hdf5 import damage_in, is_hdf5, open_file
from neurograph.parallel._journal import ChangedFile, recover
from neurograph.parallel._output import Output

__all__ = ["append", "convert", "create", "index", "open", "output_formats", "validate"]

_RECOGNISERS = {
    "neuroh5": _layout.is_neuroh5,
    "syn2": _syn2.is_syn2,
    "sonata": sonata.is_sonata,
    "nrn": _nrn.is_nrn,
}
_SINKS: dict[str, Any] = {"neuroh5": NeuroH5Sink, "syn2": _syn2.Syn2Sink, "sonata": SonataSink}
_SURVEYS: dict[str, Any] = {"neuroh5": survey_neuroh5, "syn2": survey_synapses, "sonata": survey_synapses}
_SUFFIXES = {".syn2": "syn2", ".sonata": "sonata", ".flag": "flag"} | dict.fromkeys(
    (".h5", ".hdf5", ".hdf", ".nh5"), "neuroh5"
)
_OPTIONS = {
    "table": [field.name for field in dataclasses.fields(tables.TableOptions)],
    "sonata": ["edge_types", "nodes", "node_types", "encoding"],
    "config": ["encoding"],
    "nrn": ["positions"],
    "flag": ["encoding"],
}
_Memory = int | str | None


def output_formats() -> list[str]:
    """The values that `format` can take. "table" is the kind of table that the suffix implies."""
    return [*_SINKS, "flag", "table", *tables.WRITERS]


def _container(path: Path) -> Literal["hdf5", "config", "flag", "table"]:
    """What kind of file this is, having made sure that it can be read and has no unfinished change."""
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            raise FileError(
                f"{path}: cannot read: it is {'a folder' if stat.S_ISDIR(mode) else 'not a regular file'}"
            )
        recover(path)
        if is_hdf5(path):
            return "hdf5"
        return "config" if is_config(path) else "flag" if _flag.is_flag(path) else "table"
    except FileError:
        raise
    except OSError as error:
        raise file_error(path, "read", error) from None


def _describe(
    path: Path, container: str, options: Mapping[str, Any], memo: dict[str, int]
) -> Contents | None:
    """Open a file on this rank. None if it can only be a table."""
    with ExitStack() as stack, damage_in(str(path)):
        file, format = None, container
        if container == "hdf5":
            file = stack.enter_context(open_file(path))
            format = next((name for name, fits in _RECOGNISERS.items() if fits(file)), "table")
        if unfit := [name for name in options if name not in _OPTIONS.get(format, ())]:
            raise ArgumentError(f"{path} is of the kind {format!r}, which takes no option {listing(unfit)}")
        if format == "table":
            return None
        if format == "neuroh5":
            contents = neuroh5.read_contents(path, file)
        elif format == "syn2":
            contents = _syn2.read_contents(path, file, memo)
        elif format == "flag":
            contents = _flag.read_contents(path, memo, options.get("encoding"))
        elif format == "nrn":
            contents = _nrn.read_contents(path, file, memo, options.get("positions"))
        else:
            contents = sonata.read_contents(path, file, memo, sonata.SonataOptions(**options))
        stack.pop_all()
        return contents


def _read_options(given: Mapping[str, Any]) -> dict[str, Any]:
    known = dict.fromkeys(name for names in _OPTIONS.values() for name in names)
    for name in given.keys() - known.keys():
        raise ArgumentTypeError(
            f"unknown option {name!r}; those for reading are {listing(known, len(known))}"
        )
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() & {"edge_types", "node_types", "positions"}:
        options[name] = _arguments.companion(options[name])
    if not isinstance(nodes := options.get("nodes", False), bool):
        options["nodes"] = [as_path(each) for each in (nodes if isinstance(nodes, list | tuple) else [nodes])]
    return options


def _open(path: PathLike, group: Group, io_ranks: int | None, given: Mapping[str, Any]) -> Network:
    with group.agreed():
        file, options = as_path(path), _read_options(given)
        group.io_ranks(io_ranks)
    group.same((str(file), io_ranks), "the file to open, or io_ranks")
    container, contents = group.on_root(lambda: _container(file)), None
    memo: dict[str, int] = {}
    with ExitStack() as stack:
        # Rank 0 goes first, and tells the others what it had to scan for.
        for turn in range(min(2, group.size)):
            memo = group.bcast(memo)
            with group.agreed():
                if turn == min(1, group.rank) and (contents := _describe(file, container, options, memo)):
                    stack.callback(contents.close)
        if contents is None:
            contents = tables.open_table(file, tables.TableOptions(**options), group)
            stack.callback(contents.close)
        network = Network(file, contents, group, io_ranks)
        stack.pop_all()
    return network


def _warn(messages: Iterable[str], group: Group) -> None:
    with group.agreed():
        for message in messages if group.rank == 0 else ():
            warnings.warn(message, NeurographWarning, stacklevel=3)


def open(path: PathLike, comm: Any = None, *, io_ranks: int | None = None, **options: Any) -> Network:
    """Collective. Open a file for reading; its content tells the format.

    `comm` is an mpi4py communicator, or None for this process alone. `io_ranks` is how many ranks read
    edges in a collective call, by default all. Further options name the files that go with this one
    (`edge_types` and `nodes` for SONATA, `positions` for nrn.h5), or say how to read a table
    (`source_column`, `delimiter` and the others in docs/tables.md).
    """
    group = Group(comm)
    with ExitStack() as stack:
        contents = (network := stack.enter_context(_open(path, group, io_ranks, options)))._contents
        if contents.broken and not contents.populations:
            raise FormatError(next(iter(contents.broken.values())))
        faults = [
            *contents.broken.values(),
            *(fault for store in contents.stores for fault in store.faults.values()),
        ]
        _warn([*contents.notes, *(f"{fault}; it is left out" for fault in faults)], group)
        stack.pop_all()
    return network


def _output_format(path: Path, format: str | None) -> str:
    if format is None or format == "table":
        implied = _SUFFIXES.get(path.suffix.lower())
        implied = (
            tables.kind_of(path)
            if implied is None
            else implied
            if format is None
            else {"neuroh5": "hdf5"}.get(implied)
        )
        if implied is None:
            raise ArgumentError(
                f"{path}: the suffix implies no format; pass format= (--format), one of "
                f"{listing(output_formats())}"
            )
        return implied
    if format not in output_formats():
        raise ArgumentError(f"{path}: unknown format {format!r}; there are: {listing(output_formats())}")
    return format


@contextmanager
def _discarded_on_error(target: NewFile | ChangedFile | Output) -> Iterator[None]:
    try:
        yield
    except BaseException:
        target.discard()
        raise


def _spec(
    path: PathLike,
    group: Group,
    compression: Any,
    allow_rounding: Any,
    io_ranks: int | None,
    memory: _Memory,
    index: bool,
) -> OutputSpec:
    """Collective. The options of a writer, checked."""
    with group.agreed():
        group.io_ranks(io_ranks)
        level, rounding = _arguments.deflate_level(compression), _arguments.rounding(allow_rounding)
        spec = OutputSpec(as_path(path), [], {}, level, rounding, io_ranks, memory_bytes(memory), bool(index))
    group.same(spec, "the file to write, or its options")
    return spec


def _create(spec: OutputSpec, format: str, group: Group, overwrite: bool) -> Writer:
    with group.agreed():
        if format == "neuroh5":
            _layout.check_populations(spec.populations, str(spec.path))
    group.same((format, spec.populations), "the format or the populations of the new file")
    file = NewFile(spec.path, group, overwrite)
    with _discarded_on_error(file):
        if format == "flag":
            return Writer(spec, FlagSink(spec, file, group), group)
        if format not in _SINKS:
            return Writer(spec, Funnel(tables.WRITERS[format], spec, file, group), group)
        output = Output(spec.path, file, group, spec.io_ranks)
    with _discarded_on_error(output):
        return Writer(spec, _SINKS[format](spec, output, None), group)


def create(
    path: PathLike,
    format: str | None = None,
    populations: Iterable[Population] | Mapping[str, Population] = (),
    comm: Any = None,
    *,
    cell_names: Mapping[str, Iterable[str]] | None = None,
    compression: int | bool = 0,
    allow_rounding: bool | Iterable[str] = False,
    io_ranks: int | None = None,
    memory: _Memory = None,
    index: bool = True,
    overwrite: bool = False,
) -> Writer:
    """Collective. Start a new file, which appears under its name when the writer is closed.

    `format` is one of `output_formats()`; by default the suffix decides, and `.h5` is NeuroH5. `cell_names`
    gives, by population, a name for each cell. `compression` is a deflate level, or True for 4.
    `allow_rounding` lets NeuroH5 store as float32 the floats, or the named attributes, that it cannot hold
    exactly. `io_ranks` is how many ranks write, by default all that can. SYN2 and SONATA get both indexes,
    built within `memory` a rank, unless `index` is false. An existing file is replaced only with `overwrite`.

    >>> import neurograph as ng, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with ng.create(f"{folder}/ring.h5", populations=[ng.Population("E", 0, 3)]) as out:
    ...         out.write(ng.Edges([0, 1, 2], [1, 2, 0]), source="E", target="E")
    ...     with ng.open(f"{folder}/ring.h5") as net:
    ...         print(net.projection().afferent(0).source)
    [2]
    """
    group = Group(comm)
    spec = _spec(path, group, compression, allow_rounding, io_ranks, memory, index)
    with group.agreed():
        format, known = _output_format(spec.path, format), _arguments.populations_in(populations, spec.path)
        names = _arguments.cell_names_in(cell_names, known, spec.path)
    return _create(
        dataclasses.replace(spec, populations=list(known.values()), cell_names=names),
        format,
        group,
        overwrite,
    )


def _changeable(path: Path) -> None:
    if _container(path) != "hdf5":
        raise FormatError(
            f"{path} is not NeuroH5, SYN2 or a SONATA edge file, so it cannot be changed; convert it first"
        )


def _survey(path: Path) -> tuple[str, list[Population], Any]:
    """The format, the populations and the projections of a file whose journal this process holds."""
    contents = _describe(path, "hdf5", {}, {})
    try:
        if contents is None or contents.format not in _SURVEYS:
            raise FormatError(
                f"{path} is not NeuroH5, SYN2 or a SONATA edge file, so it cannot be changed; "
                "convert it first"
            )
        with damage_in(str(path)):
            return contents.format, list(contents.populations), _SURVEYS[contents.format](contents.stores)
    finally:
        if contents is not None:
            contents.close()


def append(
    path: PathLike,
    comm: Any = None,
    *,
    compression: int | bool = 0,
    allow_rounding: bool | Iterable[str] = False,
    io_ranks: int | None = None,
    memory: _Memory = None,
    index: bool = True,
) -> Writer:
    """Collective. Add edges or projections to a NeuroH5, SYN2 or SONATA file, in place. After an error the
    file is as it was.

    The options are those of `create`; `compression` applies to new projections.
    """
    group = Group(comm)
    spec = _spec(path, group, compression, allow_rounding, io_ranks, memory, index)
    group.on_root(partial(_changeable, spec.path))
    changed = ChangedFile(spec.path, group)
    with _discarded_on_error(changed):
        format, populations, projections = group.on_root(partial(_survey, spec.path))
        spec = dataclasses.replace(spec, populations=populations)
        return Writer(
            spec, _SINKS[format](spec, Output(spec.path, changed, group, io_ranks), projections), group
        )


def _chosen(net: Network, projections: Iterable[str] | None) -> list[EdgeStore]:
    names = (
        [*net.projections, *net._contents.broken]
        if projections is None
        else _arguments.names_in(projections, "projections")
    )
    return [net.projection(name)._store for name in names]


def convert(
    source: PathLike,
    destination: PathLike,
    format: str | None = None,
    comm: Any = None,
    *,
    projections: Iterable[str] | None = None,
    drop: Iterable[str] | None = None,
    rename: Mapping[str, str] | None = None,
    sort: Literal["source", "target"] | None = None,
    cells: bool = True,
    compression: int | bool = 0,
    allow_rounding: bool | Iterable[str] = False,
    io_ranks: int | None = None,
    memory: _Memory = None,
    index: bool = True,
    overwrite: bool = False,
    **options: Any,
) -> None:
    """Collective. Copy a network into a new file, holding at most `memory` of it on a rank.

    `projections` names those to copy, by default all. `drop` names attributes to leave out, and `rename` maps
    attribute names to new ones. `sort` orders the edges by that end, and then by the other. Cell attributes
    and trees are copied unless `cells` is false. What the new format cannot hold is an error. The other
    options are those of `open` and `create`.
    """
    group = Group(comm)
    spec = _spec(destination, group, compression, allow_rounding, io_ranks, memory, index)
    with group.agreed():
        format = _output_format(spec.path, format)
        if sort not in (None, *SIDES) or (sort, format) == ("source", "neuroh5"):
            raise ArgumentError(f"{spec.path}: edges cannot be sorted by {sort!r} in {format}")
    group.on_root(lambda: refuse_existing(spec.path, overwrite))  # Before a long scan of the input.
    with _open(source, group, io_ranks, options) as net:
        contents, where = net._contents, str(net.path)
        with group.agreed():
            stores = _chosen(net, projections)
            populations, notice = place_populations(contents, format)
            _arguments.populations_in(populations, spec.path)
            namespaces = [
                each for name in populations if cells for each in net.cell_namespaces(name).values()
            ]
            cell_plans = [CellTranslation(each._store, populations, drop, rename) for each in namespaces]
            translations = plan_translations(
                contents,
                stores,
                [each._store for each in namespaces],
                format,
                populations,
                drop,
                rename,
                where,
            )
            named = populations if cells or format != "flag" else ()  # A flagser file has no room for names.
            names = {name: found for name in named if (found := net.cell_names(name)) is not None}
        left = (
            [f"{where}: {listing(contents.unread)} cannot be read, and will not be copied"]
            if contents.unread
            else []
        )
        _warn([*contents.notes, *left, *([f"{spec.path}: {notice}"] if notice else [])], group)
        spec = dataclasses.replace(
            spec, populations=list(populations.values()), cell_names=names, homes=contents.homes
        )
        copier = Copier(group, io_ranks, spec.memory, spec.path.resolve().parent)
        with _create(spec, format, group, overwrite) as out:

            def write(store: EdgeStore, translation: Translation, edges: Edges) -> None:
                with group.agreed():
                    edges = translation.apply(edges)
                out.write(edges, store.source.name, store.target.name, name=store.name)

            def write_cells(population: str, plan: CellTranslation, batch: Cells) -> None:
                out.write_cells(plan.apply(batch), population, str(plan.namespace))

            for each, plan in zip(namespaces, cell_plans, strict=True):
                if plan.names:
                    copy_cells(
                        each, plan.names, group, spec.memory, partial(write_cells, each.population.name, plan)
                    )
            for store, translation in zip(stores, translations, strict=True):
                # Unsorted batches would each give every target a row, and the index would outgrow the edges.
                gather = (
                    format == "neuroh5" and not sort and copier.scattered(store, translation.names, "target")
                )
                copier.copy(
                    store, translation.names, "target" if gather else sort, partial(write, store, translation)
                )


def index(
    path: PathLike,
    comm: Any = None,
    *,
    projections: Iterable[str] | None = None,
    compression: int | bool = 0,
    io_ranks: int | None = None,
    memory: _Memory = None,
) -> None:
    """Collective. Build the indexes of both ends in a SYN2 or SONATA file, in place of any it has.

    A rank holds at most `memory`; the rest goes to a temporary file beside this one. After an error the
    file is as it was.
    """
    group = Group(comm)
    spec = _spec(path, group, compression, False, io_ranks, memory, True)

    def plan() -> dict[Path, list[IndexPlan]]:
        plans: dict[Path, list[IndexPlan]] = {}
        with _open(path, Group(), None, {}) as net:
            if net.format not in ("syn2", "sonata"):
                raise FormatError(
                    f"{spec.path} is {net.format}; only SYN2 and SONATA take an index, so convert it"
                )
            for store in _chosen(net, net.projections if projections is None else projections):
                assert isinstance(store, SynapseStore)
                plans.setdefault(store.path, []).extend(store.index_plans())
        return plans

    for file, plans in group.on_root(plan).items():
        changed = ChangedFile(file, group)
        with _discarded_on_error(changed):
            output = Output(file, changed, group, io_ranks)
        with _discarded_on_error(output):
            for each in plans:
                build_index(output, each, spec.memory, spec.compression)
            output.commit()


def validate(path: PathLike, comm: Any = None, **options: Any) -> Report:
    """Collective. Read all of a file, and report what is wrong with its structure, ids, pointers, indexes
    and checksums. A damaged file gives a report, not an error. The options are those of `open`.
    """
    group, problems = Group(comm), []
    with group.agreed():
        files = [as_path(path)]
    try:
        with _open(path, group, None, options) as net:
            files = [*(net._contents.files or files)]
            problems += _validation.check_contents(net._contents, group)
            problems += _validation.check_trees(net, group)
    except FormatError as error:
        problems.append(str(error))
    for file in group.on_root(lambda: list(filter(is_hdf5, files))):
        problems += _validation.check_checksums(file, group)
    return _validation.report(problems, group)
