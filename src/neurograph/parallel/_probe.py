"""Lets a child process read an HDF5 file first, since HDF5 itself crashes or hangs on some damaged metadata.

The child opens every object and attribute, and reads some of each dataset. Errors are left for the real
reader to explain: only a death, or a step that takes absurd time or memory, condemns the file.
"""

import faulthandler
import gc
import math
import mmap
import os
import resource
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import h5py

from neurograph._errors import FormatError

_STEP_SECONDS, _STEP_BYTES = 2, 256 << 20
"""What one step may take, and as much again for each GiB of the file. The time is the processor's."""
_BLOCKED_SECONDS = 120
_SAMPLE_BYTES, _LARGEST_CHUNK, _NAME_BYTES = 1 << 18, 16 << 20, 300
_GREEDY = 3
DEEPEST_GROUP = 100
"""HDF5 finds an object by following its whole path, so visiting a chain takes the square of its length."""

_wanted: ContextVar[tuple[float, dict[object, str | None]] | None] = ContextVar("probing", default=None)


@contextmanager
def probing(seconds: float = math.inf) -> Iterator[None]:
    """Inside, each HDF5 file is probed before it is first read, for at most about that long."""
    token = _wanted.set((seconds, {}))
    try:
        yield
    finally:
        _wanted.reset(token)


def probe(path: Path) -> None:
    """Inside `probing`, raise if HDF5 does not survive the file."""
    mpi = sys.modules.get("mpi4py.MPI")
    # Some network drivers end an MPI process that forks.
    if (wanted := _wanted.get()) is None or (mpi is not None and mpi.Is_initialized()):
        return
    seconds, verdicts = wanted
    try:
        status = path.stat()
        if (key := (status.st_dev, status.st_ino)) not in verdicts:
            verdicts[key] = _in_child(path, seconds, 1 + status.st_size / 2**30)
    except OSError:  # Opening will explain a missing file, and can do without a spare process.
        return
    if verdict := verdicts[key]:
        raise FormatError(f"{path}: the file is damaged: the HDF5 library {verdict}; copy or write it again")


def _in_child(path: Path, seconds: float, scale: float) -> str | None:
    with mmap.mmap(-1, _NAME_BYTES) as place:
        with warnings.catch_warnings(action="ignore"):  # Of threads, none of which the child needs.
            child = os.fork()
        if child == 0:
            try:
                _walk(path, _watched(place, seconds, scale))
            finally:
                os._exit(0)
        try:
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        except ChildProcessError:
            return None
        except BaseException:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
            raise
        name = place[:].rstrip(b"\0").decode(errors="replace")
    if status in (0, -signal.SIGALRM, -signal.SIGINT, -signal.SIGTERM, -signal.SIGKILL):
        return None
    fates = {-signal.SIGPROF: "hangs", _GREEDY: "takes absurd amounts of memory"}
    return f"{fates.get(status, 'crashes')} on reading {name}"


def _watched(place: mmap.mmap, seconds: float, scale: float) -> Callable[[bytes], None]:
    """Ready the child to die quietly. Returns what it calls before each step."""
    gc.disable()  # The parent's garbage may own files.
    faulthandler.disable()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for number in (signal.SIGPROF, signal.SIGALRM):
        signal.signal(number, signal.SIG_DFL)

    def peak() -> int:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

    before, end = peak(), time.monotonic() + seconds

    def step(name: bytes) -> None:
        nonlocal before
        if (now := peak()) - before > _STEP_BYTES * scale:
            os._exit(_GREEDY)
        if time.monotonic() > end:
            os._exit(0)
        before, place[:] = now, name[:_NAME_BYTES].ljust(_NAME_BYTES, b"\0")
        signal.setitimer(signal.ITIMER_PROF, _STEP_SECONDS * scale)
        signal.alarm(_BLOCKED_SECONDS)

    return step


def _walk(path: Path, step: Callable[[bytes], None]) -> None:
    step(b"/")
    # With another driver than the parent's, HDF5 shares nothing with files that are open there.
    file = h5py.File(path, "r", driver="stdio", locking=False)
    waiting, seen = [b"/"], set()

    def note(parent: bytes, link: bytes, info: Any) -> None:
        step(parent)
        if info.type == h5py.h5l.TYPE_HARD and info.u not in seen:
            seen.add(info.u)
            waiting.append(parent.rstrip(b"/") + b"/" + link)

    while waiting:
        step(name := waiting.pop())
        if name.count(b"/") > DEEPEST_GROUP:
            return  # Whatever visits every object refuses such a file.
        with suppress(Exception):
            item = file[name]
            with suppress(Exception):
                for key in item.attrs:
                    with suppress(Exception):
                        item.attrs[key]
            if isinstance(item, h5py.Group):
                item.id.links.iterate(lambda link, info: note(name, link, info), info=True)
            elif isinstance(item, h5py.Dataset):
                _sample(item, lambda: step(name))
    step(b"/")
    with suppress(Exception):
        file.visit(lambda _: step(b"/"))  # As checksums and journals do; it looks at more of each header.
    file.close()


def _sample(dataset: Any, step: Callable[[], None]) -> None:
    """The first rows; or all, if they are strings of any length, which lie in heaps that can be damaged."""
    with suppress(Exception):
        dataset.id.get_storage_size()
    shape, item = dataset.shape, dataset.dtype.itemsize
    width = item * math.prod(shape[1:])
    if (
        dataset.external
        or dataset.is_virtual
        or max(width, item * math.prod(dataset.chunks or ())) > _LARGEST_CHUNK
    ):
        return
    if not shape:
        dataset[()]
        return
    rows = max(1, _SAMPLE_BYTES // width)
    stored = min(shape[0], dataset.file.id.get_filesize())
    for start in range(0, stored if dataset.dtype.hasobject else 1, rows):
        step()
        dataset[start : start + rows]
