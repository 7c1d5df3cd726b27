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


class _Group(h5py.Group):  # type: ignore[misc]
    _reached: _Reached

    def __getitem__(self, name: Any) -> Any:
        return self._reached.note(partial(super().__getitem__, name))

    def get(self, *arguments: Any, **options: Any) -> Any:
        return self._reached.note(partial(super().get, *arguments, **options))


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
