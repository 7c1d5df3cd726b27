"""The threads, ranks and memory that a computation may use."""

import os
import resource
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from neurograph._errors import ArgumentError, MemoryLimitError
from neurograph._native import machine
from neurograph.parallel._external_sort import memory_bytes
from neurograph.parallel._group import Group


def whole_number(value: Any, name: str, least: int = 0) -> int:
    """An argument that must be an integer."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ArgumentError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)


def _free_memory() -> int:
    """What this process can still take: the least of the machine's, its control group's and its own limit."""
    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, ValueError, IndexError):
        mapped, resident = (page * int(pages) for pages in Path("/proc/self/statm").read_text().split()[:2])
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
        if (own := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(own - mapped)
        group = Path("/sys/fs/cgroup", Path("/proc/self/cgroup").read_text().split("0::/")[1].strip())
        for folder in (group, *group.parents):  # A batch system sets the limit on the job, above its tasks.
            with suppress(OSError, ValueError):
                limits.append(int((folder / "memory.max").read_text()) - resident)
    return min(limits)


def _size(n_bytes: int) -> str:
    return f"{n_bytes / 2**30:,.1f} GiB" if n_bytes >= 2**30 else f"{max(0, n_bytes) / 2**20:.1f} MiB"


class Resources:
    """Checked once, and passed along."""

    def __init__(self, threads: int | None = None, comm: Any = None, memory: int | str | None = None) -> None:
        self.group = Group(comm)
        with self.group.agreed():
            self.threads = (
                machine.threads() if threads is None else min(4096, whole_number(threads, "threads", 1))
            )
            self.memory = None if memory is None else memory_bytes(memory)

    def reserve(self, n_bytes: int, what: str, remedy: str) -> None:
        """Raise unless this much more fits. Not collective."""
        if self.memory is None and n_bytes < 16 << 20:
            return
        room = _free_memory() // machine.ranks_on_node() if self.memory is None else self.memory
        if n_bytes > room:
            limit = "are free" if self.memory is None else "are allowed by memory= (--memory)"
            raise MemoryLimitError(f"{what} would need {_size(n_bytes)}, but {_size(room)} {limit}; {remedy}")
