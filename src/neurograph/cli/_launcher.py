"""Recognises the launcher that started this process, and starts ranks of our own. Needs no running MPI."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from neurograph._errors import ParallelError

# Set for the ranks that we start, so that under an unknown launcher they do not start ranks in turn.
_OUR_RANKS = "_NEUROGRAPH_RANKS"

# The variables with the size and the rank. `mpiexec` comes before Slurm, as it may run inside a step.
# PMIX_RANK and SLURM_NTASKS are no evidence: a process inherits them from a lone MPI program or `sbatch`.
_ANNOUNCEMENTS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("PALS_LOCAL_SIZE", "PALS_RANKID"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)

# What ties a process to a running MPI job. The user's own settings, such as OMPI_MCA_btl, are not here.
_JOB_VARIABLES = (
    *("PMI_", "PMIX_NAMESPACE", "PMIX_RANK", "PMIX_ID", "PMIX_SERVER_", "PMIX_DSTORE_", "PMIX_GDS_"),
    *("OMPI_COMM_WORLD_", "OMPI_UNIVERSE_", "OMPI_APP_", "OMPI_NUM_APP_", "OMPI_FIRST_", "OMPI_MCA_ess"),
    *("OMPI_MCA_pmix", "OMPI_MCA_orte_ess_", "OMPI_MCA_orte_hnp_", "OMPI_MCA_orte_local_daemon_"),
    *("OMPI_MCA_orte_launch", "OMPI_MCA_orte_precondition_", "OMPI_MCA_orte_jobfam_", "MPI_LOCAL"),
)

# Open MPI 4 and 5, as variables because other launchers would refuse the flags: allow root and more
# ranks than cores, and keep a waiting rank from taking the core of a working one.
_ANY_MACHINE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


@dataclass(frozen=True)
class Launch:
    """What the launcher says of this process. Some launchers give only the size on this node."""

    size: int
    rank: int


def launch() -> Launch | None:
    """How this process was launched, or None if it was started alone."""
    env = os.environ
    # `srun --pty bash` announces a step, but what is typed into that shell runs alone.
    in_shell = "SLURM_PTY_PORT" in env and "MPI_LOCALNRANKS" not in env
    for size, rank in _ANNOUNCEMENTS[:2] if in_shell else _ANNOUNCEMENTS:
        if env.get(size, "").isdecimal() and env.get(rank, "").isdecimal():
            if size.startswith("SLURM") and int(env[size]) == 1:
                break  # One task needs no MPI, and this Slurm may have none to offer.
            return Launch(int(env[size]), int(env[rank]))
    return Launch(int(env[_OUR_RANKS]), 0) if _OUR_RANKS in env else None


def find_mpiexec() -> str:
    """The launcher. One beside the interpreter comes first: an MPI from conda or pip puts it there."""
    for folders in (os.path.dirname(sys.executable), None):
        for name in ("mpiexec", "mpirun"):
            if found := shutil.which(name, path=folders):
                return found
    raise ParallelError("there is no mpiexec on PATH: install MPI (Debian: openmpi-bin), or load its module")


def clean_environment() -> dict[str, str]:
    """An environment in which `mpiexec` starts a job of its own, on any machine."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(_JOB_VARIABLES)}
    return _ANY_MACHINE | kept


def run_on_ranks(
    ranks: int, arguments: Sequence[str], *, capture: bool = False, timeout: float | None = None
) -> subprocess.CompletedProcess[str]:
    """Run a neurograph command under MPI. One rank needs no launcher."""
    launcher = [find_mpiexec(), "-n", str(ranks)] if ranks > 1 else []
    # -P: a folder named neurograph in the working directory must not replace the installed package.
    command = [*launcher, sys.executable, "-P", "-m", "neurograph", *arguments]
    pipe = subprocess.PIPE if capture else None
    env = clean_environment() | {_OUR_RANKS: str(ranks)}
    with subprocess.Popen(
        command, env=env, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True, errors="replace"
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except BaseException:
            process.terminate()  # Not kill, as `subprocess.run` does: that would orphan the ranks.
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
            raise
    return subprocess.CompletedProcess(command, process.returncode, out, err)
