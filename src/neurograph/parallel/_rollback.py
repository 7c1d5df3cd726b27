"""The rollback journal beside a file that is being changed: writing it, and undoing what it records.

Its layout is in docs/file-layouts.md. Undoing can itself be interrupted, and then simply starts again.
"""

import errno
import json
import os
import socket
import stat
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from neurograph._errors import FileError, FormatError, NeurographError, NeurographWarning, file_error
from neurograph.parallel import _locks
from neurograph.parallel._claims import Claim
from neurograph.parallel._disk import sync, write_at

_MAGIC, _VERSION = b"neurograph journal\n", 1
_RECORD = struct.Struct("<qII")  # Address, length, CRC-32 of address and bytes.
_HEADER, BEGUN, END, _COMPANION = -1, -2, -3, -4
PAGE = 4096


def journal_path(path: Path) -> Path:
    """Where the journal of a file lies."""
    real = Path(os.path.realpath(path))
    return real.with_name(real.name + ".journal")


def _checksum(address: int, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(address.to_bytes(8, "little", signed=True)))


def _records(journal: BinaryIO, at: int = len(_MAGIC)) -> Iterator[tuple[int, bytes]]:
    """The complete records. A torn last one protects bytes that have not been changed yet."""
    size = os.fstat(journal.fileno()).st_size
    while len(head := os.pread(journal.fileno(), _RECORD.size, at)) == _RECORD.size:
        address, length, checksum = _RECORD.unpack(head)
        at += _RECORD.size + length
        if (
            at > size
            or _checksum(address, data := os.pread(journal.fileno(), length, at - length)) != checksum
        ):
            return
        yield address, data


def _is_same_file(descriptor: int, header: dict[str, Any], saved: list[tuple[int, int]]) -> bool:
    reached = os.fstat(descriptor).st_size  # A change may have cut off an end that it had saved.
    for start, stop in sorted(saved):
        reached = max(reached, stop) if start <= reached else reached
    return reached >= header["length"] and all(
        zlib.crc32(os.pread(descriptor, size, address)) == checksum
        for address, size, checksum in header["probes"]
        if not any(start < address + size and address < stop for start, stop in saved)
    )


def _restore_bytes(path: Path, journal: BinaryIO, header: dict[str, Any], own: bool) -> bool:
    saved, ends, begun = [], [], False
    for address, data in _records(journal):
        begun |= address == BEGUN
        if address == END:
            ends.append(data)
        elif address >= 0:
            saved.append((address, address + len(data)))
    with path.open("rb") as file:
        size, same = os.fstat(file.fileno()).st_size, own or _is_same_file(file.fileno(), header, saved)
        # Every program that makes an HDF5 file grow notes the new end in the superblock.
        untouched = own or not ends or not ends[-1] or os.pread(file.fileno(), *header["end"][::-1]) in ends
    if not begun and not (ends and same and untouched and size >= header["length"]):
        return False
    if not same:
        raise FileError(
            f"{path}: {journal_path(path).name} was made for other content; if you replaced the "
            "file, delete it"
        )
    if not untouched:
        raise FileError(
            f"{path}: a job died while changing the file, and another program has written to it "
            "since, so the "
            f"change cannot be undone. To keep the file as it is, delete {journal_path(path).name}; then "
            "validate it"
        )
    with path.open("r+b", buffering=0) as file:
        file.truncate(header["length"])  # First, to free space on a full disk.
        for address, data in _records(journal) if begun else ():
            if address < 0 or (now := os.pread(file.fileno(), len(data), address)) == data:
                continue
            for at in range(0, len(data), PAGE):  # Writing an unchanged page could fill a hole, and the disk.
                if now[at : at + PAGE] != data[at : at + PAGE]:
                    write_at(file.fileno(), data[at : at + PAGE], address + at)
        sync(file.fileno(), begun)
    return begun or size > header["length"]


def _restore_companion(folder: Path, record: bytes) -> bool:
    description, _, old = record.partition(b"\n")
    note = json.loads(description)
    path = folder / note["path"]
    if (
        not path.is_file()
        or path.stat().st_size != note["size"]
        or zlib.crc32(path.read_bytes()) != note["crc"]
    ):
        return False  # It was not replaced yet, or has been again.
    if not note["existed"]:
        path.unlink()
        return True
    with Claim(path, path) as scratch:
        scratch.write_bytes(old)
        scratch.chmod(stat.S_IMODE(path.stat().st_mode))
        sync(scratch)
        scratch.replace(path)
        sync(path.parent)
    return True


def _was_replaced(path: Path, old: int | None, new: int, scratch: str) -> bool:
    inode = path.stat().st_ino if path.exists() else None
    # In a copy of the folder both inodes differ.
    return inode == new or (inode != old and not path.with_name(scratch).exists())


def _roll_back(path: Path, journal: BinaryIO, header: dict[str, Any], own: bool) -> bool:
    """Restore the file and its companions. Returns False if nothing had changed."""
    if "replacement" in header and _was_replaced(path, **header["replacement"]):
        return False
    undone = "length" in header and _restore_bytes(path, journal, header, own)
    for address, data in _records(journal):
        if address == _COMPANION:
            undone |= _restore_companion(path.parent, data)
    return undone


