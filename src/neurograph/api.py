"""Opening, creating, extending and converting files. The only module that lists the formats."""

import dataclasses
import os
import stat
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from neurograph._errors import (
    ArgumentError,
    ArgumentTypeError,
    FileError,
    FormatError,
    NeurographWarning,
    file_error,
    listing,
)
from neurograph.formats import tables
from neurograph.formats.neuroh5 import _layout
from neurograph.formats.neuroh5._reader import read_contents
from neurograph.formats.neuroh5._sink import NeuroH5Sink, survey
from neurograph.model._cells import checked_names
from neurograph.model._conversion import copy_projection, plan_names
from neurograph.model._funnel import Funnel
from neurograph.model._network import Network
from neurograph.model._population import Population, find_population
from neurograph.model._sink import EdgeSink, OutputSpec
from neurograph.model._store import Contents
from neurograph.model._writer import Writer
from neurograph.parallel._commit import NewFile, refuse_existing
from neurograph.parallel._group import Group
from neurograph.parallel._hdf5 import damage_in, is_hdf5, open_file
from neurograph.parallel._journal import ChangedFile, recover
from neurograph.parallel._output import Output

__all__ = ["append", "convert", "create", "open", "output_formats"]

_PathLike = str | os.PathLike[str]


def output_formats() -> list[str]:
    """The values that `format` can take. "table" is the kind of table that the suffix implies."""
    return ["neuroh5", "table", *tables.WRITERS]


