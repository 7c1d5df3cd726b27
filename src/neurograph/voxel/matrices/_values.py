"""Values as the store holds them: float32, with nothing lost but the last digits."""

from collections.abc import Callable
from typing import Any

import numpy as np

from neurograph._errors import ArgumentError, ArgumentTypeError, FormatError, LossError
from neurograph._native.arrays import Array, Index
from neurograph.voxel._matrix import Rows


def check_kind(dtype: np.dtype[Any], where: str) -> None:
    """Raise unless the values are real numbers."""
    if dtype.kind == "c":
        raise ArgumentTypeError(f"{where}: the values are complex; take their real part or magnitude first")
    if dtype.kind not in "biuf":
        kind = "text" if dtype.kind in "SUT" else f"of type {dtype}"
        raise ArgumentTypeError(f"{where}: the values are {kind}; convert them to real numbers first")


def check_matrix(matrix: Any, where: str) -> tuple[int, int]:
    """The shape of an array, sparse matrix or dataset that can serve."""
    if len(matrix.shape or ()) != 2:
        raise ArgumentError(f"{where}: a matrix has two dimensions, but this has the shape {matrix.shape}")
    check_kind(matrix.dtype, where)
    return int(matrix.shape[0]), int(matrix.shape[1])


def numbers_in(given: Any, where: str) -> Array:
    """An array of real numbers, with NaN for those that are masked."""
    try:
        array: Array = np.asanyarray(given)
    except (ValueError, TypeError) as error:
        raise ArgumentTypeError(f"{where}: not an array of numbers: {error}") from None
    check_kind(array.dtype, where)
    if isinstance(array, np.ma.MaskedArray):
        return np.asarray(array.astype(np.promote_types(array.dtype, np.float32)).filled(np.nan))
    return np.asarray(array)


def single(values: Array, place: Callable[[int], str]) -> Array:
    """Contiguous float32, not copied if it is that already. `place` names a position in C order."""
    with np.errstate(over="ignore"):
        result = np.ascontiguousarray(values, np.float32)
    if values.dtype.kind == "f" and values.itemsize > 4 and np.isinf(result).any():
        lost = np.isinf(result) & np.isfinite(values)
        if lost.any():
            at = int(lost.argmax())
            raise LossError(
                f"{place(at)}: {values.flat[at]} is too large for float32, which a store holds; "
                "scale the matrix down"
            )
    return result


def dense_rows(ids: Index, values: Any, where: str) -> Rows:
    """Rows that have a value for every column."""
    array = numbers_in(values, where)
    width = array.shape[1]
    return Rows(ids, single(array, lambda at: f"{where}, row {ids[at // width]}, column {at % width}"))


def sparse_rows(ids: Index, offsets: Array, columns: Array, values: Array, width: int, where: str) -> Rows:
    """Compressed rows, checked. Columns of four bytes and float32 values are not copied."""
    offsets = np.ascontiguousarray(offsets, np.int64)
    if (
        offsets.shape != (len(ids) + 1,)
        or offsets[0] != 0
        or not columns.shape == values.shape == (offsets[-1],)
        or (offsets[1:] < offsets[:-1]).any()
    ):
        raise FormatError(
            f"{where}: the offsets of {len(ids)} rows must be {len(ids) + 1} numbers that ascend from 0 to "
            f"the number of entries; there are {offsets.size}, with {columns.size} columns and "
            f"{values.size} values"
        )
    if len(columns) and columns.dtype.kind not in "iu":
        raise ArgumentTypeError(f"{where}: column numbers must be integers, not {columns.dtype}")

    def row(at: int) -> str:
        return f"{where}, row {ids[offsets.searchsorted(at, 'right') - 1]}"

    # Seen as unsigned, a negative number is too large, so one pass finds both faults.
    unsigned = columns.view(np.uint32) if columns.dtype == np.int32 else columns
    if len(columns) and (unsigned.max() >= width or (unsigned.dtype.kind == "i" and unsigned.min() < 0)):
        at = int(((columns < 0) | (columns >= width)).argmax())
        raise ArgumentError(
            f"{row(at)}: there is no column {columns[at]}, as the columns are 0 to {width - 1}; "
            "check the column numbers, or give columns= (--columns) a map that has them all"
        )
    values = single(values, lambda at: f"{row(at)}, column {columns[at]}")
    return Rows(ids, values, offsets, np.ascontiguousarray(unsigned, np.uint32))
