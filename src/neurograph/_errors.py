"""The errors and the warning of neurograph. Every layer raises them, so they lie below all."""

from collections.abc import Iterable


class NeurographError(Exception):
    """Base of every error that neurograph raises."""


class FormatError(NeurographError, ValueError):
    """A file is damaged, ambiguous or in no known format."""


class ArgumentError(NeurographError, ValueError):
    """An argument has a value that the call cannot take."""


class ArgumentTypeError(ArgumentError, TypeError):
    """An argument has a type that the call cannot take."""


class IdError(ArgumentError, IndexError):
    """A node id lies outside its population, or an edge id outside its projection."""


class UnknownNameError(ArgumentError, KeyError):
    """No population, projection, attribute or cell has that name."""

    def __str__(self) -> str:
        # KeyError would put the message in quotes.
        return Exception.__str__(self)


class LossError(NeurographError, ValueError):
    """The output format cannot hold the data unchanged."""


class FileError(NeurographError, OSError):
    """The operating system or HDF5 could not read or write a file."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or folder does not exist."""


class OutputExistsError(FileError, FileExistsError):
    """The output exists, and replacing it was not permitted."""


class MissingDependencyError(NeurographError, ImportError):
    """An optional package is not installed."""


class ParallelError(NeurographError, RuntimeError):
    """MPI is unusable, or the ranks of a collective call disagree."""


class MemoryLimitError(NeurographError, MemoryError):
    """The work would not fit in memory, and was not started."""


class NeurographWarning(UserWarning):
    """The call succeeded, but something was assumed or left out."""


def file_error(path: object, action: str, cause: BaseException) -> FileError:
    """The error for an `action` ("read", "write"...) on `path` that failed with `cause`."""
    if isinstance(cause, FileNotFoundError):
        return MissingFileError(f"{path}: cannot {action}: no such file or folder")
    reason = " ".join(str(getattr(cause, "strerror", None) or cause).split())
    return FileError(f"{path}: cannot {action}: {reason}")


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names for a message: quoted, and cut short when there are many."""
    names = list(names)
    shown = ", ".join(repr(name) for name in names[:most]) or "none"
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def printable(text: str) -> str:
    r"""Text from a file or a user, with escapes for what would move or restyle a terminal.

    >>> print(printable("a\tb"))
    a\tb
    """
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
