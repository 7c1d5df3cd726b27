"""A temporary file of arrays, for matrices that do not arrive row by row."""

import tempfile
from pathlib import Path
from typing import Any, Self

import numpy as np

from neurograph._errors import file_error
from neurograph._native.arrays import Array, as_bytes


class Scratch:
    """The file has no name, so it goes with the process however that ends."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._size = folder or tempfile.gettempdir(), 0
        try:
            self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
        except OSError as error:
            raise file_error(self._folder, "create a temporary file", error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def append(self, array: Array) -> int:
        """Write an array in C order, and give its offset."""
        start, rest = self._size, as_bytes(np.ascontiguousarray(array)).data
        self._size += len(rest)
        try:
            self._file.seek(start)
            while len(rest):
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise file_error(self._folder, "write a temporary file", error) from None
        return start

    def read(self, offset: int, dtype: Any, start: int, stop: int) -> Array:
        """Some items of the array at an offset."""
        result = np.empty(stop - start, dtype)
        rest = as_bytes(result).data
        try:
            self._file.seek(offset + start * result.itemsize)
            while len(rest):
                if not (count := self._file.readinto(rest)):
                    raise OSError("it was cut short")
                rest = rest[count:]
        except OSError as error:
            raise file_error(self._folder, "read a temporary file", error) from None
        return result
