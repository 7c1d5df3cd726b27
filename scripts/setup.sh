#!/usr/bin/env bash
# Prepares a checkout for development. Every step first looks whether it has anything to do.
set -euo pipefail
cd "$(dirname "$0")/.."

base_python=${PYTHON:-python3}
mpicc=${MPICC:-mpicc}
venv=.venv
python=$venv/bin/python

exec 3>&2
say() { echo "setup: $*" >&3; }
fail() { say "$*"; exit 1; }
have() { command -v "$1" >/dev/null; }
pip() { nice -n "${niceness:-0}" "$python" -m pip --quiet --disable-pip-version-check "$@"; }
# Python compiles the few modules that are ever imported, unless it is told not to keep the result.
pip_install() { pip install "--$([[ -n ${PYTHONDONTWRITEBYTECODE:-} ]] || echo no-)compile" "$@"; }

# Runs the function $1 unless it has succeeded with the same $2. Contents decide, since git changes file times.
step() {
    local stamp=$venv/stamps/$1
    [[ -f $stamp && $(<"$stamp") == "$2" ]] && return
    rm -f "$stamp"
    "$1"
    mkdir -p "$venv/stamps"
    echo "$2" >"$stamp"
}

# Runs a command beside the steps that follow, until `finish`. One at a time, and never one that may ask for a
# password. Its messages appear at once; the output of its tools is kept back, so that two never mix.
start() {
    job_title=$1 job_log=$(mktemp)
    shift
    set -m # A process group of its own, so that it can be stopped with its compilers.
    "$@" </dev/null &>"$job_log" &
    job=$!
    set +m
}

finish() {
    local status=0
    wait "$job" || status=$?
    job=
    cat "$job_log" >&2
    ((status == 0)) || fail "$job_title failed, for the reason above; make goes on from there when run again"
    rm "$job_log"
}

job= job_log=
trap '[[ -z $job ]] || kill -- "-$job" 2>/dev/null || true; rm -f "$job_log"' EXIT

# Prints the variable that leads h5py's build to a parallel HDF5, or fails.
parallel_hdf5() {
    local name
    if [[ -n ${HDF5_DIR:-} ]]; then
        echo "HDF5_DIR=$HDF5_DIR"
        return
    fi
    for name in ${HDF5_PKGCONFIG_NAME:-} "hdf5-$(mpi_flavour)"; do
        if have pkg-config && pkg-config --exists "$name"; then
            echo "HDF5_PKGCONFIG_NAME=$name"
            return
        fi
    done
    # Debian's h5pcc may belong to another MPI, and its HDF5 does not lie under one prefix.
    ! have apt-get && have h5pcc && echo "HDF5_DIR=$(dirname "$(dirname "$(command -v h5pcc)")")"
}

mpi_flavour() {
    local macros
    if macros=$("$mpicc" -E -dM -x c - <<<'#include <mpi.h>' 2>/dev/null); then
        if [[ $macros == *'#define OPEN_MPI '* ]]; then echo openmpi; else echo mpich; fi
    elif [[ $mpicc == *mpich* ]] || { have mpiexec && [[ $(mpiexec --version 2>&1) == *HYDRA* ]]; }; then
        echo mpich
    else
        echo openmpi
    fi
}

# Looks for abilities, not packages, so that a cluster's modules count. Prints Debian's names.
missing_packages() {
    have c++ || echo g++
    have cmake || echo cmake
    have pkg-config || echo pkg-config
    if ! have mpiexec || ! "$mpicc" -E -x c - <<<'#include <mpi.h>' &>/dev/null; then
        if [[ $(mpi_flavour) == mpich ]]; then echo libmpich-dev; else echo libopenmpi-dev openmpi-bin; fi
    fi
    parallel_hdf5 >/dev/null || echo "libhdf5-$(mpi_flavour)-dev"
    python_is_complete || echo python3-dev python3-venv
}

