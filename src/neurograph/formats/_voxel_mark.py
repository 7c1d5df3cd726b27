"""How a voxel store is recognised. It is here so that opening other files need not import `voxel`."""

from typing import Any

MARK = "neurograph_voxel_version"


def is_voxel(file: Any) -> bool:
    """Whether an open HDF5 file is a voxel store."""
    return MARK in file.attrs
