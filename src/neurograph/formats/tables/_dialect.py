"""Works out from the first rows of a text table its titles, its header and its layout."""

import re
from dataclasses import dataclass, replace

import numpy as np

from neurograph._errors import FormatError
from neurograph.formats._rows import BLANKS, TITLE_ROWS, UNCLOSED, Row
from neurograph.formats._spelling import are_counting, is_number, is_word
from neurograph.formats._text import MISSING, TextFile, option, shown
from neurograph.formats.tables._headings import candidates, join_headings, side_of
from neurograph.formats.tables._margins import find_corner, without_margins
from neurograph.formats.tables._options import TableOptions
from neurograph.formats.tables._sample import find_delimiter, head_of, sample_of, usual_width
from neurograph.formats.tables._split import Rows, split
from neurograph.model._edges import SIDES


@dataclass(frozen=True)
class Dialect:
    """How one text table is laid out."""

    delimiter: str
    matrix: bool
    header: bool
    names: list[str]
    """One for each column; empty where the file gives none."""
    skip: int
    """The rows before the first row of data, comments among them."""
    exact: frozenset[int]
    """The columns that quotes in the header mark as exact text."""
    warnings: list[str]


def sniff(file: TextFile, options: TableOptions, margins: bool = True) -> tuple[TextFile, Dialect]:
    """The file, without the margins that a matrix may have, and its dialect as far as the options leave
    it open.
    """
    head, whole = head_of(file)
    delimiter = options.delimiter or find_delimiter(file, head)
    rows, rest = split(file, head, delimiter)
    sample = sample_of(rows, np.flatnonzero(~rows.comments()))
    if not sample:
        if rest is not None:
            raise file.error(rest.line, UNCLOSED)
        raise FormatError(f"{file.path}: the file has no rows, only comments or empty cells")
    whole = whole and sample[-1].index == np.flatnonzero(~rows.comments())[-1]
    sniffer = _Sniffer(file, options, delimiter, rows, whole)
    if (dialect := sniffer.by_usual_names(sample)) is not None:
        return file, dialect
    given = (options.source_column, options.target_column)
    margins = margins and options.layout != "edges" and options.header is not False and given == (None, None)
    if margins and (corner := find_corner(sample, delimiter, sure=options.layout == "matrix")):
        matrix = replace(options, delimiter=delimiter, layout="matrix", header=True)
        return sniff(without_margins(file, delimiter, corner), matrix, margins=False)
    return file, sniffer.by_cells(sample)