def _check_records(place: Path, journal: BinaryIO) -> None:
    """A kill tears only the last record. Undoing just those before a damaged one would mix old and new."""
    at = len(_MAGIC) + sum(_RECORD.size + len(data) for _, data in _records(journal))
    if len(head := os.pread(journal.fileno(), _RECORD.size, at)) == _RECORD.size:
        after = at + _RECORD.size + _RECORD.unpack(head)[1]
        if next(_records(journal, after), None) is not None:
            raise FormatError(
                f"{place}: the record at byte {at} is damaged, so the unfinished change cannot be undone; "
                f"use another copy. After a power cut, `truncate -s {at}` on the journal lets recovery go on"
            )


def _undo(shown: Path, place: Path, journal: BinaryIO, state: str) -> bool:
    path, first = Path(os.path.realpath(shown)), next(_records(journal), None)
    header = {} if first is None else json.loads(first[1])
    if header.get("version", _VERSION) > _VERSION:
        raise FormatError(f"{place}: made by a newer neurograph (journal version {header['version']})")
    if header and not (_locks.has_ended(state, header["host"]) or _locks.declared_ended()):
        raise FileError(
            f"{shown}: a change begun on {header['host']} is unfinished. If that job has ended, "
            "open the file once with NEUROGRAPH_RECOVER=1 to restore its old content"
        )
    _check_records(place, journal)
    try:
        undone = _roll_back(path, journal, header, own=False)
        place.unlink()
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
            raise
        if not any(address in (BEGUN, _COMPANION) for address, _ in _records(journal)):
            return False  # Nothing was overwritten, so the old content can be read.
        raise FileError(
            f"{shown}: a job died while changing the file, and restoring its old content needs write access "
            f"to it and its folder. Have its owner open it once, or copy it together with {place.name} and "
            "open the copy"
        ) from None
    return undone


def recover(path: Path) -> None:
    """Undo the change of a job that died. Raises if that job may still be running."""
    place = journal_path(path)
    if not os.path.isfile(place):
        return
    try:
        with _locks.open_left(place.resolve()) as journal:
            if not _MAGIC.startswith(journal.read(len(_MAGIC))):
                return  # Somebody else's file.
            if (state := _locks.take_over(journal, place)) == "in use":
                raise FileError(f"{path}: another writer is changing the file; try again when it is done")
            undone = state != "removed" and _undo(path, place, journal, state)
    except NeurographError:
        raise
    except FileNotFoundError:
        return
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise FormatError(
            f"{place}: the journal is damaged ({error!s:.200}); use another copy of it and of {path.name}"
        ) from None
    except OSError as error:
        raise file_error(path, f"undo the unfinished change that {place.name} records", error) from None
    if undone:
        message = (
            f"{path}: a job died while changing the file, which now has its content from before that change"
        )
        warnings.warn(message, NeurographWarning, stacklevel=2)


class Journal:
    """The journal of this job's change to a file, given by its real path. It shuts out other writers."""

    def __init__(self, path: Path) -> None:
        self._path, self._place = path, journal_path(path)
        self._header: dict[str, Any] = {}
        self._size = self._synced = 0
        for _ in range(2):  # The second look tells of a writer that came in between.
            recover(path)
            try:
                file = _locks.create_held(self._place)
            except OSError as error:
                raise file_error(path, f"make {self._place.name}", error) from None
            if file is not None:
                self._file = file
                with suppress(OSError):  # It holds bytes of the file, and is for the same people.
                    os.fchmod(file.fileno(), stat.S_IMODE(path.stat().st_mode) & 0o666 | 0o600)
                return
        raise FileError(f"{path}: cannot make {self._place.name}: a file of that name is in the way")

    def _write(self, data: bytes) -> None:
        write_at(self._file.fileno(), data, self._size)
        self._size += len(data)

    def start(self, **header: Any) -> None:
        """Write the first record."""
        self._write(_MAGIC)
        self.record(
            _HEADER, json.dumps({"version": _VERSION, "host": socket.gethostname(), **header}).encode()
        )
        self._header = header

    def record(self, address: int, data: bytes) -> None:
        """Add a record. It counts only after `sync`."""
        self._write(_RECORD.pack(address, len(data), _checksum(address, data)) + data)

    def record_companion(self, path: Path, new: bytes) -> None:
        """Before a small file that belongs with this one is replaced."""
        existed, relative = path.exists(), os.path.relpath(path, self._path.parent)
        note = {"path": relative, "existed": existed, "size": len(new), "crc": zlib.crc32(new)}
        self.record(_COMPANION, json.dumps(note).encode() + b"\n" + (path.read_bytes() if existed else b""))
        if existed:
            self.sync()

    def sync(self) -> None:
        """Wait until the records, and the journal's name, are on the disk."""
        if self._synced < self._size:
            sync(self._file.fileno())
            if not self._synced:
                sync(self._place.parent)
            self._synced = self._size

    def commit(self) -> None:
        """Remove the journal, which makes the change final."""
        self._place.unlink()
        self._file.close()

    def roll_back(self) -> None:
        """Undo the change, unless it is final. If that fails, the journal stays for the next open."""
        if not self._file.closed:
            with self._file:
                _roll_back(self._path, self._file, self._header, own=True)
                self._place.unlink()
