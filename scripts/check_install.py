"""Installs the last commit as users do, each time into a new environment, and runs the demo on two ranks.

Every route (an sdist, a wheel built from it, a git URL) is tried with every MPI, and with the core
dependencies alone. It needs git, a C++ compiler, npm, the MPIs and a package index, but no `.venv`.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import zipfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ROUTES = ("wheel", "sdist", "git")
# By Debian's suffix: the name that neurograph reports, what `mpiexec --version` says, and the packages.
MPIS = {
    "openmpi": ("Open MPI", "Open ?(RTE|MPI)", "libopenmpi-dev openmpi-bin"),
    "mpich": ("MPICH", "HYDRA", "libmpich-dev mpich"),
}
# What collects in a checkout that is worked in. It is put into the clone, and must not be shipped.
LITTER = (
    "circuit.h5",
    "data/atlas.nrrd",
    ".venv/pyvenv.cfg",
    "build/CMakeCache.txt",
    "viewer/node_modules/left/index.js",
    "src/neurograph/__pycache__/api.cpython-311.pyc",
)
UNWANTED = re.compile(
    r"^data/|(^|/)(tests|build|node_modules|__pycache__|\.[^/]+)/|\.(h5|nrrd|npz|parquet|pyc)$"
)
# Commands that need an extra, and the package and the extra that their error must name.
EXTRAS = (
    ("convert a.h5 a.csv", "pyarrow", "tables"),
    ("serve --demo", "fastapi", "server"),
)
USE_A_COMMUNICATOR = "from mpi4py import MPI; import neurograph; neurograph.open('a.h5', comm=MPI.COMM_WORLD)"
LIBRARY_OF_MPI4PY = """
import ctypes, mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
found = (ctypes.c_char_p * 4)()
ctypes.CDLL(None).dladdr(ctypes.CDLL(MPI.__file__).MPI_Init, found)
print(found[0].decode())
"""


class Failure(Exception):
    pass


@dataclass(frozen=True)
class Mpi:
    key: str
    name: str
    mpicc: str
    mpiexec: str


def find_mpi(key):
    name, signature, packages = MPIS[key]
    for suffix in (f".{key}", ""):
        mpicc, mpiexec = shutil.which(f"mpicc{suffix}"), shutil.which(f"mpiexec{suffix}")
        if mpicc and mpiexec and re.search(signature, run(mpiexec, "--version")):
            return Mpi(key, name, mpicc, mpiexec)
    raise Failure(f"{name} is not installed: `sudo apt install {packages}`, or choose the other with --mpi")


def run(*command, fails=False, seconds=180, **env):
    """The output of a command, which must succeed, or else must fail by itself."""
    command = list(map(str, command))
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        process = subprocess.Popen(
            command, env=os.environ | env, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
        try:
            status = process.wait(seconds)
        except subprocess.TimeoutExpired:
            status = None
        finally:
            process.terminate()  # Not kill, which would orphan the ranks.
            process.wait()
        log.seek(0)
        output = log.read()
    if status is None or (status != 0) != fails:
        ending = f"took over {seconds} s" if status is None else f"ended with status {status}"
        raise Failure(f"`{' '.join(command)}` {ending}:\n{output[-6000:]}")
    return output


def expect(output, *phrases, traceback=False):
    if missing := [phrase for phrase in phrases if phrase not in output]:
        raise Failure(f"expected {missing} in:\n{output}")
    if "Traceback" in output and not traceback:
        raise Failure(f"a traceback in:\n{output}")


def passed(what):
    print(f"{time.strftime('%X')}  ok  {what}", flush=True)


def new_environment(folder):
    run(sys.executable, "-m", "venv", folder, seconds=600)
    return folder / "bin" / "python"


def pip(python, *arguments, mpi=None):
    chosen = {"MPICC": mpi.mpicc} if mpi else {}
    return run(python, "-m", "pip", "--disable-pip-version-check", *arguments, seconds=3600, **chosen)


def check_contents(archive, files, wanted, work):
    """`files` maps the names in an archive to their bytes."""
    faults = [f"lacks {name}" for name in wanted if name not in files]
    faults += [f"holds {name}" for name in files if UNWANTED.search(name)]
    places = [str(place) for place in (ROOT, work, Path.home()) if place.parent != place]
    for name, data in files.items():
        # At the start of a path only: a home named /root is also a group of HDF5 files.
        faults += [
            f"{name} names {place}"
            for place in places
            if re.search(rb"(?<![\w.])" + re.escape(os.fsencode(place)) + b"/", data)
        ]
    if faults:
        raise Failure(f"{archive.name}:\n  " + "\n  ".join(faults))
    passed(f"{archive.name}: {len(files)} files, {archive.stat().st_size / 1e6:.1f} MB")


def build_sdist(tools, clone, tracked, work):
    for name in LITTER:
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        (clone / name).write_text("litter")
    run(tools, "-m", "build", "--sdist", "--outdir", work / "dist", clone, seconds=900)
    (sdist,) = (work / "dist").glob("*.tar.gz")
    with tarfile.open(sdist) as archive:
        files = {m.name.partition("/")[2]: archive.extractfile(m).read() for m in archive if m.isfile()}
    wanted = [name for name in tracked if name.startswith(("src/", "csrc/", "cmake/", "viewer/"))]
    check_contents(sdist, files, [*wanted, "CMakeLists.txt", "README.md"], work)
    return sdist


def build_wheel(tools, sdist, mpi, tracked, work):
    folder = work / "dist" / mpi.key
    pip(tools, "wheel", "--no-cache-dir", "--no-deps", "--wheel-dir", folder, sdist, mpi=mpi)
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    sources = [name.removeprefix("src/") for name in tracked if name.startswith("src/")]
    wanted = [name for name in sources if not name.endswith((".pyx", ".pxd", ".in"))]
    wanted += [name.removesuffix("x") + "i" for name in sources if name.endswith(".pyx")]
    wanted += [f"neurograph/server/static/vendor/{name}" for name in ("niivue.umd.js", "LICENSES.txt")]
    check_contents(wheel, files, [*wanted, "neurograph/py.typed"], work)
    return wheel


def check_demo(python, mpi):
    command = python.with_name("neurograph")
    expect(run(mpi.mpiexec, "-n", 2, command, "demo"), "on 2 ranks", "Checked")
    # This one has to find the right launcher by itself.
    expect(run(command, "doctor"), mpi.name, "ran 2 ranks", "No problems found")
    expect(run(command, "doctor", "--json"), '"probe": true')


def check_extras(python):
    command = python.with_name("neurograph")
    run(command, "generate", "a.h5", "--cells", 10, "--overwrite")
    for line, package, extra in EXTRAS:
        expect(run(command, *line.split(), fails=True), f"pip install {package}", f"[{extra}]")
    passed("a missing extra names its install command")


def check_mixture(python, mpi, other_python, other):
    command, alone = python.with_name("neurograph"), f"each is rank 0 of 1 to {mpi.name}"
    expect(run(other.mpiexec, "-n", 2, command, "demo", fails=True), alone)
    expect(run(other.mpiexec, "-n", 2, python, "-c", USE_A_COMMUNICATOR, fails=True), alone, traceback=True)
    passed(f"built with {mpi.name}, started by the mpiexec of {other.name}: refused")
    alias = other_python.parent.parent / "lib" / "libmpi.so.12"
    library = str(alias) if alias.exists() else run(other_python, "-c", LIBRARY_OF_MPI4PY).strip()
    output = run(other.mpiexec, "-n", 2, command, "demo", fails=True, MPI4PY_LIBMPI=library)
    expect(output, f"built with {mpi.name}, but mpi4py has loaded {other.name}")
    passed(f"built with {mpi.name}, run with {other.name}: refused")


def check(mpis, routes, work):
    clone, tools = work / "clone", new_environment(work / "tools")
    run("git", "clone", "--quiet", ROOT, clone)
    tracked = run("git", "-C", clone, "ls-files").splitlines()
    pip(tools, "install", "build")
    sdist, installed = build_sdist(tools, clone, tracked, work), {}
    for route in routes:
        for mpi in mpis:
            source = sdist if route == "sdist" else f"git+{clone.as_uri()}"
            if route == "wheel":
                source = build_wheel(tools, sdist, mpi, tracked, work)
            python = new_environment(work / f"{route}-{mpi.key}")
            # pip's cache does not tell a build for one MPI from a build for the other.
            pip(python, "install", "--no-cache-dir", "--no-compile", source, mpi=mpi)
            check_demo(python, mpi)
            passed(f"{route}, {mpi.name}: the demo ran on 2 ranks")
            installed[mpi] = python
        if route == routes[0]:
            check_extras(python)
            if len(mpis) == 2:
                for mpi, other in (mpis, mpis[::-1]):
                    check_mixture(installed[mpi], mpi, installed[other], other)


def prepare_variables(work):
    for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "MPI4PY_LIBMPI", "MPI4PY_MPIABI"):
        os.environ.pop(name, None)
    (work / "tmp").mkdir()
    os.environ["TMPDIR"] = str(work / "tmp")  # So that every build folder is below `work`.
    for name in ("ALLOW_RUN_AS_ROOT", "ALLOW_RUN_AS_ROOT_CONFIRM", "MCA_rmaps_base_oversubscribe"):
        os.environ[f"OMPI_{name}"] = "1"
    os.environ.update(PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe")
    if shutil.which("ccache"):
        os.environ.setdefault("CCACHE_DIR", str(work / "ccache"))
        # Each build has another folder, so only relative paths are the same from one to the next.
        os.environ |= {"CCACHE_BASEDIR": str(work), "CCACHE_NOHASHDIR": "1", "SKBUILD_BUILD_DIR": "build"}
        os.environ |= {f"CMAKE_{language}_COMPILER_LAUNCHER": "ccache" for language in ("C", "CXX")}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mpi", nargs="+", choices=MPIS, default=list(MPIS), help="default: both")
    parser.add_argument("--route", nargs="+", choices=ROUTES, default=list(ROUTES), help="default: all")
    parser.add_argument("--keep", action="store_true", help="keep the environments")
    args = parser.parse_args()
    work = Path(tempfile.mkdtemp(prefix="ng-install-")).resolve()
    try:
        os.chdir(work)
        prepare_variables(work)
        check([find_mpi(key) for key in dict.fromkeys(args.mpi)], list(dict.fromkeys(args.route)), work)
    except Failure as failure:
        sys.exit(f"check-install: {failure}")
    finally:
        if args.keep:
            print(f"The environments are in {work}")
        else:
            shutil.rmtree(work, ignore_errors=True)


if __name__ == "__main__":
    main()
