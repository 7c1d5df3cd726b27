"""Ranges of rows from one HDF5 dataset, by the quickest way that its storage allows."""

import os
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from neurograph._errors import FileError, FormatError, file_error
from neurograph._native import _file, _ranges
from neurograph._native.arrays import Array, Ranges, as_bytes, offsets_of, row_bytes
from neurograph._native.machine import threads
from neurograph.parallel._chunks import ChunkMap, chunk_map, descriptor_of
from neurograph.parallel._hdf5 import collective_twin, damage_in, transfer

_DEFLATE, _SHUFFLE = h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE


class Column:
    """A numeric dataset whose first axis is rows.

    Uncompressed data is read at its file offset, deflated chunks are inflated on several threads, and
    everything else goes through HDF5.
    """

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self._stored = np.dtype(dataset.dtype.str)  # Without h5py's enum labels.
        self.dtype = self._stored.newbyteorder("=")
        self.shape: tuple[int, ...] = dataset.shape
        self._last_chunk: tuple[int, Array | None] = (-1, None)

    def __len__(self) -> int:
        return self.shape[0]

    @cached_property
    def place(self) -> str:
        """The file and the dataset, for a message."""
        return f"{os.fsdecode(h5py.h5f.get_name(self._dataset.id))}: {self._dataset.name}"

    @cached_property
    def _filters(self) -> tuple[int, ...]:
        settings = self._dataset.id.get_create_plist()
        return tuple(settings.get_filter(i)[0] for i in range(settings.get_nfilters()))

    @cached_property
    def _descriptor(self) -> int:
        return descriptor_of(self._dataset)

    @cached_property
    def _map(self) -> ChunkMap | None:
        """The chunks, if their bytes mean what NumPy takes them to mean."""
        stored = self._dataset.id.get_type()
        stored = stored.get_super() if isinstance(stored, h5py.h5t.TypeEnumID) else stored
        plain = stored == h5py.h5t.py_create(self._stored) or (
            stored.get_size() == 1 and stored.get_precision() == 8
        )
        if not plain or self._filters not in ((), (_DEFLATE,), (_SHUFFLE, _DEFLATE)):
            return None
        chunks = chunk_map(self._dataset)
        width = self.dtype.itemsize * int(np.prod(self.shape[1:]))
        if chunks is None or (not self._filters and (chunks.sizes != chunks.rows * width).any()):
            return None
        return chunks

    @property
    def direct(self) -> bool:
        """Whether rows are read at their file offsets, so that ranges in any order cost only their size."""
        with damage_in(self.place):
            return not self._filters and self._map is not None

    def read(self, ranges: Ranges | None = None) -> Array:
        """The given rows, which must exist; by default all."""
        if not self._dataset.id.valid:
            raise FileError("the file has been closed")
        ranges = Ranges.span(0, len(self)) if ranges is None else ranges
        out = np.empty((ranges.total, *self.shape[1:]), self._stored)
        with damage_in(self.place):
            if not self._filters and (twin := collective_twin(self._dataset)) is not None:
                transfer(twin, int(ranges.starts[:1].sum()), out, writing=False, collective=True)
            elif out.size:
                self._read_alone(ranges, out)
        return out if self._stored.isnative else out.byteswap(inplace=True).view(self.dtype)

    def _read_alone(self, ranges: Ranges, out: Array) -> None:
        chunks = self._map
        if chunks is None:
            rows = (self._dataset.chunks or (1,))[0]
            self._read_blocks(ranges, out, rows * max(1, 16384 // rows), self._through_hdf5, 1)
        elif self._filters:
            self._read_blocks(ranges, out, chunks.rows, self._inflate, threads())
        else:
            status = _file.read_rows(
                self._descriptor,
                chunks.addresses,
                chunks.rows,
                row_bytes(out),
                ranges.starts,
                ranges.counts,
                as_bytes(out),
                threads(),
            )
            if status < 0:
                raise FormatError(f"{self.place}: the file ends before this data; it is truncated")
            if status:
                raise file_error(self.place, "read", OSError(status, os.strerror(status)))

    def _read_blocks(
        self, ranges: Ranges, out: Array, rows: int, load: Callable[[int, int], Array], workers: int
    ) -> None:
        """Load each block of `rows` rows that the ranges touch, and copy their part of it."""
        first, last = ranges.starts.min() // rows, ((ranges.starts + ranges.counts).max() - 1) // rows
        blocks, places = _ranges.cut_runs(np.arange(first, last + 2) * rows, ranges.starts, ranges.counts)
        offsets = offsets_of(ranges.counts)
        jobs = list(
            zip(((blocks + first) * rows).tolist(), places[:-1].tolist(), places[1:].tolist(), strict=True)
        )
        whole = len(ranges.starts) == 1

        def work(share: int) -> None:
            for start, begin, stop in jobs[share * len(jobs) // workers : (share + 1) * len(jobs) // workers]:
                block = load(start, min(rows, len(self) - start))
                if whole and stop - begin == len(block):
                    out[begin:stop] = block
                else:
                    part = ranges.part(begin, stop, offsets)
                    out[begin:stop] = Ranges(part.starts - start, part.counts).gather(block)

        workers = max(1, min(workers, len(jobs), len(jobs) * rows * row_bytes(out) >> 18))
        if workers == 1:
            work(0)
        else:
            with ThreadPoolExecutor(workers) as pool:
                list(pool.map(work, range(workers)))

    def _through_hdf5(self, start: int, count: int) -> Array:
        block = np.empty((count, *self.shape[1:]), self._stored)
        transfer(self._dataset, start, block, writing=False, collective=False)
        return block

    def _inflate(self, start: int, count: int) -> Array:
        chunks = self._map
        assert chunks is not None
        i = start // chunks.rows
        cached, block = self._last_chunk  # Queries for one cell after another mostly meet the same chunk.
        if cached == i and block is not None:
            return block
        if chunks.skipped_filters[i]:
            return self._through_hdf5(start, count)
        size = (
            chunks.rows * self.dtype.itemsize * (1 if len(self.shape) == 1 else int(np.prod(self.shape[1:])))
        )
        inflater = zlib.decompressobj()
        try:
            data = inflater.decompress(
                os.pread(self._descriptor, chunks.sizes[i], chunks.addresses[i]), size + 1
            )
        except zlib.error as error:
            raise FormatError(
                f"{self.place}: the compressed chunk at row {start} is damaged: {error}"
            ) from None
        if len(data) != size or not inflater.eof:
            raise FormatError(f"{self.place}: the compressed chunk at row {start} has the wrong length")
        raw = np.frombuffer(data, np.uint8)
        if _SHUFFLE in self._filters:
            _file.unshuffle(raw, self.dtype.itemsize, raw := np.empty(size, np.uint8))
        rows: Array = raw.view(self._stored).reshape(-1, *self.shape[1:])[:count]
        self._last_chunk = (i, rows)
        return rows