class _Sniffer:
    """Finds the header and the layout, given the delimiter."""

    def __init__(
        self, file: TextFile, options: TableOptions, delimiter: str, rows: Rows, whole: bool
    ) -> None:
        self.file, self.options, self.delimiter, self.rows, self.whole = file, options, delimiter, rows, whole
        self.warnings: list[str] = []

    def by_usual_names(self, sample: list[Row]) -> Dialect | None:
        """The dialect, if a header names both ends."""
        options = self.options
        if options.header is not False and options.layout != "matrix":
            for at, row in enumerate(sample[:TITLE_ROWS]):
                if self._names_ends(row.cells) and self._fits(row, sample[at + 1 :]):
                    # A matrix may have cells called "pre" and "post".
                    labels = {later.cells[0] for later in sample[at + 1 :]}
                    matrix = (
                        options.layout is None and not row.cells[0] and set() < labels <= set(row.cells[1:])
                    )
                    if not matrix and (joined := self._with_subheadings(row, sample[at + 1 : at + 2])):
                        return self._with_header(joined, sample[at + 2 :], matrix)
                    return self._with_header(row, sample[at + 1 :], matrix)
                if all(map(is_number, row.cells[:2])) and len(row.cells) > 1:
                    break
            if (comment := self._header_in_comment(sample)) is not None:
                return self._with_header(comment, sample, matrix=False)
        return None

    def by_cells(self, sample: list[Row]) -> Dialect:
        """The dialect, going by where the words and the numbers are."""
        options = self.options
        width, _ = usual_width(sample)
        if width < 2 and options.layout != "matrix":
            raise self._error(
                sample[0],
                f"{shown(sample[0].cells[0])} is a single column, so this is no edge list or matrix; "
                f"if the file has an unusual delimiter, give {option('delimiter')}",
            )
        start = next((at for at in range(len(sample)) if not self._is_title(sample, at, width)), 0)
        self._warn_of_titles(sample[:start])
        top, body = sample[start], sample[start + 1 :]
        columns_given = options.source_column is not None or options.target_column is not None
        if options.layout == "matrix":
            labelled = not all(map(is_number, top.cells[: top.filled])) or self._lacks_corner(top, body)
            if labelled if options.header is None else options.header:
                return self._with_header(top, body, matrix=True)
            return self._without_header(sample[start:], matrix=True)
        if options.layout is None and not columns_given and options.header is not False:
            if self._is_labelled_matrix(top, body):
                return self._with_header(top, body, matrix=True)
            if width > 5 and all(not is_word(cell) for row in body for cell in row.cells[1:]):
                self._refuse_if_matrix(top, body)
        if self._is_header(top, body) if options.header is None else options.header:
            return self._with_header(top, body, matrix=False)
        if options.layout is None and not columns_given:
            self._check_not_square(sample[start:], width)
        return self._without_header(sample[start:], matrix=False)

    def _error(self, row: Row, cause: str) -> FormatError:
        return self.file.error(self.rows.line(row.index), cause)

    def _names_ends(self, cells: list[str]) -> bool:
        if len(cells) > 1000:
            return False
        usual = {side_of(cell) for cell in cells}
        words = [cell for cell in cells if not is_number(cell)]
        return usual >= set(SIDES) or all(candidates(words, self.options, side) for side in SIDES)

    def _with_subheadings(self, top: Row, below: list[Row]) -> Row | None:
        """The header, if the next row is part of it."""
        ends = [column for side in SIDES for column in candidates(top.cells, self.options, side)]
        return join_headings(top, below[0], ends) if below else None

    def _fits(self, row: Row, body: list[Row]) -> bool:
        """False for a title such as "Edges from A to B" above a header, which blanks cut into cells too."""
        return (
            self.delimiter != BLANKS
            or not body
            or not (any(self._names_ends(later.cells) and later.cells != row.cells for later in body[:5]))
        )

    def _header_in_comment(self, sample: list[Row]) -> Row | None:
        """A header as NumPy's `savetxt` writes it: "# source target"."""
        for row in reversed(sample_of(self.rows, np.arange(sample[0].index)[-TITLE_ROWS:])):
            cells = [row.cells[0].lstrip("#% \t"), *row.cells[1:]]
            if self.delimiter == "\t" and len(cells) == 1:
                cells = cells[0].split()
            cells = cells[1:] if self.delimiter == BLANKS and not cells[0] else cells
            if self._names_ends(cells) and sample[0].filled <= len(cells) <= len(sample[0].cells):
                return Row(row.index, cells, [False] * len(cells))
        return None

    def _is_title(self, sample: list[Row], at: int, width: int) -> bool:
        row, body = sample[at], sample[at + 1 :]
        if not body or at >= TITLE_ROWS or is_number(row.cells[0]):
            return False
        if row.filled == 1:
            return width > 1 and not (width == 2 and self._lacks_corner(row, body))
        if row.filled <= width <= len(row.cells) or self._lacks_corner(row, body):
            return False
        # A row whose cells come again further down is data, however ragged.
        ends = {cell for later in body for cell in later.cells[:2]}
        return row.filled not in (body[0].filled, width - 1) and not ends & set(row.cells[:2])

    def _warn_of_titles(self, titles: list[Row]) -> None:
        for row in titles:
            if row.filled > 1:
                self.warnings.append(
                    f"{self.file.path}, line {self.rows.line(row.index)}: skipped "
                    f"{shown(self.delimiter.join(row.cells))} as a title"
                )

    def _lacks_corner(self, top: Row, body: list[Row]) -> bool:
        """Whether `top` labels the columns of a matrix, with nothing above the row labels."""
        labels = set(top.cells[: top.filled])
        return (
            bool(body)
            and all(len(row.cells) == len(top.cells) + 1 for row in body)
            and (self.options.layout == "matrix" or all(row.cells[0] in labels for row in body))
        )

    def _is_labelled_matrix(self, top: Row, body: list[Row]) -> bool:
        lacks_corner = self._lacks_corner(top, body)
        columns, labels = top.cells[not lacks_corner : top.filled], [row.cells[0] for row in body]
        if not lacks_corner and is_number(top.cells[0]):
            return False
        cells = [cell for row in body for cell in row.cells[1:] if not cell.startswith("#")]
        if not body or 10 * sum(map(is_word, cells)) > max(len(cells), 10 * (len(columns) > 2)):
            return False
        if set(labels) <= set(columns) and (len(columns) > 1 or not top.cells[0]):
            return not self.whole or 2 * len(labels) > len(columns) or not top.cells[0]
        # Beside an empty corner, pandas numbers the rows of an edge list from 0, and R from 1.
        counted = are_counting(labels)
        return (
            not top.cells[0]
            and (not counted or all(map(is_number, columns)))
            and not (counted and columns == [str(i) for i in range(len(columns))] and len(columns) <= 5)
        )

    def _refuse_if_matrix(self, top: Row, body: list[Row]) -> None:
        if body and all(map(is_word, top.cells[1 : top.filled])) and is_word(body[0].cells[0]):
            raise self._error(
                top,
                f"no column has a usual name for sources or targets; for a matrix give "
                f"{option('layout', 'matrix')}, else {option('source_column')} and {option('target_column')}",
            )

    def _check_not_square(self, sample: list[Row], width: int) -> None:
        square = len(sample) == width if self.whole else width > len(sample)
        if width < 3 or not square or any(is_word(cell) for row in sample for cell in row.cells):
            return
        choice = f"{option('layout', 'matrix')} or {option('layout', 'edges')}"
        if width > 5:
            raise self._error(sample[0], f"these numbers could be a matrix or an edge list; give {choice}")
        diagonal = {row.cell(i) for i, row in enumerate(sample)}
        values = {cell for row in sample for cell in row.cells}
        if any(all(re.fullmatch(r"[01]([.,]0*)?(e\+00)?", cell) for cell in s) for s in (diagonal, values)):
            self.warnings.append(
                f"{self.file.path}: read as an edge list, but could be a matrix; give {choice}"
            )

    def _is_header(self, top: Row, body: list[Row]) -> bool:
        """Whether a first row without the usual names is a header all the same."""
        given = (self.options.source_column, self.options.target_column)
        if any(side_of(cell) or (cell in given and is_word(cell)) for cell in top.cells):
            return True
        if not top.cells[0] and top.filled > 2:
            return True
        above_numbers = []
        for column, cell in enumerate(top.cells):
            below = [row.cell(column) for row in body if row.cell(column) not in MISSING]
            if cell not in MISSING and below and 2 * sum(map(is_number, below)) > len(below):
                above_numbers.append(is_word(cell))
        if above_numbers and all(above_numbers) and not any(map(is_number, top.cells[:2])):
            return True
        if not body or any(map(is_number, top.cells)):
            return False
        # All is text. It is data if it comes again, be it with other digits.
        seen = {re.sub("[0-9]+", "0", cell) for row in body for cell in row.cells if cell}
        if any(re.sub("[0-9]+", "0", cell) in seen for cell in top.cells):
            return False
        raise self._error(
            top,
            f"cannot tell whether {shown(', '.join(top.cells))} is a header or an edge; "
            "give header=True or header=False (--header, --no-header)",
        )

    def _with_header(self, top: Row, body: list[Row], matrix: bool) -> Dialect:
        names, quoted = top.cells, top.quoted
        if self._lacks_corner(top, body) if matrix else self._has_row_names(top, body):
            names, quoted = ["", *names], [all(quoted), *quoted]
        width = max(Row(0, names, quoted).filled, *(r.filled for r in body if r.filled <= len(names)), 0)
        exact: set[int] = set()
        if not all(quoted[:width]):
            exact = {i for i in range(width) if quoted[i] and self._is_marked(i, names[i], body, matrix)}
        if exact:
            cells, _ = self.rows.take(self.rows.first[top.index] + np.arange(len(top.cells)), exact=True)
            names = [""] * (len(names) - len(cells)) + cells.to_pylist()
        return Dialect(
            self.delimiter, matrix, True, names[:width], top.index + 1, frozenset(exact), self.warnings
        )

    def _is_marked(self, column: int, name: str, body: list[Row], matrix: bool) -> bool:
        """Whether a column's quoted name marks it as text, and is not just in need of the quotes."""
        if matrix:
            return all(row.quoted[0] for row in body)
        if name == "source":
            return True
        cells = [(row.cells[column], row.quoted[column]) for row in body if column < len(row.cells)]
        return self.options.decimal != "," and all(quoted or cell in ("", "NA") for cell, quoted in cells)

    def _has_row_names(self, top: Row, body: list[Row]) -> bool:
        """Whether each row starts with its number, which the header has no cell for, as from R."""
        labels = [row.cells[0] for row in body]
        if not body or any(len(row.cells) != len(top.cells) + 1 for row in body):
            return False
        if not all(label.isdigit() for label in labels) or len(set(labels)) < len(labels):
            return False
        if all(row.quoted[0] for row in body):
            return all(top.quoted) and any(row.cells[-1] for row in body)
        return self.delimiter == BLANKS and labels == [str(i) for i in range(len(labels))] and len(body) > 2

    def _without_header(self, sample: list[Row], matrix: bool) -> Dialect:
        usual, _ = usual_width(sample)
        width = usual if matrix and sample[0].filled == usual else max(min(r.filled, usual) for r in sample)
        return Dialect(
            self.delimiter, matrix, False, [""] * width, sample[0].index, frozenset(), self.warnings
        )
