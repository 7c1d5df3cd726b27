"""The flags that describe an atlas."""

import argparse
import math
import re
from pathlib import Path
from typing import Any

from neurograph._errors import FormatError
from neurograph._extras import require
from neurograph.cli._voxel_shared import given, refuse
from neurograph.formats._text import Block, TextFile, count_lines, shown
from neurograph.voxel import Atlas, Ontology

FILES = ("atlas", "points", "ontology", "template", "hemisphere_volume")
_LABEL_COLUMNS = ("region", "structure_id", "acronym", "label")
_SPREADSHEET_ERROR = re.compile(rb"^#(?:N/A|[A-Z/0]+[!?])", re.MULTILINE)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the atlas")
    one = group.add_mutually_exclusive_group(required=True).add_argument
    one("--atlas", metavar="FILE", help="a volume of region ids (NRRD, NIfTI...), or a BrainGlobe folder")
    one("--points", metavar="CSV", help="instead of a grid: a table of x, y, z in RAS mm, and perhaps region")
    add = group.add_argument
    add("--ontology", metavar="FILE", help="the names and the hierarchy of the regions")
    add("--atlas-encoding", metavar="NAME", help="of the ontology and the points, such as latin-1")
    add("--template", metavar="FILE", help="an image of the anatomy, for pictures")
    add(
        "--hemisphere-volume",
        metavar="FILE",
        help="1 on the left and 2 on the right; by default, by position",
    )
    add("--orientation", metavar="CODE", help="where the axes point, such as PIR or RAS; or header")
    add("--unknown-labels", choices=("error", "keep", "drop"), help="what to do with ids not in the ontology")
    add(
        "--by-index",
        action=argparse.BooleanOptionalAction,
        help="the volume holds row numbers of the ontology",
    )


def load(args: argparse.Namespace) -> Atlas:
    """Not collective."""
    try:
        return _load(args)
    except FormatError as error:  # The usual flag is that of the matrix here.
        raise FormatError(str(error).replace("(--encoding", "(--atlas-encoding")) from None


def _load(args: argparse.Namespace) -> Atlas:
    options = given(args, ("template", "unknown_labels")) | {"hemispheres": args.hemisphere_volume}
    if args.points is None:
        options |= given(args, ("orientation", "by_index"))
        return Atlas.load(args.atlas, args.ontology, encoding=args.atlas_encoding, **options)
    refuse(args, ("orientation", "by_index"), "applies to --atlas, not to --points")
    tree = None if args.ontology is None else Ontology.load(args.ontology, args.atlas_encoding)
    return Atlas.from_points(*_read_points(Path(args.points), args.atlas_encoding), tree, **options)


def _read_points(path: Path, encoding: str | None) -> tuple[list[list[float]], list[Any] | None]:
    require("pyarrow", "voxel", f"reading {path}")
    from neurograph.voxel._label_table import rows_below_header

    file = TextFile(path, encoding)
    text = Block(1, b"".join(block.text for block in file.blocks(1 << 20)) + b"\n")
    if error := _SPREADSHEET_ERROR.search(text.text):  # It would pass for a comment, and the point be lost.
        line = 1 + count_lines(text.text[: error.start()])
        raise file.error(line, f"{shown(error[0].decode())} is a spreadsheet's error; correct the cell")
    table = rows_below_header(file, text, lambda cells: set(map(str.lower, cells)) >= set("xyz"))
    if table is None or not table[1]:
        raise FormatError(f"{path}: found no header with the columns x, y and z, or no rows below it")
    header, rows = [name.lower() for name in table[0]], table[1]
    label = next((name for name in _LABEL_COLUMNS if name in header), None)
    for name in ("x", "y", "z", label):
        if name and header.count(name) > 1:
            raise FormatError(f"{path}: two columns are called {name!r}; remove or rename one")

    def coordinate(line: int, cell: str) -> float:
        try:
            value = float(cell.replace("\N{MINUS SIGN}", "-").replace("_", "?"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise file.error(line, f"{shown(cell)} is no coordinate; write millimetres with a decimal point")
        return value

    points = [[coordinate(line, cells[header.index(axis)]) for axis in "xyz"] for line, cells in rows]
    if label is None:
        return points, None
    labels = [" ".join(cells[header.index(label)].split()) for _, cells in rows]
    for (line, _), cell in zip(rows, labels, strict=True):
        if not cell:
            raise file.error(line, f"the {label} is missing; name one for every point")
    return points, [int(cell) for cell in labels] if all(map(str.isdecimal, labels)) else labels