python_is_complete() {
    "$base_python" -c 'import ensurepip, os, sysconfig
os.stat(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null
}

# What the project can do without: one line for each, which prints Debian's name if it is missing.
missing_optional_packages() {
    # Debian builds PT-Scotch for Open MPI alone.
    [[ -n $(scotch_headers) || $(mpi_flavour) != openmpi ]] || echo libptscotch-dev
    have npm || echo npm # Fetches NiiVue for the viewer.
    have chromium || have chromium-browser || have google-chrome || echo chromium # Tests the viewer.
}

apt_install() {
    local sudo=
    ((EUID == 0)) || sudo=sudo
    say "installing $*"
    if [[ -z ${lists_are_fresh:-} ]]; then
        $sudo apt-get update -qq || say "could not refresh the package lists; trying the present ones"
        lists_are_fresh=yes
    fi
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >/dev/null
}

system_packages() {
    local missing
    missing=$(missing_packages | xargs)
    [[ -z $missing ]] && return
    have apt-get || fail "install what Debian calls $missing, then run make again:
  Fedora, RHEL:  sudo dnf install gcc-c++ cmake pkgconf python3-devel openmpi-devel hdf5-openmpi-devel
                 module load mpi
  macOS:         brew install cmake pkgconf open-mpi hdf5-mpi
  a cluster:     load its compiler, CMake, MPI and parallel HDF5 modules, and set HDF5_DIR"
    ((EUID == 0)) || have sudo || fail "run this as root, then run make again: apt-get install $missing"
    # shellcheck disable=SC2086
    apt_install $missing
    missing=$(missing_packages | xargs)
    [[ -z $missing ]] || fail "the tools on PATH still lack what these packages provide: $missing"
}

# One by one, and a failure only earns a notice.
optional_packages() {
    local name
    have apt-get || return 0
    for name in $(missing_optional_packages); do
        apt_install "$name" || say "going on without $name; to add it: sudo apt install $name && make setup"
    done
}

scotch_headers() {
    local prefix prefixes
    IFS=: read -ra prefixes <<<"/usr:/usr/local:${CMAKE_PREFIX_PATH:-}"
    for prefix in "${prefixes[@]}"; do
        cksum "$prefix"/include/{,scotch/,scotch-int64/}ptscotch.h 2>/dev/null || true
    done
}

environment() {
    "$base_python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "$base_python is not Python 3.11 or later; choose another with: make PYTHON=python3.12"
    python_is_complete || system_packages
    if ! "$python" -c 'import pip' 2>/dev/null; then
        say "creating $venv"
        "$base_python" -m venv --clear "$venv"
    fi
}

python_packages() {
    say "installing the build, test and lint tools"
    pip_install 'pip>=25.1' # The first to know --group.
    pip_install --group build --group test --group lint --group peers
}

h5py_is_parallel() { "$python" -I -c 'import h5py, sys; sys.exit(not h5py.get_config().mpi)' 2>/dev/null; }

# Only builds, since another pip is installing meanwhile.
compile_h5py() {
    local location flags='-O2 -g0'
    say "compiling h5py for MPI, which takes a minute or two"
    location=$(parallel_hdf5)
    # Optimising takes longer than all the tests spend in h5py's wrappers. Benchmarks do want it.
    [[ -z ${CI:-} ]] || flags='-O0 -g0'
    unset HDF5_DIR HDF5_PKGCONFIG_NAME
    export "${location?}" CC="$mpicc" HDF5_MPI=ON CFLAGS="${CFLAGS:-$flags}"
    rm -rf "$venv/h5py-build"
    # Build isolation would first compile an old mpi4py, for many minutes. pip's cache does not tell
    # parallel builds from serial ones, so it must neither supply this build nor keep it.
    pip wheel --no-build-isolation --no-binary h5py --no-cache-dir --no-deps --wheel-dir "$venv/h5py-build" h5py
}

install_h5py() {
    pip_install --no-deps --force-reinstall "$venv"/h5py-build/*.whl
    h5py_is_parallel || fail "h5py was built without MPI: is the HDF5 at $(parallel_hdf5) parallel?"
}

# Beside the parallel build, not in its place: PYTHONPATH=.venv/h5py-wheel selects it.
h5py_wheel() {
    say "installing the ordinary h5py wheel in $venv/h5py-wheel"
    rm -rf "$venv/h5py-wheel"
    pip_install --only-binary h5py --no-cache-dir --no-deps --target "$venv/h5py-wheel" h5py
}

# A newer compiler's warning must not stop a user, so warnings are errors only on request.
neurograph() {
    local niceness=0
    [[ -z $job ]] || niceness=10 # h5py compiles on one core only, and must not end up last and alone.
    say "building neurograph"
    pip_install --no-build-isolation --editable '.[all]' -Cbuild-dir=build \
        -Ccmake.define.NEUROGRAPH_WERROR="${NEUROGRAPH_WERROR:-OFF}"
}

native_sources() {
    find CMakeLists.txt pyproject.toml cmake csrc viewer/package-lock.json -type f -exec cksum {} +
    command -v npm || true
    find src \( -name '*.pyx' -o -name '*.pxd' \) -exec cksum {} +
    scotch_headers
}

environment

start "installing the Python tools" step python_packages "$(cksum <pyproject.toml)"
system_packages
# What could not be installed is not tried again until the list changes.
step optional_packages "$(declare -f missing_optional_packages | cksum)"
finish

h5py_is_parallel || start "compiling h5py" compile_h5py
step neurograph "$PWD $(native_sources | LC_ALL=C sort | cksum)"
if [[ -n $job ]]; then
    finish
    install_h5py
fi
step h5py_wheel "$(ls -d "$venv"/lib/*/site-packages/h5py-*.dist-info)"
