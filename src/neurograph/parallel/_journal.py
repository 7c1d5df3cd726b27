"""Changing an HDF5 file in place, such that its journal has every page before that is overwritten.

There are three ways to know the pages. One process writes through an `Interceptor`. Ranks that write through
MPI-IO only make datasets grow, and `growing_parts` finds what that touches. Where neither works, all but the
content of the datasets is saved beforehand, at a cost that grows with the file.
"""

import gc
import os
import weakref
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import h5py

from neurograph._errors import FileError, NeurographError, file_error
from neurograph._native.arrays import Index
from neurograph._native.keys import distinct
from neurograph.parallel import _locks, _overwritten
from neurograph.parallel._chunks import ChunkMap, header_address, intercepted
from neurograph.parallel._commit import replace_companions
from neurograph.parallel._disk import sync, waits
from neurograph.parallel._group import Group
from neurograph.parallel._hdf5 import damage_in, open_file
from neurograph.parallel._interception import Interceptor
from neurograph.parallel._old_pages import OldPages
from neurograph.parallel._rollback import Journal, journal_path


def _open_in_this_process(path: Path) -> bool:
    for file in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
        with suppress(OSError):
            if path.samefile(os.fsdecode(file.name)):
                return True
    return False


def _abandon(interceptor: Interceptor, file: Any, number: Any) -> None:
    """Left to HDF5, a forgotten file would be closed when Python has ended, which crashes."""
    interceptor.abandon()
    intercepted.pop(number, None)
    file.close()


