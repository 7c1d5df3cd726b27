"""Reads delimited text: an edge list, or an adjacency matrix."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neurograph._errors import ArgumentError, FormatError
from neurograph._native.arrays import Array, Index, Ranges
from neurograph._progress import track
from neurograph.formats._text import MISSING, TextFile, option, shown
from neurograph.formats.tables._arrow import among, arrow_field, string, strings, to_numpy
from neurograph.formats.tables._batch import Batch
from neurograph.formats.tables._collect import Source, collect
from neurograph.formats.tables._dialect import Dialect, sniff
from neurograph.formats.tables._entries import Entries, labelled_table, positional_table
from neurograph.formats.tables._headings import Roles, assign_roles
from neurograph.formats.tables._nodes import Nodes
from neurograph.formats.tables._numbers import LongIntegerError, NumberReader
from neurograph.formats.tables._options import TableOptions, refuse_others
from neurograph.formats.tables._spill import Arena, NumberTypes, Spill
from neurograph.formats.tables._split import Rows, read_rows
from neurograph.formats.tables._table import CELLS, Table
from neurograph.model._population import Population

_OPTIONS = ("delimiter", "header", "encoding", "decimal", "layout", "ids", "populations")
_TOO_LONG = "the matrix has integers beyond 2^53, and no type of number holds all its entries exactly"
_TOTALS = ("total", "totals", "grand total", "sum", "all")


def scan(path: Path, options: TableOptions, arena: Arena) -> Table:
    """Read a text table."""
    file = TextFile(path, options.encoding)
    dialect = sniff(file, options)
    numbers = NumberReader(path, dialect.delimiter, options.decimal)
    if dialect.matrix:
        refuse_others(options, path, "a matrix", *_OPTIONS, "transpose")
        return _matrix(file, dialect, numbers, options, arena)
    refuse_others(options, path, "an edge list", *_OPTIONS, "source_column", "target_column", "text_columns")
    roles = assign_roles(path, dialect.names, options, dialect.header, matrix=options.layout is None)
    text = roles.text | {name for name, column in roles.attributes.items() if column in dialect.exact}
    fields = {
        name: arrow_field(pa.large_string() if name in text else pa.int64())
        for name in roles.attributes
        if name not in roles.unnamed
    }
    batches = partial(_batches, file, dialect, roles)
    return collect(
        Source(path, batches, fields, text, roles.unnamed, numbers, None, dialect.warnings), options, arena
    )


def _body(file: TextFile, dialect: Dialect) -> Iterator[Rows]:
    """The rows of data, each with enough cells."""
    skip, width, warned = dialect.skip, len(dialect.names), False
    with track(f"Reading {file.path.name}", file.path.stat().st_size) as advance:
        for rows in read_rows(file, dialect.delimiter, advance):
            rows, skip = rows[skip:], max(skip - len(rows), 0)
            if (comments := rows.comments()).any():
                alike = rows[comments & ~rows.misfits(width)]
                first = alike.take(alike.first)[0]
                named = to_numpy(pc.match_substring_regex(first, r"^[#%][^\s#%]"))
                if named.any() and not warned:
                    warned, row = True, int(named.argmax())
                    dialect.warnings.append(
                        f"{file.path}, line {alike.line(row)}: skipped as a comment; "
                        f"if {shown(first[row].as_py())} is a cell, put it in quotes"
                    )
                rows = rows[~comments]
            if (misfits := rows.misfits(width)).any():
                row = int(misfits.argmax())
                raise file.error(
                    rows.line(row),
                    f"the row starting {shown(rows.raw(row)[0].as_py())} has {rows.widths[row]} "
                    f"cell{'s' * int(rows.widths[row] > 1)}, but the table has {width} columns",
                )
            if len(rows):
                yield rows


def _batches(file: TextFile, dialect: Dialect, roles: Roles) -> Iterator[Batch]:
    exact_ends = roles.ends["source"] in dialect.exact or roles.ends["target"] in dialect.exact
    for rows in _body(file, dialect):
        batch = _batch(rows, dialect, roles, exact_ends)
        if dialect.header:  # Files that were joined end to end repeat it.
            repeated = np.ones(len(rows), bool)
            for side, column in roles.ends.items():
                if repeated.any():
                    repeated &= to_numpy(pc.equal(batch.ends[side], string(dialect.names[column])))
            if repeated.any() and not (exact_ends and batch.quoted["target"][repeated].all()):
                batch = _batch(rows[~repeated], dialect, roles, exact_ends)
        yield batch


def _batch(rows: Rows, dialect: Dialect, roles: Roles, exact_ends: bool) -> Batch:
    ends = {side: rows.take(rows.first + column, exact_ends) for side, column in roles.ends.items()}
    attributes = {}
    for name, column in roles.attributes.items():
        cells, quoted = rows.take(rows.first + column, column in dialect.exact)
        if not quoted.all() and (column in dialect.exact or (name in roles.text and roles.keys)):
            absent = among(cells, ("", "NA") if column in dialect.exact else ("",)) & ~quoted
            cells = pc.if_else(absent, pa.scalar(None, cells.type), cells)
        attributes[name] = cells
    return Batch(
        {side: cells for side, (cells, _) in ends.items()},
        attributes,
        lambda row: f"line {rows.line(row)}",
        [rows.take(rows.first + column, exact=True)[0] for column in roles.keys],
        {side: quoted for side, (_, quoted) in ends.items()} if exact_ends else {},
    )


def _matrix(
    file: TextFile, dialect: Dialect, numbers: NumberReader, options: TableOptions, arena: Arena
) -> Table:
    margin = int(dialect.header)
    n_rows, n_columns = 0, len(dialect.names) - margin
    labels: list[str] = []
    positions, weights, types = Spill(arena), Spill(arena), NumberTypes()
    for rows in _body(file, dialect):
        if margin:
            labels += rows.take(rows.first, bool(dialect.exact))[0].to_pylist()
        values = _entries(file, rows, margin, n_columns, numbers)
        filled = np.flatnonzero((values != 0) & (values == values))
        positions.append(filled + n_rows * n_columns)
        weights.append(values[filled])
        types.add(values)
        n_rows += len(rows)
    dtype = types.common()
    if dtype is None:
        raise FormatError(f"{file.path}: {_TOO_LONG}")
    warnings = numbers.finish(set())

    def entries() -> Iterator[tuple[Index, Index, Array]]:
        for ranges in Ranges.span(0, sum(piece.count for piece in weights.pieces)).split(1 << 20):
            row, column = np.divmod(positions.read(ranges, np.dtype(np.int64)), n_columns)
            yield row, column, weights.read(ranges, dtype)

    matrix = Entries(file.path, (n_rows, n_columns), dtype, entries, decimal=dtype.kind == "f")
    if margin:
        table = _labelled(matrix, labels, dialect, options, arena)
    else:
        table = positional_table(matrix, options, arena)
    table.summary.warnings += dialect.warnings + warnings
    return table


def _entries(file: TextFile, rows: Rows, margin: int, n_columns: int, numbers: NumberReader) -> Array:
    """The entries of some rows, end to end."""
    cells, _ = rows.take((rows.first[:, None] + np.arange(margin, margin + n_columns)).ravel())

    def place(cell: int) -> str:
        return f"line {rows.line(cell // n_columns)}"

    try:
        # A gap is no edge, like a zero, and must not turn the counts around it into floats.
        gaps = among(cells, MISSING)
        values = numbers.read(pc.if_else(gaps, string("0"), cells) if gaps.any() else cells, "entries", place)
    except LongIntegerError:
        raise FormatError(f"{file.path}: {_TOO_LONG}") from None
    if values is None:
        cell = numbers.first_word(cells)
        text = cells[cell].as_py()
        hint = f"; for decimal commas give {option('decimal', ',')}" if "," in text else ""
        raise FormatError(
            f"{file.path}, {place(cell)}: {shown(text)} in column {cell % n_columns + margin + 1} "
            f"of the matrix is not a plain number{hint}"
        )
    return values


def _labelled(
    matrix: Entries, rows: list[str], dialect: Dialect, options: TableOptions, arena: Arena
) -> Table:
    path, columns = matrix.path, dialect.names[1:]
    for kind, labels in (("row", rows), ("column", columns)):
        if "" in labels:
            raise FormatError(f"{path}: {kind} {labels.index('') + 1} of the matrix has no label")
    if not columns:
        raise FormatError(f"{path}: the matrix has no columns; check {option('delimiter')}")

    def find(label: str) -> str:
        return str(path)

    nodes = Nodes(path, arena, options.ids or ("names" if dialect.exact else None), None, None)
    nodes.exact = bool(dialect.exact)
    spill = nodes.new_column()
    nodes.add(spill, strings(rows + columns), "label", lambda label: "the labels of the matrix")
    warnings = nodes.settle(find, in_order=True)
    for label in () if dialect.exact else {*rows[-1:], columns[-1]}:
        if label.casefold() in _TOTALS:
            warnings.append(
                f"{path}: {label!r} is read as a cell; if it holds sums, remove it from the matrix"
            )
    if nodes.names is None:
        everything = Population(CELLS, 0, nodes.high + 1)
        populations = list(options.populations or [everything])
    else:
        everything, *others = populations = list(
            options.populations or [Population(CELLS, 0, len(nodes.names))]
        )
        if others:
            raise ArgumentError(f"{path}: names do not tell which of {option('populations')} a cell is in")
    nodes.number_from(everything, find)
    ids = spill.read(Ranges.span(0, len(rows) + len(columns)), np.dtype(np.int64))
    row_ids, column_ids = ids[: len(rows)], ids[len(rows) :]
    for kind, labels, some in (("rows", rows, row_ids), ("columns", columns, column_ids)):
        _, first, counts = np.unique(some, return_index=True, return_counts=True)
        if (counts > 1).any():
            raise FormatError(
                f"{path}: two {kind} of the matrix are labelled {shown(labels[first[counts.argmax()]])}"
            )
    table = labelled_table(matrix, row_ids, column_ids, populations, options, arena)
    if nodes.names is not None:
        table.summary.catalog.cell_names[everything.name] = nodes.names
    table.summary.warnings += warnings
    return table