def _path(path: _PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentTypeError(f"a file name must be text or a path, not {type(path).__name__}")
    return Path(os.fsdecode(path))


def _is_hdf5(path: Path) -> bool:
    """Whether a file is HDF5, having made sure that it can be read and has no unfinished change."""
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "not a regular file"
            raise FileError(f"{path}: cannot read: it is {kind}")
        recover(path)
        return is_hdf5(path)
    except FileError:
        raise
    except OSError as error:
        raise file_error(path, "read", error) from None


def _format_of(file: Any) -> str:
    """The format of an open HDF5 file."""
    return "neuroh5" if _layout.is_neuroh5(file) else "table"


def _detect(path: Path) -> str:
    if not _is_hdf5(path):
        return "table"
    with open_file(path) as file, damage_in(str(path)):
        return _format_of(file)


def _table_options(given: Mapping[str, Any]) -> tables.TableOptions:
    known = [field.name for field in dataclasses.fields(tables.TableOptions)]
    for name in given.keys() - set(known):
        raise ArgumentTypeError(f"unknown option {name!r}; those for tables are {listing(known, len(known))}")
    return tables.TableOptions(**given)


def _open_hdf5(path: Path, group: Group) -> Contents | None:
    """Collective. The contents, unless the file can only be a table."""
    with ExitStack() as stack:
        with group.agreed(), damage_in(str(path)):
            file = stack.enter_context(open_file(path))
            contents = read_contents(path, file) if _format_of(file) == "neuroh5" else None
        if contents is not None:
            stack.pop_all()
    return contents


def open(path: _PathLike, comm: Any = None, *, io_ranks: int | None = None, **table_options: Any) -> Network:
    """Collective. Open a file for reading; its content tells the format.

    `comm` is an mpi4py communicator, or None for this process alone. `io_ranks` is how many ranks read
    edges in a collective call, by default all. Further options say how to read a table: `source_column`,
    `target_column`, `delimiter` and the others in docs/tables.md.
    """
    group = Group(comm)
    with group.agreed():
        path, options = _path(path), _table_options(table_options)
        group.io_ranks(io_ranks)
    group.same((str(path), io_ranks), "the file to open, or io_ranks")
    file = path
    contents = _open_hdf5(path, group) if group.on_root(lambda: _is_hdf5(file)) else None
    contents = contents or tables.open_table(path, options, group)
    try:
        if contents.format != "table" and options != tables.TableOptions():
            raise ArgumentError(
                f"{path} is {contents.format}, not a table, so it takes no option {listing(table_options)}"
            )
        return Network(path, contents, group, io_ranks)
    except BaseException:
        contents.close()
        raise


def _output_format(path: Path, format: str | None) -> str:
    hdf5 = path.suffix.lower() in (".h5", ".hdf5", ".hdf", ".nh5")
    if format is None or format == "table":
        implied = ("hdf5" if format else "neuroh5") if hdf5 else tables.kind_of(path)
        if implied is None:
            raise ArgumentError(
                f"{path}: the suffix implies no format; pass format= (--format), one of "
                f"{listing(output_formats())}"
            )
        return implied
    if format not in output_formats():
        raise ArgumentError(f"{path}: unknown format {format!r}; there are: {listing(output_formats())}")
    return format


def _level(compression: int | bool | str | None) -> int:
    if compression is True or compression == "gzip":
        return 4
    if (compression or 0) not in range(10):
        raise ArgumentError(f"compression must be True or a deflate level from 0 to 9, not {compression!r}")
    return int(compression or 0)


def _checked_populations(
    populations: Iterable[Population] | Mapping[str, Population], where: Path
) -> dict[str, Population]:
    known: dict[str, Population] = {}
    for population in populations.values() if isinstance(populations, Mapping) else populations:
        if not isinstance(population, Population):
            raise ArgumentTypeError(f"{where}: populations must be neurograph.Population, not {population!r}")
        if population.name in known:
            raise ArgumentError(f"{where}: two populations have the name {population.name!r}")
        known[population.name] = population
    if not known:
        raise ArgumentError(f"{where}: a new file needs its populations")
    return known


@contextmanager
def _discarded_on_error(target: NewFile | ChangedFile | Output) -> Iterator[None]:
    try:
        yield
    except BaseException:
        target.discard()
        raise


def create(
    path: _PathLike,
    format: str | None = None,
    populations: Iterable[Population] | Mapping[str, Population] = (),
    comm: Any = None,
    *,
    cell_names: Mapping[str, Iterable[str]] | None = None,
    compression: int | bool = 0,
    allow_rounding: bool = False,
    io_ranks: int | None = None,
    overwrite: bool = False,
) -> Writer:
    """Collective. Start a new file, which appears under its name when the writer is closed.

    `format` is one of `output_formats()`; by default the suffix decides, and `.h5` is NeuroH5. `cell_names`
    gives, by population, a name for each cell. `compression` is a deflate level, or True for 4.
    `allow_rounding` lets NeuroH5 store as float32 what its types cannot hold exactly. `io_ranks` is how many
    ranks write, by default all that can. An existing file is replaced only with `overwrite`.

    >>> import neurograph as ng, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with ng.create(f"{folder}/ring.h5", populations=[ng.Population("E", 0, 3)]) as out:
    ...         out.write(ng.Edges([0, 1, 2], [1, 2, 0]), source="E", target="E")
    ...     with ng.open(f"{folder}/ring.h5") as net:
    ...         print(net.projection().afferent(0).source)
    [2]
    """
    group = Group(comm)
    with group.agreed():
        path = _path(path)
        format, known = _output_format(path, format), _checked_populations(populations, path)
        names = {
            name: checked_names(find_population(known, name, str(path)), given)
            for name, given in (cell_names or {}).items()
        }
        spec = OutputSpec(
            path, list(known.values()), names, _level(compression), bool(allow_rounding), io_ranks
        )
        group.io_ranks(io_ranks)
        if format == "neuroh5":
            _layout.check_populations(spec.populations, str(path))
    group.same(
        (format, dataclasses.replace(spec, cell_names={})),
        "the file to create, its populations or its options",
    )
    file = NewFile(path, group, overwrite)
    sink: EdgeSink
    if format == "neuroh5":
        with _discarded_on_error(file):
            output = Output(path, file, group, io_ranks)
        with _discarded_on_error(output):
            sink = NeuroH5Sink(spec, output, group, None)
    else:
        with _discarded_on_error(file):
            sink = Funnel(tables.WRITERS[format], spec, file, group)
    return Writer(spec, sink, group)


def append(
    path: _PathLike,
    comm: Any = None,
    *,
    compression: int | bool = 0,
    allow_rounding: bool = False,
    io_ranks: int | None = None,
) -> Writer:
    """Collective. Add edges or projections to a NeuroH5 file, in place. After an error it is as it was.

    The options are those of `create`; `compression` applies to new projections.
    """
    group = Group(comm)
    with group.agreed():
        path, level = _path(path), _level(compression)
        group.io_ranks(io_ranks)
    group.same((str(path), level, allow_rounding, io_ranks), "the file to append to, or its options")
    file = path
    if (format := group.on_root(lambda: _detect(file))) != "neuroh5":
        raise FormatError(
            f"{path} is a {format}, to which nothing can be appended; convert it to NeuroH5 first"
        )
    changed = ChangedFile(path, group)
    with _discarded_on_error(changed):
        spec, stored = group.on_root(lambda: survey(file))
        spec = dataclasses.replace(
            spec, compression=level, allow_rounding=bool(allow_rounding), io_ranks=io_ranks
        )
        return Writer(spec, NeuroH5Sink(spec, Output(path, changed, group, io_ranks), group, stored), group)


def convert(
    source: _PathLike,
    destination: _PathLike,
    format: str | None = None,
    comm: Any = None,
    *,
    projections: Iterable[str] | None = None,
    drop: Iterable[str] = (),
    rename: Mapping[str, str] | None = None,
    compression: int | bool = 0,
    allow_rounding: bool = False,
    io_ranks: int | None = None,
    overwrite: bool = False,
    **table_options: Any,
) -> None:
    """Collective. Copy a network into a new file, in bounded memory.

    `projections` names those to copy, by default all. `drop` names attributes to leave out, and `rename`
    maps attribute names to new ones. What the new format cannot hold is an error. The other options are
    those of `open` and `create`.
    """
    group = Group(comm)
    with group.agreed():
        output = _path(destination)
        format = _output_format(output, format)
    group.on_root(lambda: refuse_existing(output, overwrite))  # Before a long scan of the input.
    with open(source, comm, io_ranks=io_ranks, **table_options) as net:
        with group.agreed():
            wanted = (
                net.projections
                if projections is None
                else [projections]
                if isinstance(projections, str)
                else projections
            )
            stores = [net.projection(name)._store for name in dict.fromkeys(wanted)]
            strip = f"{_layout.DEFAULT_NAMESPACE}/" if net.format == "neuroh5" != format else ""
            plans = plan_names(stores, drop, rename or {}, strip, str(net.path))
            names = {name: cells for name in net.populations if (cells := net.cell_names(name)) is not None}
            if net._contents.unread and group.rank == 0:
                left = listing(net._contents.unread)
                warnings.warn(
                    f"{net.path}: only the graphs are copied, not {left}", NeurographWarning, stacklevel=2
                )
        options: dict[str, Any] = {
            "compression": compression,
            "allow_rounding": allow_rounding,
            "io_ranks": io_ranks,
        }
        with create(
            output, format, net.populations, comm, cell_names=names, overwrite=overwrite, **options
        ) as out:
            for store, plan in zip(stores, plans, strict=True):
                copy_projection(store, plan, out, group, io_ranks)
