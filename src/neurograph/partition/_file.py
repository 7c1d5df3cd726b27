"""The file that holds a partition. docs/file-layouts.md describes its layout."""

import json
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from neurograph._errors import FormatError, NeurographError, file_error
from neurograph._native.arrays import Array
from neurograph.formats._new_files import new_file
from neurograph.parallel._group import Group
from neurograph.parallel._hdf5 import damage_in, is_hdf5, open_file
from neurograph.parallel._space import new_hdf5
from neurograph.parallel._whole import read_all

_FORMAT, _VERSION = "neurograph partition", 1


def _checksum(description: Array, owner: Array) -> int:
    return zlib.crc32(owner.data, zlib.crc32(description.data))


def write_partition(
    path: Path, group: Group, overwrite: bool, description: dict[str, Any], owner: Array
) -> None:
    """Collective. Rank 0 writes."""

    def write() -> None:
        text, parts = np.frombuffer(json.dumps(description).encode(), np.uint8), owner.astype("<u4")
        try:
            with new_file(path, overwrite) as scratch, new_hdf5(scratch) as (file, make_room):
                make_room(text.nbytes + parts.nbytes)
                file.attrs["format"], file.attrs["version"] = np.bytes_(_FORMAT), _VERSION
                file.attrs["crc32"] = np.uint32(_checksum(text, parts))
                file["description"], file["part"] = text, parts
        except NeurographError:
            raise
        except (OSError, RuntimeError) as error:
            raise file_error(path, "write", error) from None

    group.on_root(write)


def read_partition(path: Path) -> tuple[Any, Array]:
    """The description, and the part of each cell."""
    foreign = FormatError(f"{path} is not a partition that neurograph has saved")
    try:
        hdf5 = is_hdf5(path)
    except OSError as error:
        raise file_error(path, "read", error) from None
    if not hdf5:
        raise foreign
    with damage_in(str(path)), open_file(path) as file:
        if not isinstance(kind := file.attrs.get("format"), bytes) or kind != _FORMAT.encode():
            raise foreign
        if (version := file.attrs["version"]) != _VERSION:
            raise FormatError(
                f"{path} is a partition of version {version}, and this neurograph reads "
                f"{_VERSION}; upgrade it"
            )
        for name, dtype in (("description", "u1"), ("part", "<u4")):
            if not isinstance(item := file.get(name), h5py.Dataset) or (item.ndim, item.dtype) != (1, dtype):
                raise FormatError(f"{path}: /{name} is missing, or is not a list of {np.dtype(dtype)}")
        text, owner = read_all(file["description"]), read_all(file["part"])
        if _checksum(text, owner) != file.attrs["crc32"]:
            raise FormatError(f"{path}: the partition is damaged: its checksum does not match")
        return json.loads(text.tobytes()), owner
