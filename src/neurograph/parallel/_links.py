"""Parts of an HDF5 file that really lie in other files."""

import os
from collections.abc import Iterator
from typing import Any

import h5py

from neurograph._errors import FormatError

_MOST_SOFT_LINKS = 16
"""HDF5 follows no more in one path."""


def linked_file(file: Any, path: str) -> str | None:
    """The file to which an external link on the way to `path` leads, if there is one."""
    # A link is never followed, since that would open the other file for writing.
    here, names, detours = "/", path.split("/"), 0
    while names and detours <= _MOST_SOFT_LINKS:
        if (name := names.pop(0)) in ("", "."):
            continue
        link = group.get(name, getlink=True) if isinstance(group := file[here], h5py.Group) else None
        if link is None:
            break
        if isinstance(link, h5py.ExternalLink):
            return str(link.filename)
        if isinstance(link, h5py.SoftLink):
            here, detours = "/" if link.path.startswith("/") else here, detours + 1
            names[:0] = link.path.split("/")
        else:
            here = f"{here}{name}/"
    return None


def sources_of(dataset: Any) -> Iterator[Any]:
    """The sources of a virtual dataset, with None for a pattern that stands for any number of them. Raises if
    one is missing, since HDF5 would give the fill value for it.
    """
    home = os.path.abspath(dataset.file.filename)
    origin = os.path.dirname(home)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", origin).split(os.pathsep)
    folders = [*filter(None, prefixes), origin, "", os.path.dirname(os.path.realpath(home))]
    settings = dataset.id.get_create_plist()
    sources = range(settings.get_virtual_count())
    for name, inner in {
        (settings.get_virtual_filename(i), settings.get_virtual_dsetname(i)) for i in sources
    }:
        if "%" in name + inner:
            yield None
            continue
        # In the order in which HDF5 looks.
        short = os.path.basename(name) if os.path.isabs(name) else name
        places = [name] * os.path.isabs(name) + [os.path.join(folder, short) for folder in folders]
        if name == ".":
            if isinstance(source := dataset.file.get(inner), h5py.Dataset):
                yield source
                continue
        elif found := next(filter(os.path.isfile, places), None):
            with h5py.File(found, "r") as file:
                if isinstance(source := file.get(inner), h5py.Dataset):
                    yield source
                    continue
        raise FormatError(
            f"{dataset.file.filename}: {dataset.name} takes its values from {inner} in {name}, which is "
            "missing; put that file beside this one"
        )


def check_sources(dataset: Any) -> None:
    """Raise if the dataset is virtual, and lacks a source."""
    for _ in sources_of(dataset) if dataset.is_virtual else ():
        pass
