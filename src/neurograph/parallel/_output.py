"""An HDF5 file that a group of ranks writes: collectively through MPI-IO, or else through rank 0."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from neurograph._errors import NeurographError, file_error
from neurograph._native.arrays import Array
from neurograph.parallel._commit import NewFile
from neurograph.parallel._group import Group
from neurograph.parallel._hdf5 import open_file, transfer, writes_together
from neurograph.parallel._journal import ChangedFile

T = TypeVar("T")


def create_column(file: Any, name: str, dtype: np.dtype[Any], chunk_rows: int, compression: int) -> Any:
    """An empty dataset that can grow."""
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    # Under MPI-IO, HDF5 gives new chunks their space only if the dataset was made with early allocation.
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    # Without a filter, rows are written before they are read, so filling chunks first is wasted work.
    options = {"compression": compression, "shuffle": True} if compression else {"fill_time": "never"}
    return file.create_dataset(
        name, (0,), dtype.newbyteorder("<"), maxshape=(None,), chunks=(chunk_rows,), dcpl=settings, **options
    )


class Output:
    """Every method is collective. Only the ranks in `writers` touch the file, so data goes to them first."""

    def __init__(
        self, shown: Path, target: NewFile | ChangedFile, group: Group, io_ranks: int | None
    ) -> None:
        self._shown, self._target, self._group = shown, target, group
        self.writers = group.io_ranks(io_ranks if writes_together(group) else 1)
        self._file: Any = None
        self._datasets: dict[str, Any] = {}
        self._mode = "w" if isinstance(target, NewFile) else "r+"
        self._comm: Any = None

    @contextmanager
    def _agreed(self) -> Iterator[None]:
        with self._group.agreed():
            try:
                yield
            except NeurographError:
                raise
            except (OSError, RuntimeError, ValueError) as error:
                raise file_error(self._shown, "write", error) from error

    def _close(self) -> None:
        file, self._file = self._file, None
        self._datasets.clear()
        try:
            if file is not None:
                file.close()
        finally:
            if self._comm is not None:
                self._comm.Free()
                self._comm = None

    def on_root(self, work: Callable[[Any], T]) -> T:
        """Give the file to rank 0 alone, for what MPI-IO cannot do or a single rank does better."""
        parallel = len(self.writers) > 1
        with self._agreed():
            self._datasets.clear()
            if parallel:
                self._close()
        result: Any = None
        with self._agreed():
            if self._group.rank == 0:
                self._file = self._file or open_file(self._target.path, self._mode, shown=self._shown)
                try:
                    result = work(self._file)
                finally:
                    if parallel:
                        self._close()
        self._mode = "r+"
        shared: T = self._group.bcast(result)
        return shared

    def edit(self, work: Callable[[Any], None]) -> None:
        """Have every writer do the same work on the file, as HDF5 demands for a change of structure."""
        writing = self._group.rank in self.writers
        if len(self.writers) > 1 and not self._group.reduce(self._file is not None)[0]:
            self._comm = self._group.comm.Split(int(writing), self._group.rank)
        with self._agreed():
            if writing:
                self._file = self._file or open_file(self._target.path, self._mode, self._comm, self._shown)
                work(self._file)
        self._mode = "r+"

    def _dataset(self, file: Any, name: str) -> Any:
        if name not in self._datasets:
            self._datasets[name] = file[name]
        return self._datasets[name]

    def resize(self, lengths: dict[str, int]) -> None:
        """Set the number of rows of some datasets."""

        def work(file: Any) -> None:
            for name, length in lengths.items():
                self._dataset(file, name).resize(length, axis=0)

        self.edit(work)

    def write(self, start: int, columns: dict[str, Array]) -> None:
        """Write this rank's rows of some datasets, in their own types. Ranks may have none."""
        for name, rows in columns.items():

            def work(file: Any, name: str = name, rows: Array = rows) -> None:
                transfer(
                    self._dataset(file, name), start, rows, writing=True, collective=len(self.writers) > 1
                )

            self.edit(work)

    def can_grow(self, dataset: Any) -> bool:
        """Not collective. Whether `resize` and `write` can extend an existing dataset."""
        early = dataset.id.get_create_plist().get_alloc_time() == h5py.h5d.ALLOC_TIME_EARLY
        return bool(dataset.maxshape[0] is None and (early or len(self.writers) == 1))

    def protect(self, growing: list[Any], replaced: list[Any]) -> None:
        """Inside `on_root`: announce datasets that will grow, and ones that will be deleted or
        overwritten.
        """
        if isinstance(self._target, ChangedFile):
            self._target.protect(growing, replaced)

    def commit(self) -> None:
        """Close the file and keep it."""
        with self._agreed():
            self._close()
        self._target.commit()

    def discard(self) -> None:
        """Close the file and undo everything."""
        with self._group.agreed(), suppress(OSError, RuntimeError, ValueError):
            self._close()
        self._target.discard()
