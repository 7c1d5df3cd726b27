"""A sheet of an `.xlsx` workbook, as the text that a spreadsheet would export."""

import csv
import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neurograph._errors import FormatError, NeurographError, UnknownNameError, file_error, listing
from neurograph._extras import require
from neurograph._progress import Advance
from neurograph.formats._text import Block, TextFile, option


@dataclass(frozen=True)
class Sheet(TextFile):
    """Line n is row n of the sheet. The path ends with the sheet's name, for messages."""

    text: bytes = b""

    def blocks(self, size: int, advance: Advance | None = None) -> Iterator[Block]:
        yield Block(1, self.text)


def read_sheet(path: Path, name: str | None) -> Sheet:
    """The named sheet, or the only one."""
    openpyxl = require("openpyxl", "excel", f"reading {path}")
    text = io.StringIO()
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # Of styles and extensions, which play no part.
            open(path, "rb") as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            sheet = _choose({sheet.title: sheet for sheet in book.worksheets}, path, name)
            sheet.reset_dimensions()  # Some programs state them wrongly.
            rows = [[_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]
    except NeurographError:
        raise
    except OSError as error:
        raise file_error(path, "read", error) from None
    except Exception as error:  # Zip, XML and openpyxl raise errors of every kind on a damaged file.
        raise FormatError(f"{path}: not a readable .xlsx workbook: {error}") from None
    width = max(map(len, rows), default=0)
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return Sheet(Path(f"{path}, sheet {sheet.title!r}"), text=text.getvalue().encode() or b"\n")


def _text(cell: Any) -> str:
    return "" if cell is None else " ".join(str(cell).split())


def _choose(sheets: dict[str, Any], path: Path, name: str | None) -> Any:
    if name is None and len(sheets) != 1:
        raise FormatError(f"{path}: name the matrix with {option('sheet')}; the sheets are {listing(sheets)}")
    if name is not None and name not in sheets:
        raise UnknownNameError(f"{path}: there is no sheet {name!r}; the sheets are {listing(sheets)}")
    return next(iter(sheets.values())) if name is None else sheets[name]
