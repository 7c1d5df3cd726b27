"""An HDF5 file whose `close` also closes the files that external links have led to.

HDF5 keeps such a file open, and locked, while any object in it is, and h5py closes only the objects of the
file itself. Other handles of the linked file, which may be the user's, must stay open. So the groups here
note what is opened through them.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import h5py

from neurograph._errors import FileError
from neurograph.parallel import _locks
from neurograph.parallel._link_targets import MOST_LINKS, find_file, follow
from neurograph.parallel._rollback import journal_path, recover

_ALL = h5py.h5f.OBJ_FILE | h5py.h5f.OBJ_GROUP | h5py.h5f.OBJ_DATASET | h5py.h5f.OBJ_ATTR


@dataclass
class _Reached:
    """What the groups of one file share."""

    objects: "WeakValueDictionary[int, Any]" = field(default_factory=WeakValueDictionary)
    sound: set[Any] | None = None
    """For a reader, the numbers of the files that are known to have no unfinished change."""

    def note(self, opening: Callable[[], Any]) -> Any:
        if not isinstance(item := opening(), h5py.HLObject):
            return item
        if self.sound is not None and item.id.fileno not in self.sound:
            if os.path.isfile(journal_path(path := Path(os.fsdecode(h5py.h5f.get_name(item.id))))):
                close_file_of(item.id)
                recover(path)
                if (item := opening()) is None:
                    return None
            self.sound.add(item.id.fileno)
        if type(item) is h5py.Group:
            item = _Group(item.id)
            item._reached = self
        self.objects[id(item.id)] = item.id
        return item


def _clear_the_way(group: Any, path: bytes, links: int = MOST_LINKS) -> bool:
    """For an object that seems absent. So does one in a linked file that is half changed, or that a writer
    has locked: restore the first, and raise for the second. Returns whether to look again.
    """
    if not links or not isinstance(way := follow(group, path), tuple):
        return False
    if (found := find_file(way[0], os.fsdecode(h5py.h5f.get_name(group.id)), "HDF5_EXT_PREFIX")) is None:
        return False
    if os.path.isfile(journal_path(other := Path(found))):
        recover(other)
        return True
    try:
        with other.open("rb") as raw:
            busy = _locks.lock(raw, alone=False) is False
        file = None if busy else h5py.File(other, "r")
    except OSError:  # The link does lead nowhere.
        return False
    if file is None:
        raise FileError(f"{other}: the file is open elsewhere, in this program or another; close it first")
    with file:
        return _clear_the_way(file, way[1].encode(errors="surrogateescape"), links - 1)


class _Group(h5py.Group):  # type: ignore[misc]
    _reached: _Reached

    def _may_appear(self, name: Any) -> bool:
        if self._reached.sound is None or not isinstance(name, str | bytes):
            return False
        path = name.encode(errors="surrogateescape") if isinstance(name, str) else name
        start = b"" if path.startswith(b"/") else h5py.h5i.get_name(self.id) or b""
        return _clear_the_way(self, start + b"/" + path)

    def __getitem__(self, name: Any) -> Any:
        opening = partial(super().__getitem__, name)
        try:
            return self._reached.note(opening)
        except KeyError:
            if not self._may_appear(name):
                raise
        return self._reached.note(opening)

    def get(self, name: Any, default: Any = None, **options: Any) -> Any:
        if options:
            return self._reached.note(partial(super().get, name, default, **options))
        try:
            return self[name]
        except KeyError:
            return default


class File(_Group, h5py.File):  # type: ignore[misc]
    """Takes the arguments of `h5py.File`. If `recovering`, a dead job's change to a linked file is undone."""

    def __init__(self, *arguments: Any, recovering: bool = False, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._reached = _Reached(sound={self.id.fileno} if recovering else None)

    def close(self) -> None:
        """Close the file, and what was reached through it."""
        super().close()
        for item in list(self._reached.objects.values()):
            close_file_of(item)


def close_file_of(item: Any) -> None:
    """Close the handle of a file through which an identifier was got, and so also the identifier."""
    if item.valid:
        h5py.File(h5py.h5i.get_file_id(item)).close()


def open_in(path: Path) -> Iterator[Any]:
    """The identifiers that this process has in a file."""
    for item in h5py.h5f.get_obj_ids(types=_ALL):
        same = False
        with suppress(OSError):
            same = item.valid and path.samefile(os.fsdecode(h5py.h5f.get_name(item)))
        if same:
            yield item
