"""Fitting attributes into the seven types that neuroh5 reads, none of which has 64 bits."""

from typing import Any

import numpy as np

from neurograph._errors import LossError
from neurograph._native import _dbs
from neurograph._native.arrays import Array
from neurograph._native.machine import threads
from neurograph.model._attributes import Field
from neurograph.parallel._group import Group

DType = np.dtype[Any]
_F32, _I32, _U32 = np.dtype(np.float32), np.dtype(np.int32), np.dtype(np.uint32)
_STEP = 1 << 18


def first_change(values: Array, dtype: DType, decimal: bool = False, rounding: bool = False) -> Any:
    """The first value that the type cannot hold, or None. Rounding never permits an overflow."""
    if values.dtype == dtype or values.dtype.kind == "b":
        return None
    for start in range(0, len(values), _STEP):
        part = values[start : start + _STEP]
        if dtype.kind == "f" and decimal and not rounding and part.dtype == np.float64 and dtype == _F32:
            at = _dbs.first_changed_digits(part, threads())
            if at >= 0:
                return part[at]
            continue
        with np.errstate(all="ignore"):
            if dtype.kind != "f":
                least, most = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
                if part.dtype.kind == "f":
                    wide = part.astype(np.promote_types(part.dtype, np.float64))
                    changed = (wide != np.trunc(wide)) | (wide < least) | (wide >= most + 1)
                else:
                    changed = (part < least) | (part > most)
            elif rounding:
                changed = np.isinf(part.astype(dtype)) & np.isfinite(part)
            else:
                narrow = part.astype(dtype)
                changed = (narrow.astype(part.dtype) != part) & (part == part)
                if part.dtype.kind != "f":  # Where casting back saturates, it would hide a rounding.
                    changed |= narrow >= float(np.iinfo(part.dtype).max + 1)
        if changed.any():
            return part[changed.argmax()]
    return None


def candidates(given: DType) -> list[DType]:
    """The types in which a new attribute could be stored, the most fitting first."""
    if given.kind == "b":
        return [np.dtype(np.uint8)]
    if given.kind == "f":
        return [_F32]
    return [given] if given.itemsize <= 4 else [_I32, _U32] if given.kind == "i" else [_U32]


def choose(
    group: Group, values: Array, field: Field, options: list[DType], rounding: bool, what: str
) -> DType:
    """Collective. The first of the types that holds all ranks' values."""
    if options[0] == field.dtype:
        return field.dtype
    for dtype in options:
        with group.agreed():
            lost = first_change(values, dtype, field.decimal, rounding)
        if not group.reduce(lost is not None)[0]:
            return dtype
    with group.agreed():
        if lost is not None:
            advice = "store it in another format, or leave it out with drop= (--drop)"
            if not rounding:
                advice = "to round it to float32, pass allow_rounding=True (--allow-rounding)"
            raise LossError(
                f"{what} has the value {lost}, which NeuroH5 cannot hold as "
                f"{' or '.join(map(str, options))}; {advice}"
            )
    raise AssertionError("some rank has raised")