class ChangedFile:
    """An existing HDF5 file that is changed in place. Making, committing and discarding it are collective;
    the other methods are for rank 0, unless they say otherwise.
    """

    def __init__(self, path: Path, group: Group) -> None:
        self._group, self._shown = group, path
        self.path = group.on_root(lambda: Path(os.path.realpath(path)))  # The program may change its folder.
        self._chosen = self._joined = False
        self._maps: dict[int, ChunkMap] | None = None
        """The chunks of all datasets, if all else has been saved beforehand."""
        self._held, self._session = ExitStack(), ExitStack()
        """What is held until the change ends, and while HDF5 has the file open."""
        group.on_root(self._begin)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except NeurographError:
            raise
        except OSError as error:
            raise file_error(self._shown, "write", error) from None

    def _begin(self) -> None:
        waits(True)  # Refuses a wrong setting.
        with self._writing(), ExitStack() as stack:
            self._journal = Journal(self.path)  # First, so that nobody can replace the file that is opened.
            stack.callback(self._journal.commit)
            self._old = OldPages(stack.enter_context(self.path.open("r+b", buffering=0)), self._journal)
            self._interceptor = Interceptor(str(self.path), self._old)
            self._held.callback(self._old.file.close)
            stack.pop_all()

    def guarded(self) -> AbstractContextManager[None]:
        """On any rank. Every use of the HDF5 file belongs inside, once."""
        return self._interceptor.guarded() if self._group.rank == 0 else nullcontext()

    def check(self) -> None:
        """In a long loop inside `guarded`: raise what has been held back."""
        self._interceptor.check()

    def _choose(self, together: bool) -> None:
        with open_file(self.path, shown=self._shown) as file, damage_in(str(self._shown)):
            # HDF5 would open a linked file through the same interceptor.
            if not _overwritten.leads_outward(file) and (self._old.superblock.classic or not together):
                return
            places, self._maps = _overwritten.all_but_data(file, self._old.length)
        gc.collect()  # A linked file stays open for reading until all objects that came from it have gone.
        self._old.note_end(b"")
        self._old.save(places)

    def open(self, together: bool) -> Any:
        """The file, for this process alone. `together` says whether the change also uses MPI-IO."""
        if not self._chosen:
            self._choose(together)
            self._chosen = True
        if self._maps is not None:
            return open_file(self.path, "r+", shown=self._shown)
        # This is the lock that HDF5 would take. Without locks, it would still know its own files.
        if locked := _locks.lock(self._old.file, alone=True):
            self._session.callback(_locks.unlock, self._old.file)
        unlocked = locked is None or "HDF5_USE_FILE_LOCKING" in os.environ
        if locked is False or (unlocked and _open_in_this_process(self.path)):
            self._session.close()
            raise FileError(
                f"{self._shown}: the file is open elsewhere, in this program or another; close it first"
            )
        file = h5py.File(self._interceptor, "r+", rdcc_nbytes=0)
        intercepted[number := file.id.fileno] = self._interceptor.descriptor
        self._session.callback(intercepted.pop, number, None)
        self._session.callback(weakref.finalize(self, _abandon, self._interceptor, file, number).detach)
        return file

    @property
    def intercepted(self) -> bool:
        """Whether pages are saved as they are needed, rather than beforehand."""
        return self._maps is None

    def abandon(self) -> None:
        """Let nothing more reach the file through the interceptor."""
        self._interceptor.abandon()

    def close(self, file: Any) -> None:
        """Close what `open` gave."""
        with self._session:
            file.close()
            self._interceptor.settle()

    def join(self) -> None:
        """On every writer, before MPI-IO opens the file."""
        if self._group.rank and not self._joined:
            # A rank may go on writing after rank 0 is killed, and until then nothing must be undone.
            with suppress(FileNotFoundError):
                _locks.lock(self._held.enter_context(journal_path(self.path).open("rb")), alone=False)
            self._joined = True
        if self._group.rank == 0 and self.intercepted:
            end = int.from_bytes(self._old.stored_end(), "little")
            self._old.save([(0, 1), (end, self._old.length - end)])  # HDF5 uses, or cuts off, a free end.

    def protect_growth(self, datasets: list[tuple[int, tuple[int, ...]]]) -> None:
        """Before MPI-IO changes some datasets, given by the address of the header and the shape of a row."""
        if self.intercepted:
            found = [_overwritten.growing_parts(self._old.file.fileno(), *each) for each in datasets]
            self._old.save(place for places in found for place in places or [(0, self._old.length)])

    def close_together(self, file: Any) -> None:
        """Close what MPI-IO has open, as the other writers do. Only now does HDF5 write the superblock."""
        try:
            self._old.note_end(b"")
            self._journal.sync()
        finally:
            file.close()
        if self.intercepted:
            self._old.note_end(self._old.stored_end())

    def protect(self, growing: list[Any], replaced: list[Any]) -> None:
        """Before their first change: datasets that will grow at their end, and ones that will be deleted."""
        if self._maps is None:
            return
        places: _overwritten.Places = []
        for datasets, part in ((replaced, slice(None)), (growing, slice(-1, None))):
            for dataset in datasets:
                if (chunks := self._maps.get(header_address(dataset))) is not None:
                    places += zip(chunks.addresses[part].tolist(), chunks.sizes[part].tolist(), strict=True)
        self._old.save(places)

    def protect_rows(self, dataset: Any, rows: Index) -> None:
        """Before this process alone overwrites some rows of a dataset."""
        if self._maps is not None and (chunks := self._maps.get(header_address(dataset))) is not None:
            met = distinct(rows // chunks.rows)
            self._old.save(zip(chunks.addresses[met].tolist(), chunks.sizes[met].tolist(), strict=True))

    def commit(self, companions: Mapping[Path, str]) -> None:
        """Keep the change, and replace some text files with it. The file must be closed on all ranks."""

        def keep() -> None:
            with self._writing():
                # Closing through MPI-IO has done this for what other nodes wrote.
                sync(self._old.file.fileno(), self._old.begun)
                replace_companions(self._journal, companions)
                self._journal.commit()
                sync(self.path.parent, old_content_at_stake=False)

        self._group.on_root(keep)
        self._held.close()

    def discard(self) -> None:
        """Restore the old content, byte for byte. The file must be closed on all ranks."""

        def undo() -> None:
            with self._writing(), self._session:
                self._journal.roll_back()

        with self._held:
            self._group.on_root(undo)
