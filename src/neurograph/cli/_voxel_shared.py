"""What the `voxel` actions have in common: opening a store, naming regions, and showing a profile."""

import argparse
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from neurograph import api
from neurograph._errors import ArgumentError, FormatError
from neurograph.cli import _options
from neurograph.cli._console import print_rows
from neurograph.parallel._group import Group
from neurograph.parallel._hdf5 import is_hdf5
from neurograph.voxel import Atlas, Profile, Region, VoxelProjection
from neurograph.voxel._picture import strongest

SIDES = ("left", "right", "both")
TOP = 15


@contextmanager
def open_store(path: str, comm: Any = None) -> Iterator[VoxelProjection]:
    """Collective if `comm` is given."""
    refusal = FormatError(f"{path} is not a voxel store; `neurograph voxel build` makes one")
    # Anything but HDF5 would be read as a table, at length, only to be refused.
    if Group(comm).on_root(lambda: os.path.isfile(path) and not is_hdf5(Path(path))):
        raise refusal
    with api.open(path, comm) as net:
        if net.format != "voxel" or not isinstance(store := net.projection(), VoxelProjection):
            raise refusal
        yield store


def given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of some flags that are on the command line. They must default to None."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def refuse(args: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    """A flag that would have no effect is an error."""
    for name in given(args, names):
        raise _options.UsageError(f"--{name.replace('_', '-')} {reason}")


def regions_named(atlas: Atlas, texts: Iterable[str]) -> list[Region]:
    """Each text is one region, whose name may hold commas, or else a list of them. A name that
    both sides share means both, as in `Atlas.region`.
    """
    try:
        lists = [[text] if text in atlas.ontology else _options.comma_list(text) or [text] for text in texts]
    except argparse.ArgumentTypeError as error:
        raise _options.UsageError(str(error)) from None
    places = atlas.ontology._indices([key for keys in lists for key in keys], pairs=True)
    return [atlas.ontology.regions[i] for i in dict.fromkeys(places)]


def add_region_choice(group: Any) -> None:
    """The flags that `chosen_regions` reads."""
    group.add_argument("--regions", action="append", metavar="NAMES", help="these regions, at any levels")
    group.add_argument("--within", action="append", metavar="NAMES", help="the summary regions within these")


def chosen_regions(args: argparse.Namespace, atlas: Atlas) -> list[Region] | None:
    """None if the choice is left to the library."""
    if args.regions is None and args.within is None:
        return None
    chosen = regions_named(atlas, args.regions or ())
    for region in regions_named(atlas, args.within or ()):
        if not (parts := atlas.summary_regions(region)):
            raise ArgumentError(
                f"no summary region lies within {region.acronym!r}; name it, or its parts, with --regions"
            )
        chosen += parts
    return list(dict.fromkeys(chosen))


def finite(value: float) -> float | None:
    """JSON has neither NaN nor infinity."""
    return float(value) if math.isfinite(value) else None


def described(atlas: Atlas, region: Region) -> dict[str, Any]:
    """A region in a report. Where both sides share an acronym, it has the side in front."""
    label = atlas.ontology._label(atlas.ontology._index(region))
    return {"id": region.id, "acronym": label, "name": region.name}


def ranked(atlas: Atlas, profile: Profile, args: argparse.Namespace) -> list[dict[str, Any]]:
    """The `--top` regions by magnitude. Without that flag, JSON and a list of `--regions` get all."""
    profile = profile.top(len(profile))
    everything = args.top is None and (args.json or (args.regions and not args.within))
    return [
        described(atlas, profile.regions[i])
        | {"voxels": int(profile.voxels[i]), "value": finite(profile.values[i])}
        for i in (range(len(profile)) if everything else strongest(profile, args.top or TOP))
    ]


def figure(value: float | None) -> str:
    """A value in a table."""
    if value is None:
        return "n/a"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"


def print_table(rows: Sequence[Sequence[str]], numeric: Iterable[int]) -> None:
    """Print a heading and rows, with some columns flush right."""
    widths = {column: max(len(row[column]) for row in rows) for column in numeric}
    print_rows([[cell.rjust(widths.get(at, 0)) for at, cell in enumerate(row)] for row in rows], indent=2)


def print_ranked(rows: list[dict[str, Any]], heading: str) -> None:
    """Print what `ranked` gives."""
    if not rows:
        print("  Zero in every region.")
        return
    cells = [(row["acronym"], figure(row["value"]), f"{row['voxels']:,}", row["name"]) for row in rows]
    print_table([("Region", heading.replace("_", " ").capitalize(), "Voxels", "Name"), *cells], (1, 2))
