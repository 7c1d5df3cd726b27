"""An HDF5 file whose `close` also closes the files that external links have led to.

HDF5 keeps such a file open, and locked, while any object in it is, and h5py closes only the objects of the
file itself. Other handles of the linked file, which may be the user's, must stay open. So the groups here
note what is opened through them.
"""

from typing import Any
from weakref import WeakValueDictionary

import h5py


class _Group(h5py.Group):  # type: ignore[misc]
    _opened: "WeakValueDictionary[int, Any]"

    def _noted(self, item: Any) -> Any:
        if type(item) is h5py.Group:
            item = _Group(item.id)
            item._opened = self._opened
        if isinstance(item, h5py.HLObject):
            self._opened[id(item.id)] = item.id
        return item

    def __getitem__(self, name: Any) -> Any:
        return self._noted(super().__getitem__(name))

    def get(self, *arguments: Any, **options: Any) -> Any:
        return self._noted(super().get(*arguments, **options))


class File(_Group, h5py.File):  # type: ignore[misc]
    """Takes the arguments of `h5py.File`."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._opened = WeakValueDictionary()

    def close(self) -> None:
        """Close the file, and what was reached through it."""
        super().close()
        for item in list(self._opened.values()):
            if item.valid:
                h5py.File(h5py.h5i.get_file_id(item)).close()
