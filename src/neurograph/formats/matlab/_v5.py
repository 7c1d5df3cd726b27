"""Versions 5 to 7, which SciPy reads. It trusts the tags of a file, so they are checked first."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from neurograph._extras import require
from neurograph.formats._sparse import check_pointers
from neurograph.formats.matlab._variable import DEEPEST, Variable, an_object

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800
# How many elements of data follow the flags of an array. Other classes are numbers: shape, name and values.
_N_DATA = {_CELL: 2, _STRUCT: 4, _OBJECT: 5, _SPARSE: 5, _FUNCTION: 2, _OPAQUE: 3}


def variables(path: Path) -> Iterator[Variable]:
    """All variables, loaded. Raises ValueError and others if the file is damaged."""
    loadmat = require("scipy.io", "scipy", f"reading {path}").loadmat
    content = memoryview(path.read_bytes())
    header = bytes(content[:128])
    order = "<" if header.endswith(b"IM") else ">"
    for kind, body in _elements(content[128:], order):
        if kind == _COMPRESSED:
            kind, body = _inflated(body, order)
        if kind != _MATRIX:
            raise ValueError("a variable has an unknown type")
        matlab_class, data = _check(body, order, 0)
        name = bytes(data[matlab_class != _OPAQUE]).decode("latin-1") if data else ""
        if matlab_class in (_OBJECT, _FUNCTION, _OPAQUE):
            yield an_object(name, bytes(data[2]).decode("latin-1") if len(data) > 2 else "")
        elif name:  # What has none holds the insides of the objects.
            one = io.BytesIO(b"".join([header, struct.pack(order + "II", kind, len(body)), body]))
            # With `mat_dtype`, SciPy only warns as it drops an imaginary part.
            with warnings.catch_warnings(action="ignore"):
                value = loadmat(one, mat_dtype=not _has_complex(body, order))[name]
            yield from _described(name, value)


def _inflated(packed: memoryview, order: str) -> tuple[int, memoryview]:
    stream = zlib.decompressobj()
    kind, size = struct.unpack(order + "II", stream.decompress(packed, 8))
    body = stream.decompress(stream.unconsumed_tail, size + 8)
    if len(body) < size or not stream.eof:
        raise ValueError("a compressed variable does not have its stated size")
    return kind, memoryview(body)[:size]


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each element."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # Up to four bytes share the room of the tag.
            kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            limit = at
        else:
            start, limit = at + 8, len(data)
            at = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > limit:
            raise ValueError("it is cut short")
        yield kind, data[start : start + size]


def _flags(body: memoryview, order: str) -> int:
    kind, size, flags = struct.unpack_from(order + "III", body)
    if (kind, size) != (6, 8):
        raise ValueError("an array has no flags")
    return int(flags)


def _check(body: memoryview, order: str, depth: int) -> tuple[int, list[memoryview]]:
    """The class of an array and its elements of data, having made sure that it has what its class needs."""
    if not len(body):
        return 0, []
    if depth > 2 * DEEPEST:
        raise ValueError(f"it is nested more than {2 * DEEPEST} levels deep")
    flags = _flags(body, order)
    matlab_class, parts = flags & 0xFF, list(_elements(body[16:], order))
    n_data = _N_DATA.get(matlab_class, 3) + bool(flags & _COMPLEX and _SPARSE <= matlab_class < _FUNCTION)
    data, arrays = [part for _, part in parts[:n_data]], parts[n_data:]
    if len(data) < n_data or any(kind not in _DATA_TYPES for kind, _ in parts[:n_data]):
        raise ValueError("an array lacks its data")
    n_arrays = int(matlab_class in (_FUNCTION, _OPAQUE))
    if matlab_class != _OPAQUE:
        shape = np.frombuffer(data[0], order + "i4").tolist()
        count = math.prod(shape)
        if matlab_class in (_STRUCT, _OBJECT):
            n_arrays = count * (len(data[-1]) // max(1, struct.unpack(order + "i", data[-2])[0]))
        n_arrays = count if matlab_class == _CELL else n_arrays
        if len(shape) < 2 or min(shape) < 0 or (matlab_class != _SPARSE and count > len(body)):
            raise ValueError("an array is larger than its data")
    if len(arrays) != n_arrays or any(kind != _MATRIX for kind, _ in arrays):
        raise ValueError("an array does not have its stated size")
    for _, inner in arrays:
        _check(inner, order, depth + 1)
    return matlab_class, data


def _has_complex(body: memoryview, order: str) -> bool:
    return bool(len(body)) and (
        bool(_flags(body, order) & _COMPLEX)
        or any(kind == _MATRIX and _has_complex(inner, order) for kind, inner in _elements(body[16:], order))
    )


def _described(name: str, value: Any) -> Iterator[Variable]:
    if hasattr(value, "tocsc"):
        matrix = value.tocsc()
        check_pointers(matrix)
        real = matrix.dtype.kind != "c"
        yield Variable(name, "sparse", matrix.shape, lambda: matrix) if real else _complex(name)
    elif type(value) is not np.ndarray:
        yield an_object(name, "")
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _described(f"{name}.{field}", value[field].item())
    elif value.dtype.names:  # An array of structs is a table, with a column for each field.
        for field in value.dtype.names:
            yield _cells(f"{name}.{field}", value[field])
    elif value.dtype.kind in "OU":
        yield _cells(name, value.reshape(-1, 1) if value.dtype.kind == "U" else value)
    elif value.dtype.kind in "biuf":
        native = value.astype(value.dtype.newbyteorder("="), copy=False)
        yield Variable(name, "dense", native.shape, lambda: native)
    else:
        yield _complex(name)


def _complex(name: str) -> Variable:
    return Variable(name, "other", what="an array of complex numbers")


def _cells(name: str, value: Any) -> Variable:
    def item(cell: Any) -> Any:
        if not isinstance(cell, np.ndarray | np.generic) or cell.size > 1 or cell.dtype.kind not in "Ubiuf":
            return ...
        return cell.item() if cell.size else None

    def load() -> Any:
        return np.array([item(cell) for cell in value.flat], object).reshape(value.shape)

    return Variable(name, "cell", value.shape, load)
