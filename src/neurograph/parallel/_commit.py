"""New files that appear under their name only when complete."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol

from neurograph._errors import FileError, OutputExistsError, file_error
from neurograph.parallel._group import Group
from neurograph.parallel._journal import journal_path, recover


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise if the path is taken and may not be replaced."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise FileError(f"{path}: cannot write: it is not a regular file")
    if os.path.exists(path) and not overwrite:
        raise OutputExistsError(f"{path} exists; to replace it, pass overwrite=True (--overwrite)")


class _Unfinished(Protocol):
    def discard(self) -> None: ...


@contextmanager
def discarded_on_error(target: _Unfinished) -> Iterator[None]:
    """Leaves no trace of an output whose writing fails."""
    try:
        yield
    except BaseException:
        target.discard()
        raise


class NewFile:
    """A scratch file beside the output, renamed when done. Every method is collective."""

    def __init__(self, path: Path, group: Group, overwrite: bool) -> None:
        self._shown, self._group, self._overwrite = path, group, overwrite
        self._final, self.path = group.on_root(self._reserve)

    def _reserve(self) -> tuple[Path, Path]:
        try:
            refuse_existing(self._shown, self._overwrite)
            final = Path(os.path.realpath(self._shown))
            # The name is ASCII without colons, which MPI-IO would take for a file system prefix.
            scratch = final.with_name(f".neurograph-{secrets.token_hex(6)}.partial")
            with suppress(FileNotFoundError):
                final.stat()  # Fails if the name is too long.
            scratch.touch(exist_ok=False)
            # That was only a trial: ext4 flushes a file on closing if it was opened by truncating.
            scratch.unlink()
        except FileError:
            raise
        except OSError as error:
            raise file_error(self._shown, "write", error) from None
        return final, scratch

    def commit(self) -> None:
        """Give the finished file its name."""
        self._group.on_root(self._rename)

    def _rename(self) -> None:
        refuse_existing(self._shown, self._overwrite)
        try:
            if self._final.exists():
                recover(self._final)
                shutil.copymode(self._final, self.path)
                # The old content must not go before the new is on disk.
                with self.path.open("rb") as file:
                    os.fsync(file.fileno())
            # A journal without its file must not be applied to this one.
            journal_path(self._final).unlink(missing_ok=True)
            self.path.replace(self._final)
        except FileError:
            raise
        except OSError as error:
            raise file_error(self._shown, "write", error) from None

    def discard(self) -> None:
        """Remove the scratch file."""

        def remove() -> None:
            with suppress(OSError):
                self.path.unlink()

        self._group.on_root(remove)
