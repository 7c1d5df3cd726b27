"""Runs the tests alone and on 2 and 3 ranks, with parallel h5py and with the ordinary wheel.

Arguments are passed on to pytest. Each run is this script again, started with `--h5py KIND`.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from neurograph.cli._launcher import clean_environment, find_mpiexec, launch

ROOT = Path(__file__).resolve().parent.parent
WHEEL = Path(sys.prefix, "h5py-wheel")
# For a hang outside any test, where pytest-timeout does not look.
RUN_SECONDS = 600
# These reach files only through code that the other tests cover, so one build of h5py is enough for them.
ONCE = ("*topology", "null_models", "plots", "flag_files", "kernels", "sim_*", "tables_text", "docs")
# Three ranks on two cores are slow, so with the wheel these stop at two.
UP_TO_TWO = ("cell_attributes", "cli", "compat*", "degrees", "partition", "trees*", "validation")


def run_all(arguments):
    results = {}
    for kind in ("parallel", "wheel"):
        for ranks in (1, 2, 3):
            title = f"{'serial' if ranks == 1 else f'{ranks} ranks'}, h5py {kind}"
            print(f"\n##### {title}", flush=True)
            start = time.monotonic()
            results[title] = run(kind, ranks, arguments), time.monotonic() - start
    # A selection such as `-k` may match only serial tests, or only parallel ones.
    empty = pytest.ExitCode.NO_TESTS_COLLECTED
    verdicts = {0: "ok", empty: "nothing selected"} if arguments else {0: "ok"}
    print()
    for title, (status, seconds) in results.items():
        print(f"{title:24} {seconds:4.0f} s  {verdicts.get(status, f'FAILED (exit status {status})')}")
    statuses = {status for status, _ in results.values()}
    return 0 if 0 in statuses and statuses <= verdicts.keys() else 1


def run(kind, ranks, arguments):
    # mpiexec gives the ranks a terminal even when its own output is a log.
    colour = "--color=auto" if sys.stdout.isatty() else "--color=no"
    command = [sys.executable, __file__, "--h5py", kind, "-q", colour, *arguments]
    if kind == "wheel":
        left_out = ONCE + UP_TO_TWO if ranks > 2 else ONCE
        command += [f"--ignore-glob=*/test_{name}.py" for name in left_out]
    if ranks > 1:
        # Ranks would write over each other's cache.
        command = [find_mpiexec(), "-n", str(ranks), *command, "--only-mpi", "-p", "no:cacheprovider"]
    with tempfile.TemporaryDirectory() as logs:
        env = clean_environment() | {"RANK_LOGS": logs, "PYTHONPATH": str(WHEEL) if kind == "wheel" else ""}
        with subprocess.Popen(command, cwd=ROOT, env=env, stdin=subprocess.DEVNULL) as process:
            try:
                status = process.wait(RUN_SECONDS)
            except subprocess.TimeoutExpired:
                print(f"\nstopped after {RUN_SECONDS} s", flush=True)
                process.terminate()
                status = 124
        if status not in (0, pytest.ExitCode.NO_TESTS_COLLECTED):
            for log in sorted(Path(logs).iterdir()):
                print(f"\n##### the output of {log.name}\n{log.read_text(errors='replace')}", flush=True)
    return status


class ReportAtOnce:
    """Prints a failure when it happens: the other ranks may now hang, and then no summary comes."""

    def __init__(self, rank):
        self.rank = rank
        self.stream = os.fdopen(os.dup(2), "w")  # Out of reach of pytest's capture.

    def pytest_runtest_logreport(self, report):
        if report.failed:
            captured = "".join(f"--- {title}\n{text}\n" for title, text in report.sections)
            self.stream.write(
                f"\n[rank {self.rank}] FAILED {report.nodeid}\n{report.longreprtext}\n{captured}"
            )
            self.stream.flush()

    def pytest_sessionfinish(self, session):
        # pytest-mpi would end each run with a page on MPI, whose NUL byte makes a log binary to grep.
        plugins = session.config.pluginmanager
        for plugin in plugins.get_plugins():
            if type(plugin).__name__ == "MPIPlugin":
                plugins.unregister(plugin)
        if session.testscollected:
            session.config.option.tbstyle = "no"  # The summary need not repeat them.


def run_here(kind, arguments):
    import h5py

    if h5py.get_config().mpi != (kind == "parallel"):
        sys.exit(f"this run needs h5py {kind}, but has {h5py.__file__}; delete .venv and run make again")
    launched = launch()
    if launched is None:
        return pytest.main(arguments)
    if launched.rank:
        log = Path(os.environ["RANK_LOGS"], f"rank {launched.rank}")
        os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), 1)
    return pytest.main(["--tb=short", *arguments], plugins=[ReportAtOnce(launched.rank)])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--h5py"]:
        sys.exit(run_here(sys.argv[2], sys.argv[3:]))
    sys.exit(run_all(sys.argv[1:]))
