"""Writing graphs to a new or an existing NeuroH5 file, such that neuroh5 can read and extend them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from neurograph._errors import FormatError, LossError
from neurograph._native.arrays import Array, Runs, offsets_of
from neurograph._progress import track
from neurograph.formats.neuroh5 import _extension, _layout
from neurograph.formats.neuroh5._index import encode
from neurograph.formats.neuroh5._layout import (
    BLOCK_INDEX,
    BLOCK_POINTER,
    DEFAULT_NAMESPACE,
    EDGES,
    ROW_POINTER,
    SOURCE_INDEX,
    projection_path,
)
from neurograph.formats.neuroh5._narrowing import DType, candidates, choose, first_change
from neurograph.formats.neuroh5._reader import NeuroH5Store, read_contents
from neurograph.model._attributes import Field
from neurograph.model._edges import Edges, columns_of, end, fields_of, with_columns
from neurograph.model._schema import merge_labels
from neurograph.model._shuffle import sorted_pieces
from neurograph.model._sink import Destination, EdgeSink, OutputSpec
from neurograph.model._store import projection_name
from neurograph.parallel._group import Group
from neurograph.parallel._hdf5 import damage_in, open_file, transfer
from neurograph.parallel._output import Output, create_column

_INDEX_TYPES = {BLOCK_INDEX: "<u4", BLOCK_POINTER: "<u8", ROW_POINTER: "<u8", SOURCE_INDEX: "<u4"}
_INDEX_CHUNK = 1024


@dataclass
class Stored:
    """A projection as far as it has been written. All ranks keep the same."""

    fields: dict[str, Field]
    n_edges: int = 0
    n_rows: int = 0
    n_blocks: int = 0
    ready: bool = False
    """Its datasets exist, can grow, and are covered by the journal."""
    problem: Exception | None = None
    """Why nothing can be appended."""
    narrowed: set[str] = field(default_factory=set)
    """Attributes whose type this writer chose from their first values, and may still change."""


def survey(path: Path) -> tuple[OutputSpec, dict[Destination, Stored]]:
    """What an existing file holds."""
    with open_file(path) as file, damage_in(str(path)):
        contents, stored = read_contents(path, file), {}
        for store in contents.stores:
            assert isinstance(store, NeuroH5Store)
            if not store.current_layout:
                raise FormatError(
                    f"{path}: /{store.group_path} has a layout from before September 2017; "
                    "convert the file before appending"
                )
            state = stored[Destination(store.name, store.source, store.target)] = Stored(
                store.fields, store.n_edges
            )
            if store.n_edges:
                index = file[f"{store.group_path}/{EDGES}"]
                state.n_rows, state.n_blocks = len(index[ROW_POINTER]) - 1, len(index[BLOCK_INDEX])
                try:
                    for name in store.fields:
                        store.check_length(name)
                    ends = int(index[ROW_POINTER][-1]), int(index[BLOCK_POINTER][-1])
                    if ends[0] != store.n_edges or ends[1] - state.n_rows not in (0, 1):
                        raise FormatError(
                            f"{path}: {index.name}: the pointers do not end where the data does"
                        )
                except FormatError as error:
                    state.problem = error
        return OutputSpec(path, contents.populations), stored


def _full_name(name: str, where: str) -> str:
    namespace, slash, short = name.partition("/")
    namespace, short = (namespace, short) if slash else (DEFAULT_NAMESPACE, name)
    if (
        {namespace, short} & {"", "."}
        or "/" in short
        or "\0" in name
        or namespace in (EDGES, "Source Population")
    ):
        raise LossError(
            f"{where}: NeuroH5 cannot hold an attribute named {name!r}; names are 'name' or "
            "'Namespace/name', "
            f"outside the namespace {EDGES!r}. Change it with rename= (--rename)"
        )
    return f"{namespace}/{short}"


def _chunk_rows(n_edges: int, compression: int) -> int:
    """Large chunks make long transfers; small ones keep small files small and compressed queries quick."""
    return min(max(4096, 1 << (n_edges // 8).bit_length()), 1 << 14 if compression else 1 << 18)


class NeuroH5Sink(EdgeSink):
    """Each write adds one row per target, in order of target and then source."""

    def __init__(
        self, spec: OutputSpec, output: Output, group: Group, stored: dict[Destination, Stored] | None
    ) -> None:
        """Collective. `stored` is None for a new file."""
        self._spec, self._output, self._group = spec, output, group
        self._stored = stored or {}
        self._new_labels: dict[str, Array] = {}
        self._types: dict[str, DType] = {}
        if stored is None:
            output.on_root(self._start)

    def _start(self, file: Any) -> None:
        _layout.write_populations(file, self._spec.populations)
        for population, names in self._spec.cell_names.items():
            _extension.store_texts(file, _extension.names_path(population), names)

    def projections(self) -> Mapping[Destination, Mapping[str, Field]]:
        return {to: stored.fields for to, stored in self._stored.items() if stored.n_edges}

    def _named(self, to: Destination, edges: Edges) -> Edges:
        where, fields = f"{self._spec.path}: projection {to.name!r}", fields_of(edges)
        names = {_full_name(name, where): name for name in fields}
        if len(names) != len(fields):
            raise LossError(
                f"{where}: an attribute is given both with and without the namespace {DEFAULT_NAMESPACE!r}"
            )
        columns = columns_of(edges)
        return with_columns(
            edges, {n: columns[old] for n, old in names.items()}, {n: fields[old] for n, old in names.items()}
        )

    def check(self, to: Destination, edges: Edges) -> None:
        path, stored = self._spec.path, self._stored.get(to)
        with self._group.agreed():
            for other in self._stored:
                if (
                    other != to
                    and (other.source, other.target) == (to.source, to.target)
                    and self._stored[other].n_edges
                ):
                    raise LossError(
                        f"{path}: NeuroH5 holds one projection from {to.source.name!r} to "
                        f"{to.target.name!r}, "
                        f"not both {other.name!r} and {to.name!r}; choose with projections= (--projection)"
                    )
            if stored and stored.problem:
                raise stored.problem
            edges = self._named(to, edges)
            for name, given in fields_of(edges).items():
                if given.shape:
                    raise LossError(
                        f"{path}: attribute {name!r} has several values per edge, which NeuroH5 cannot hold"
                    )
        self._types = {
            name: self._choose_type(to, name, given, columns_of(edges)[name])
            for name, given in fields_of(edges).items()
        }

    def _choose_type(self, to: Destination, name: str, given: Field, values: Array) -> DType:
        """Collective. The type to store, which differs from the present one only if no value changes
        by it.
        """
        if given.labels is not None:
            return np.dtype(np.uint32)
        rounding, stored = self._spec.allow_rounding, self._stored.get(to)
        options = candidates(given.dtype) + [np.dtype(np.float32)] * rounding
        if stored and stored.n_edges:
            present = stored.fields[name].dtype
            others = [dtype for dtype in options if dtype != present and name in stored.narrowed]
            if (
                others
                and self._group.reduce(first_change(values, present, given.decimal, rounding) is not None)[0]
            ):
                path = f"{projection_path(to.source.name, to.target.name)}/{name}"
                others = self._output.on_root(
                    lambda file: [d for d in others if _holds(file[path], d, rounding)]
                )
            options = [present, *others]
        what = f"{self._spec.path}: projection {to.name!r}: attribute {name!r}"
        return choose(self._group, values, given, list(dict.fromkeys(options)), rounding, what)

    def _prepare(self, file: Any, to: Destination, n_edges: int) -> None:
        """On rank 0: make the projection's datasets, or make sure that they can grow and have the
        right type.
        """
        group, stored = projection_path(to.source.name, to.target.name), self._stored[to]
        types = {f"{EDGES}/{name}": np.dtype(dtype) for name, dtype in _INDEX_TYPES.items()} | self._types
        chunk, compression = (
            _chunk_rows(stored.n_edges + n_edges, self._spec.compression),
            self._spec.compression,
        )
        if not stored.n_edges:
            self._remove(file, group)
            self._remove(file, f"{_extension.GROUP}/{group}")
        for name, dtype in types.items():
            path, per_edge = f"{group}/{name}", name in self._types or name.endswith(f"/{SOURCE_INDEX}")
            rows, level = (chunk, compression) if per_edge else (_INDEX_CHUNK, 0)
            old = file.get(path)
            if old is None:
                create_column(file, path, dtype, rows, level)
            elif not self._output.can_grow(old) or np.dtype(old.dtype.str) != dtype.newbyteorder("<"):
                self._output.protect([], [old])
                _rewrite(
                    file, path, dtype, rows, old.compression_opts if old.compression == "gzip" else level
                )
            elif not stored.ready:
                self._output.protect([old], [])
        if not stored.ready:
            values = {
                p.name: value for value, p in _layout.read_populations(file, str(self._spec.path)).items()
            }
            if (pairs := _layout.valid_pairs(file)) is not None:
                self._output.protect([], [pairs])
            _layout.add_valid_pair(file, values[to.source.name], values[to.target.name])
            if not stored.n_edges and to.name != projection_name(to.source.name, to.target.name):
                _extension.store_name(file, group, to.name)

    def _remove(self, file: Any, path: str) -> None:
        if path in file:
            items: list[Any] = []
            file[path].visititems(
                lambda _, item: items.append(item) if isinstance(item, h5py.Dataset) else None
            )
            self._output.protect([], items)
            del file[path]

    def write(self, to: Destination, edges: Edges) -> None:
        group, output, path = self._group, self._output, projection_path(to.source.name, to.target.name)
        total = int(group.reduce(len(edges))[0])
        if not total:
            if to in self._stored:
                return
            self.check(to, edges)
        edges = self._named(to, edges)
        stored = self._stored.setdefault(to, Stored({}))
        if not stored.ready or any(stored.fields[name].dtype != dtype for name, dtype in self._types.items()):
            output.on_root(lambda file: self._prepare(file, to, total))
        recode = self._update_fields(stored, path, fields_of(edges))
        sources = f"{path}/{EDGES}/{SOURCE_INDEX}"
        output.resize(
            dict.fromkeys([sources, *(f"{path}/{name}" for name in self._types)], stored.n_edges + total)
        )
        rows: list[Runs] = []
        with track(f"Writing {to.name}", total) as advance:
            for position, piece in sorted_pieces(group, edges, "target", output.writers):
                with group.agreed():
                    columns = {sources: _relative(piece.source, to.source.start)}
                    for name, values in columns_of(piece).items():
                        values = recode[name][values] if name in recode else values
                        columns[f"{path}/{name}"] = values.astype(self._types[name], copy=False)
                    runs = end(piece, "target")
                    assert isinstance(runs, Runs)
                    rows.append(runs)
                output.write(stored.n_edges + position, columns)
                advance(len(piece) * len(output.writers))
        self._write_index(to, rows)

    def _update_fields(self, stored: Stored, path: str, given: Mapping[str, Field]) -> dict[str, Array]:
        """Note the types and labels of this write. Returns the stored code of each given text code."""
        if not stored.n_edges:
            stored.fields = {
                name: replace(f, labels=None if f.labels is None else f.labels[:0])
                for name, f in given.items()
            }
            stored.narrowed = {
                name for name, f in given.items() if f.dtype.kind in "iu" and f.dtype.itemsize == 8
            }
        recode = {}
        for name, dtype in self._types.items():
            labels, more = stored.fields[name].labels, given[name].labels
            if labels is not None and more is not None:
                labels, recode[name] = merge_labels(labels, more)
                self._new_labels[_extension.labels_path(path, name)] = labels
            stored.fields[name] = Field(dtype, labels=labels)
        stored.ready = True
        return recode

    def _write_index(self, to: Destination, rows: list[Runs]) -> None:
        """Collective. Add this rank's rows, which follow those of lower ranks."""
        group, stored = self._group, self._stored[to]
        index = f"{projection_path(to.source.name, to.target.name)}/{EDGES}"
        with group.agreed():
            targets = np.concatenate([np.empty(0, np.int64), *(runs.keys for runs in rows)]) - to.target.start
            offsets = offsets_of(np.concatenate([np.empty(0, np.int64), *(runs.counts for runs in rows)]))
            block_index, block_rows = encode(targets, offsets)
        (edge, n_edges), (row, n_rows), (block, n_blocks) = map(
            group.stack, (offsets[-1], len(targets), len(block_index))
        )
        edge, row, block = edge + stored.n_edges, row + stored.n_rows, block + stored.n_blocks
        stored.n_edges, stored.n_rows, stored.n_blocks = (
            stored.n_edges + n_edges,
            stored.n_rows + n_rows,
            stored.n_blocks + n_blocks,
        )
        row_pointer, block_pointer = offsets[:-1] + edge, block_rows + row
        if group.rank == self._output.writers[-1]:
            # neuroh5 drops the last row unless the last block pointer is one past the number of rows.
            row_pointer, block_pointer = (
                np.append(row_pointer, stored.n_edges),
                np.append(block_pointer, stored.n_rows + 1),
            )
        parts = {
            BLOCK_INDEX: (block, block_index, stored.n_blocks),
            BLOCK_POINTER: (block, block_pointer, stored.n_blocks + 1),
            ROW_POINTER: (row, row_pointer, stored.n_rows + 1),
        }
        self._output.resize({f"{index}/{name}": length for name, (_, _, length) in parts.items()})
        for name, (start, values, _) in parts.items():
            self._output.write(start, {f"{index}/{name}": values.astype(_INDEX_TYPES[name])})

    def commit(self) -> None:
        def store_labels(file: Any) -> None:
            for path, labels in self._new_labels.items():
                self._remove(file, path)
                _extension.store_texts(file, path, labels)

        if self._new_labels:
            self._output.on_root(store_labels)
        self._output.commit()

    def discard(self) -> None:
        self._output.discard()


def _relative(ids: Array, start: int) -> Array:
    if ids.dtype == np.uint32 and not start:
        return ids
    return (
        np.subtract(ids, start, out=np.empty(len(ids), np.uint32), casting="unsafe")
        if len(ids)
        else ids.astype(np.uint32)
    )


def _holds(dataset: Any, dtype: DType, rounding: bool) -> bool:
    step = 1 << 22
    return all(
        first_change(dataset[at : at + step], dtype, rounding=rounding) is None
        for at in range(0, len(dataset), step)
    )


def _rewrite(file: Any, path: str, dtype: DType, chunk_rows: int, compression: int) -> None:
    """Replace a dataset by one that can grow and has the given type."""
    old, step = file[path], 1 << 22
    new = create_column(file, f"{path} (new)", dtype, chunk_rows, compression)
    new.resize(old.shape)
    for at in range(0, len(old), step):
        transfer(new, at, old[at : at + step].astype(dtype), writing=True, collective=False)
    del file[path]
    file.move(new.name, path)
