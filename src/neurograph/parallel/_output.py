"""An HDF5 file that a group of ranks writes: collectively through MPI-IO, or else through rank 0."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from neurograph._errors import FormatError, NeurographError, NeurographWarning, file_error
from neurograph._native.arrays import Array, Index, row_bytes
from neurograph.parallel import _checksums, _unclosed
from neurograph.parallel._chunks import header_address
from neurograph.parallel._commit import NewFile
from neurograph.parallel._exchange import deal
from neurograph.parallel._group import Group
from neurograph.parallel._growing import can_grow, chunk_bytes, chunk_rows, copy_into, create
from neurograph.parallel._hdf5 import damage_in, open_file, transfer, writes_together
from neurograph.parallel._journal import ChangedFile
from neurograph.parallel._links import Exit, exits, linked_file
from neurograph.parallel._probe import trust
from neurograph.parallel._space import Space, divert

T = TypeVar("T")
PIECE_BYTES = 16 << 20


class Output:
    """Only the ranks in `writers` touch the file. Methods are collective, unless they are for `on_root`."""

    def __init__(
        self, shown: Path, target: NewFile | ChangedFile, group: Group, io_ranks: int | None
    ) -> None:
        self.shown, self.group, self._target = shown, group, target
        self.writers = group.io_ranks(io_ranks if writes_together(target.path, group) else 1)
        self._file: Any = None
        self._datasets: dict[str, Any] = {}
        self._changed = target if isinstance(target, ChangedFile) else None
        self._protected: set[str] = set()
        """The datasets that MPI-IO may change since it opened the file."""
        self._covered: set[str] = set()
        self._provided: set[str] = set()
        self._warned: set[str] = set()
        self._mode = "r+" if self._changed else "w"
        self._comm: Any = None
        self._spaces: dict[Path, Space] = {}
        self._compressed = False
        self._released = False
        # By dataset: this rank's first row, number of rows and checksum since the last were recorded.
        self._sums: dict[str, tuple[int, int, int]] = {}

    @property
    def path(self) -> Path:
        """Where the file is while it is written."""
        return self._target.path

    def _guarded(self) -> AbstractContextManager[None]:
        return self._changed.guarded() if self._changed else nullcontext()

    def many_steps(self) -> AbstractContextManager[None]:
        """Not collective. Saves time around many small writes; inside, signals wait for the next of them."""
        return self._changed.signals_held() if self._changed else nullcontext()

    @contextmanager
    def _agreed(self) -> Iterator[None]:
        with self.group.agreed():
            try:
                with self._guarded():
                    yield
            except NeurographError:
                raise
            except (OSError, RuntimeError, ValueError) as error:
                raise file_error(self.shown, "write", error) from error

    def _open(self, comm: Any = None) -> None:
        if self._file is None and self._changed and comm is None:
            self._file = self._changed.open(together=len(self.writers) > 1)
        elif self._file is None:
            self._file = open_file(self.path, self._mode, comm, self.shown)
            if comm is not None:
                _unclosed.hold(self._close)

    def _reserve(self, more: int = 0, at_most: int = 0) -> None:
        if self.group.rank:
            return
        # Any of the linked files may get the rows.
        for path in [self.path, *(self._changed.linked if self._changed else ())]:
            if path not in self._spaces:
                shielded = self._changed is not None and self._changed.intercepted and self._comm is None
                self._spaces[path] = Space(path, spare=not shielded)
            # Under MPI-IO, even asking a file for its driver is collective.
            known = self._comm is None and path == self.path
            self._spaces[path].reserve(self._file.id.get_filesize() if known else None, more, at_most)

    def _close(self) -> None:
        file, self._file = self._file, None
        _unclosed.let_go(self._close)
        self._datasets.clear()
        self._protected.clear()
        together = self._comm is not None
        with ExitStack() as stack:
            while self._spaces:
                stack.callback(self._spaces.popitem()[1].release)
            if self._comm is not None:
                stack.callback(self._comm.Free)
            self._comm = None
            if file is not None and self._changed and self.group.rank == 0:
                (self._changed.close_together if together else self._changed.close)(file)
            elif file is not None:
                file.close()

    def release(self) -> None:
        """Close the file, so that any rank can read it. The next change opens it again."""
        with self._agreed():
            self._close()
        self._released = True

    def _take_back(self) -> None:
        """Wait for the ranks that may still be reading a released file, since they hold a lock on it."""
        if self._released:
            self._released = False
            with self.group.agreed():
                pass

    def on_root(self, work: Callable[[Any], T], orderly: bool = False) -> T:
        """Give the file to rank 0 alone, for what MPI-IO cannot do or a single rank does better.

        `orderly` work drops or moves datasets only through `remove` and `provide`, so the others stay open.
        """
        parallel, (sums, self._sums) = len(self.writers) > 1, (self._sums, {})
        if parallel:
            self.release()
        self._take_back()
        everyones = self.group.gather(sums) if sums else []
        result: Any = None
        with self._agreed():
            if self.group.rank == 0:
                self._open()
                self._reserve()
                for name in sums:
                    firsts, counts, values = zip(*(each[name] for each in everyones), strict=True)
                    if sum(counts):
                        _checksums.extend(self.dataset(name), min(firsts), sum(counts), sum(values))
                if not orderly:
                    self._datasets.clear()
                try:
                    result = work(self._file)
                finally:
                    if not orderly:
                        self._datasets.clear()
                self._reserve()
                if parallel:
                    self._close()
        self._mode = "r+"
        shared: T
        shared, self._compressed = self.group.bcast((result, self._compressed))
        return shared

    def look(self, work: Callable[[Any], T], covering: Iterable[str] = ()) -> T:
        """Let rank 0 read the file as any reader would, links and all, once some parts of it are covered."""
        new = [path for path in covering if path not in self._covered]

        def read() -> tuple[set[Exit], Any]:
            with damage_in(str(self.shown)), open_file(self.path, shown=self.shown) as file:
                return (found := exits(file, new)), None if found else work(file)

        self.release()
        result: T
        ways_out, result = self.group.on_root(read)
        self._reach(ways_out, new)
        return self.look(work) if ways_out else result

    def _edit(self, work: Callable[[], None]) -> None:
        """Have every writer do the same work on the file, as HDF5 demands for a change of structure."""
        writing = self.group.rank in self.writers
        if len(self.writers) > 1 and self._comm is None:
            self.release()  # Rank 0 may still have the file to itself.
            if self._changed:
                with self._agreed():
                    if writing:
                        self._changed.join()
            self._comm = self.group.comm.Split(int(writing), self.group.rank)
        self._take_back()
        with self._agreed():
            if writing:
                self._open(self._comm)
                work()
        self._mode = "r+"

    def dataset(self, name: str) -> Any:
        """For `on_root`: the dataset at a path, or None. It is opened only once."""
        if self._datasets.get(name) is None:
            self._datasets[name] = self._file.get(name)
        return self._datasets[name]

    def cover(self, paths: Iterable[str]) -> None:
        """Before the first use of some parts of an existing file: journal the files that they link to."""
        if self._changed and (new := [path for path in paths if path not in self._covered]):
            self._reach(self.on_root(lambda file: exits(file, new), orderly=True), new)

    def _reach(self, ways_out: set[Exit], paths: list[str]) -> None:
        def protect(file: Any) -> None:  # So far, just what they overwrote was saved.
            self._protect([file[path] for path in self._provided if path in file], [])

        if ways_out and self._changed:
            self.release()
            self._changed.reach(ways_out)
            self.on_root(protect)
        self._covered.update(paths)

    def _protect_growth(self, names: Iterable[str]) -> None:
        """Have the journal save what MPI-IO is about to change of some datasets."""
        new, changed = [name for name in names if name not in self._protected], self._changed
        if not (new and changed and len(self.writers) > 1):
            return

        def work() -> None:
            datasets = [(header_address(each), each.shape[1:]) for each in map(self.dataset, new)]
            if self.group.rank == 0:
                changed.protect_growth(datasets)

        self._edit(work)
        self._protected.update(new)

    def resize(self, lengths: Mapping[str, int]) -> None:
        """Set the number of rows of some datasets."""

        def reserve() -> None:
            more = 0
            for name, length in lengths.items():
                dataset = self.dataset(name)
                step = dataset.chunks[0]
                if chunks := -(-length // step) + dataset.id.shape[0] // -step:
                    # A compressed chunk starts as a few bytes.
                    more += chunks * chunk_bytes(dataset) // (100 if dataset.compression else 1)
            self._reserve(more)

        def work() -> None:
            for name, length in lengths.items():
                dataset = self.dataset(name).id
                dataset.set_extent((length, *dataset.shape[1:]))

        self._protect_growth(lengths)
        self._edit(reserve)
        self._edit(work)

    def write(self, start: int, columns: Mapping[str, Array], final: bool = True) -> None:
        """Write a writer's rows of some datasets, in their own types; other ranks give none.

        Rows that are not `final` will be overwritten, and so stay outside the checksum.
        """

        def reserve() -> None:
            # A compressed chunk gets its space only when written, and at worst does not shrink.
            datasets = [(self.dataset(name), size) for name, size in zip(columns, sizes, strict=True)]
            whole = [(size, chunk_bytes(d)) for d, size in datasets if d.compression]
            self._reserve(at_most=sum(size + 2 * len(self.writers) * chunk for size, chunk in whole))

        self._protect_growth(columns)
        if self._compressed:
            sizes = self.group.reduce([rows.nbytes for rows in columns.values()]).tolist()
            self._edit(reserve)
        for name, rows in columns.items():

            def work(name: str = name, rows: Array = rows) -> None:
                transfer(self.dataset(name), start, rows, writing=True, collective=len(self.writers) > 1)

            self._edit(work)
            if final:
                first, count, value = self._sums.get(name, (2**63, 0, 0))
                first = min(first, start) if len(rows) else first
                self._sums[name] = first, count + len(rows), value + _checksums.checksum(rows, start)

    def append(self, length: int, count: int, rows_at: Callable[[int, int], Mapping[str, Array]]) -> int:
        """Extend datasets of `length` rows by every rank's `count` rows, in order of rank.

        `rows_at(start, stop)` gives a bounded piece of this rank's rows, by dataset. Returns the new length.
        """
        return self.fill(length, count, rows_at, grow=True)

    def fill(
        self, length: int, count: int, rows_at: Callable[[int, int], Mapping[str, Array]], grow: bool = False
    ) -> int:
        """As `append`, into datasets that have room after row `length` unless they are to `grow`."""
        group, (before, total) = self.group, self.group.stack(count)
        with group.agreed():
            like = rows_at(0, 0)
        if not total:
            return length
        if grow:
            self.resize(dict.fromkeys(like, length + total))
        step = max(1, PIECE_BYTES // sum(map(row_bytes, like.values())))
        if len(self.writers) == group.size:
            for start in range(0, int(group.reduce(count, "MAX")[0]), step):
                with group.agreed():
                    columns = rows_at(min(start, count), min(start + step, count))
                self.write(length + before + start, columns)
            return length + total
        turn = self.writers.index(group.rank) if group.rank in self.writers else 0
        per_rank = np.zeros(group.size, np.int64)
        for first in range(0, total, step * len(self.writers)):
            limits = np.clip(first + step * np.arange(len(self.writers) + 1) - before, 0, count)
            per_rank[self.writers] = np.diff(limits)
            with group.agreed():
                columns = rows_at(int(limits[0]), int(limits[-1]))
            received, _ = deal(group, list(columns.values()), per_rank)
            self.write(length + first + turn * step, dict(zip(columns, received, strict=True)))
        return length + total

    def _protect(self, growing: list[Any], replaced: list[Any]) -> None:
        if self._changed:
            self._changed.protect(growing, replaced)

    def protect_rows(self, dataset: Any, rows: Index) -> None:
        """For `on_root`, before overwriting some rows of a dataset that lies in this file."""
        if self._changed:
            self._changed.protect_rows(dataset, rows)

    def make_room(self, size: int, used: bool = True) -> None:
        """For `on_root`, before writing `size` bytes; or at most that many, if they may not all be `used`."""
        self._reserve(size * used, size * (not used))

    def contiguous(self, file: Any, path: str, dtype: np.dtype[Any], rows: int) -> int:
        """For `on_root`: a new dataset in one stretch of the file, for `fill`. Returns its address."""
        self.make_room(rows * dtype.itemsize)
        settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        return int(
            file.create_dataset(path, (rows,), dtype, dcpl=settings, fill_time="never").id.get_offset()
        )

    def _warn_if_linked(self, file: Any, path: str) -> None:
        if not self._changed or self._changed.intercepted:  # Then no link is followed.
            return
        if any(f"{path}/".startswith(f"{each}/") or each.startswith(f"{path}/") for each in self._covered):
            return
        if (other := linked_file(file, path)) is not None and other not in self._warned:
            self._warned.add(other)
            warnings.warn(
                f"{self.shown}: /{path} lies in {other}, to which a link leads. No journal covers "
                "that file, so "
                "an error or a kill can damage it; to be safe, change it under its own name",
                NeurographWarning,
                stacklevel=2,
            )

    def remove(self, file: Any, path: str) -> None:
        """For `on_root`: delete a dataset or a group, if it exists."""
        self._warn_if_linked(file, path.rpartition("/")[0])
        if (item := file.get(path)) is not None:
            if not isinstance(file.get(path, getlink=True), h5py.ExternalLink):
                self._protect([], [item] if isinstance(item, h5py.Dataset) else _checksums.datasets_in(item))
            self._datasets.clear()
            del file[path]

    def provide(
        self,
        file: Any,
        path: str,
        dtype: np.dtype[Any],
        rows: int,
        compression: int,
        shape: tuple[int, ...] = (),
    ) -> Any:
        """For `on_root`: a dataset of this type that can grow. One that is there keeps its content."""
        self._warn_if_linked(file, path.rpartition("/")[0])
        self._provided.add(path)
        old = self.dataset(path)
        self._compressed |= bool(compression or (old is not None and old.compression))
        if old is None:
            return create(file, path, dtype, shape, rows, compression)
        if can_grow(old, dtype, together=len(self.writers) > 1):
            self._warn_if_linked(file, path)
            self._protect([old], [])
            return old
        compression = old.compression_opts if old.compression == "gzip" else compression
        new = create(
            file, f"{path} (new)", dtype, shape, max(rows, chunk_rows(len(old), compression)), compression
        )
        self._reserve(old.size * dtype.itemsize)
        if not copy_into(new, old, dtype, self._changed.check if self._changed else lambda: None):
            raise FormatError(
                f"{self.shown}: /{path} does not match its checksum, so it is not rewritten; convert the file"
            )
        self.remove(file, path)
        folder, _, name = path.rpartition("/")
        file[folder or "/"].move(f"{name} (new)", name)
        return new

    def commit(self, companions: Mapping[Path, str] | None = None) -> None:
        """Close the file and keep it, together with some text files."""
        if self._sums:
            self.on_root(lambda file: None, orderly=True)
        self.release()
        self._target.commit(companions or {})
        if self._changed and self.group.rank == 0:
            trust(self.path)  # It was probed before the change.

    def discard(self) -> None:
        """Close the file and undo everything."""
        with self.group.agreed(), suppress(OSError, RuntimeError, ValueError), self._guarded():
            if self._changed and self.group.rank == 0 and self._changed.intercepted:
                self._changed.abandon()
            elif self._file is not None and self._comm is None:
                divert(self._file)
            self._close()
        self._target.discard()
