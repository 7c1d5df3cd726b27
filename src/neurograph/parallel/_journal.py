"""Changing an HDF5 file in place, with a rollback journal beside it.

The journal holds the old length and every byte that the change may overwrite: all that is not dataset
content, and the chunks that are about to grow. Its layout is in docs/file-layouts.md.
"""

import errno
import fcntl
import json
import os
import socket
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from neurograph._errors import FileError, FormatError, NeurographWarning, file_error
from neurograph.parallel._chunks import ChunkMap, chunk_map, header_address
from neurograph.parallel._group import Group
from neurograph.parallel._hdf5 import damage_in, open_file

_MAGIC, _VERSION = b"neurograph journal\n", 1
_RECORD = struct.Struct("<qII")  # Address, length, CRC-32 of address and bytes.
_HEADER, _BEGUN = -1, -2
_PIECE, _PROBE = 8 << 20, 64


def journal_path(path: Path) -> Path:
    """Where the journal of a file lies."""
    real = Path(os.path.realpath(path))
    return real.with_name(real.name + ".journal")


def _lock(file: BinaryIO) -> bool | None:
    """Take the lock: True if that worked, False if another process has it, None if there are no locks."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _checksum(address: int, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(address.to_bytes(8, "little", signed=True)))


def _records(journal: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """The complete records. A torn last one protects bytes that have not been changed yet."""
    journal.seek(len(_MAGIC))
    while len(head := journal.read(_RECORD.size)) == _RECORD.size:
        address, length, checksum = _RECORD.unpack(head)
        data = journal.read(min(length, _PIECE))
        if len(data) != length or _checksum(address, data) != checksum:
            return
        yield address, data


def _roll_back(path: Path, journal: BinaryIO, header: dict[str, Any]) -> bool:
    """Restore the file. Returns False if no change had begun."""
    saved = [(address, address + len(data)) for address, data in _records(journal)]
    if (_BEGUN, _BEGUN) not in saved:
        return False
    with path.open("r+b") as file:
        foreign = os.fstat(file.fileno()).st_size < header["length"] or any(
            zlib.crc32(os.pread(file.fileno(), size, address)) != checksum
            for address, size, checksum in header["probes"]
            if not any(0 <= start < address + size and address < stop for start, stop in saved)
        )
        if foreign:
            raise FileError(
                f"{path}: {journal.name} was made for other content; if you replaced the file, delete it"
            )
        file.truncate(header["length"])  # First, to free space on a full disk.
        for address, data in _records(journal):
            if address >= 0:
                file.seek(address)
                file.write(data)
        file.flush()
        os.fsync(file.fileno())
    return True


def recover(path: Path) -> None:
    """Undo the change of a job that died. Raises if that job may still be running."""
    place = journal_path(path)
    if not os.path.exists(place):
        return
    undone = False
    try:
        with place.open("rb") as journal:
            if not _MAGIC.startswith(journal.read(len(_MAGIC))):
                return  # Somebody else's file.
            locked = _lock(journal)
            if locked is False:
                raise FileError(f"{path}: another writer is changing the file; try again when it is done")
            if not os.fstat(journal.fileno()).st_nlink:
                return  # The writer has just finished.
            if (first := next(_records(journal), None)) is not None:
                header = json.loads(first[1])
                if header["version"] > _VERSION:
                    raise FormatError(
                        f"{place}: made by a newer neurograph (journal version {header['version']})"
                    )
                # Some cluster file systems have locks that hold on one node only.
                if not (locked and header["host"] == socket.gethostname()) and not os.environ.get(
                    "NEUROGRAPH_RECOVER"
                ):
                    raise FileError(
                        f"{path}: a change begun on {header['host']} is unfinished. If that job has ended, "
                        "open the file once with NEUROGRAPH_RECOVER=1 to restore its old content"
                    )
                undone = _roll_back(path, journal, header)
            place.unlink()
    except FileError:
        raise
    except FileNotFoundError:
        return
    except OSError as error:
        raise file_error(path, f"undo the unfinished change that {place.name} records", error) from None
    if undone:
        message = (
            f"{path}: a job died while changing the file, which now has its content from before that change"
        )
        warnings.warn(message, NeurographWarning, stacklevel=2)


class ChangedFile:
    """An existing HDF5 file that is changed in place. Making, committing and discarding it are collective."""

    def __init__(self, path: Path, group: Group) -> None:
        self._group, self._begun = group, False
        self.path = group.on_root(lambda: Path(os.path.realpath(path)))  # The program may change its folder.
        self._maps: dict[int, ChunkMap] = {}
        self._header: dict[str, Any] = {}
        group.on_root(self._begin)

    def _begin(self) -> None:
        recover(self.path)
        place = journal_path(self.path)
        try:
            self._file = self.path.open("r+b", buffering=0)
        except OSError as error:
            raise file_error(self.path, "write", error) from None
        try:
            self._journal = place.open("x+b")
        except OSError as error:
            self._file.close()
            raise file_error(self.path, f"make {place.name}", error) from None
        try:
            if _lock(self._journal) is False or not os.fstat(self._journal.fileno()).st_nlink:
                raise FileError(f"{self.path}: another program is opening the file; try again")
            self._save_structure()
        except BaseException:
            self._end()
            raise

    def _save_structure(self) -> None:
        def note(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and (chunks := chunk_map(item)) is not None:
                self._maps[header_address(item)] = chunks

        with open_file(self.path) as file, damage_in(str(self.path)):
            file.visititems(note)
        length = os.fstat(self._file.fileno()).st_size
        starts = np.concatenate([[length], *(chunks.addresses for chunks in self._maps.values())])
        sizes = np.concatenate([[0], *(chunks.sizes for chunks in self._maps.values())])
        order = np.argsort(starts)
        starts, sizes = starts[order], sizes[order]
        sample = slice(0, -1, max(1, len(starts) // 32))
        probes = [
            [address, size, zlib.crc32(os.pread(self._file.fileno(), size, address))]
            for address, size in zip(
                starts[sample].tolist(), np.minimum(sizes[sample], _PROBE).tolist(), strict=True
            )
        ]
        self._header = {"version": _VERSION, "length": length, "host": socket.gethostname(), "probes": probes}
        self._journal.write(_MAGIC)
        self._record(_HEADER, json.dumps(self._header).encode())
        ends = np.concatenate([[0], (starts + sizes)[:-1]])
        gaps = starts > ends
        self._save(ends[gaps].tolist(), (starts - ends)[gaps].tolist())

    def _record(self, address: int, data: bytes) -> None:
        self._journal.write(_RECORD.pack(address, len(data), _checksum(address, data)) + data)

    def _save(self, addresses: list[int], sizes: list[int]) -> None:
        try:
            for address, size in zip(addresses, sizes, strict=True):
                for at in range(address, address + size, _PIECE):
                    self._record(at, os.pread(self._file.fileno(), min(_PIECE, address + size - at), at))
            self._journal.flush()
            os.fsync(self._journal.fileno())
        except OSError as error:
            raise file_error(self._journal.name, "write", error) from None

    def begin_change(self) -> None:
        """On rank 0, before the file is opened for writing."""
        if not self._begun:
            self._record(_BEGUN, b"")
            self._save([], [])
            self._begun = True

    def protect(self, growing: list[Any], replaced: list[Any]) -> None:
        """On rank 0, before their first change: datasets that will grow at their end, and ones that will
        be deleted or overwritten.
        """
        addresses, sizes = [], []
        for datasets, part in ((replaced, slice(None)), (growing, slice(-1, None))):
            for dataset in datasets:
                if (chunks := self._maps.get(key := header_address(dataset))) is None:
                    continue
                addresses += chunks.addresses[part].tolist()
                sizes += chunks.sizes[part].tolist()
                # Saved once only: a second copy could hold changed bytes.
                rest = slice(0, part.start or 0)
                self._maps[key] = ChunkMap(
                    chunks.rows, chunks.addresses[rest], chunks.sizes[rest], chunks.skipped_filters[rest]
                )
        if addresses:
            self._save(addresses, sizes)

    def _end(self) -> None:
        os.unlink(self._journal.name)
        self._release()

    def _release(self) -> None:
        self._file.close()
        try:
            self._journal.close()
        except OSError:
            return  # The disk is full, and the unwritten record was never relied on.

    def commit(self) -> None:
        """Keep the change. The file must be closed on all ranks."""

        self._group.on_root(self._end)

    def discard(self) -> None:
        """Restore the old content, byte for byte. The file must be closed on all ranks."""

        def undo() -> None:
            try:
                with open(self._journal.name, "rb") as journal:
                    _roll_back(self.path, journal, self._header)
                os.unlink(self._journal.name)
            finally:
                self._release()

        self._group.on_root(undo)
