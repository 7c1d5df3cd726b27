"""Runs each contestant in processes of its own, and compares times, memory and results."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MIB = 1 << 20


@dataclass
class Result:
    seconds: float
    """The median, over the runs, of the slowest rank."""
    peak_mib: float
    """The most that any rank's process held during the first run."""
    added_mib: float
    """The same, less what it held before."""
    digest: Any
    """Of the result, summed over the ranks."""


def status(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / MIB


def measure(
    work: Callable[[], Any],
    digest: Callable[[Any], list[int]],
    comm: Any,
    runs: int,
    before: Callable[[], None] = lambda: None,
) -> None:
    """In a worker: time the work after a warm-up, and print the figures for `launch`."""
    times = []
    for run in range(runs + 1):
        before()
        comm.Barrier()
        if run == 0:
            Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
            held = status("VmRSS")
        start = time.perf_counter()
        result = work()
        times.append(max(comm.allgather(time.perf_counter() - start)))
        if run == 0:
            peak = status("VmHWM")
            sums = [sum(values) % 2**64 for values in zip(*comm.allgather(digest(result)), strict=True)]
        del result
    figures = [
        statistics.median(times[1:]),
        max(comm.allgather(peak)),
        max(comm.allgather(peak - held)),
        sums,
    ]
    if comm.rank == 0:
        print("RESULT", json.dumps(figures))


def launch(script: str, ranks: int, *arguments: object) -> Result | None:
    """Run a worker. Every contestant may use all cores, however many ranks it has."""
    environment = os.environ | {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
    }
    command = ["mpiexec", "-n", str(ranks), sys.executable, script, *map(str, arguments)]
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
    lines = [line for line in output.splitlines() if line.startswith("RESULT ")]
    return Result(*json.loads(lines[0].removeprefix("RESULT "))) if lines else None


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def report(
    work: str, ours: Result | None, peer: Result | None, floor: Result | None = None, comparable: bool = True
) -> None:
    """Print a row of the table, having checked that both found the same."""
    assert ours is not None
    if peer is not None and peer.digest != ours.digest:
        raise SystemExit(f"{work}: the results differ: {ours.digest} against the peer's {peer.digest}")
    cells = [
        work,
        duration(ours.seconds),
        duration(peer.seconds) if peer else "absent" if comparable else "",
        f"{peer.seconds / ours.seconds:.3g}x" if peer else "",
        duration(floor.seconds) if floor else "",
        f"{ours.added_mib:.0f} ({ours.peak_mib:.0f})",
        f"{peer.added_mib:.0f} ({peer.peak_mib:.0f})" if peer else "",
    ]
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(peer: str) -> None:
    print(f"\n| Work | neurograph | {peer} | Ratio | Floor | MiB added (peak), ours | {peer}'s |")
    print("|---|---|---|---|---|---|---|", flush=True)
