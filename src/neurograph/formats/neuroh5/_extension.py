"""What NeuroH5 has no place for, kept in /neurograph, which neuroh5 ignores. See docs/file-layouts.md."""

from typing import Any

import h5py
import numpy as np

from neurograph._errors import FormatError
from neurograph._native.arrays import Array
from neurograph.formats._hdf5_text import read_texts, write_texts

GROUP = "neurograph"
_VERSION = 1


def check_version(file: Any, where: str) -> None:
    """Raise if a later release wrote the group in a form that this one would misread."""
    if GROUP in file:
        version = file[GROUP].attrs.get("version")
        if not isinstance(version, np.integer) or not 1 <= version <= _VERSION:
            raise FormatError(
                f"{where}: /{GROUP} has version {version}; this neurograph reads up to "
                f"{_VERSION}, so upgrade it"
            )


def names_path(population: str) -> str:
    """Where the cell names of a population lie."""
    return f"{GROUP}/Cell names/{population}"


def labels_path(projection: str, attribute: str) -> str:
    """Where the labels of a text attribute lie, given the projection's group."""
    return f"{GROUP}/{projection}/{attribute}"


def _require(file: Any) -> None:
    if GROUP not in file:
        file.create_group(GROUP).attrs["version"] = np.uint32(_VERSION)


def load_texts(file: Any, path: str, where: str) -> Array | None:
    """The list of texts at a path, if there is one."""
    return read_texts(file[path], where) if path in file else None


def store_texts(file: Any, path: str, texts: Array) -> None:
    """Store a list of texts, in place of any that was there."""
    _require(file)
    file.pop(path, None)
    write_texts(file.create_group(path), texts)


def load_name(file: Any, projection: str) -> str | None:
    """The name that a projection was given, if any."""
    group = file.get(f"{GROUP}/{projection}")
    return str(group.attrs["name"]) if isinstance(group, h5py.Group) and "name" in group.attrs else None


def store_name(file: Any, projection: str, name: str) -> None:
    """Record a projection's name."""
    _require(file)
    file.require_group(f"{GROUP}/{projection}").attrs["name"] = name
