#!/usr/bin/env bash
# Prepares a checkout for development. Every step first looks whether it has anything to do.
set -euo pipefail
cd "$(dirname "$0")/.."

base_python=${PYTHON:-python3}
venv=.venv
python=$venv/bin/python

say() { echo "setup: $*" >&2; }
fail() { say "$*"; exit 1; }
have() { command -v "$1" >/dev/null; }
pip_install() { "$python" -m pip install --quiet --disable-pip-version-check "$@"; }

# Runs the function $1 unless it has succeeded with the same $2. Contents decide, since git changes file times.
step() {
    local stamp=$venv/stamps/$1
    [[ -f $stamp && $(<"$stamp") == "$2" ]] && return
    rm -f "$stamp"
    "$1"
    mkdir -p "$venv/stamps"
    echo "$2" >"$stamp"
}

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
    if have mpiexec && [[ $(mpiexec --version 2>&1) == *HYDRA* ]]; then echo mpich; else echo openmpi; fi
}

# Looks for abilities, not packages, so that a cluster's modules count. Prints Debian's names.
missing_packages() {
    have c++ || echo g++
    have cmake || echo cmake
    have pkg-config || echo pkg-config
    if ! have mpicc || ! have mpiexec || ! mpicc -E -x c - <<<'#include <mpi.h>' &>/dev/null; then
        if [[ $(mpi_flavour) == mpich ]]; then echo libmpich-dev; else echo libopenmpi-dev openmpi-bin; fi
    fi
    parallel_hdf5 >/dev/null || echo "libhdf5-$(mpi_flavour)-dev"
    if ! "$base_python" -c 'import ensurepip, os, sysconfig
os.stat(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null; then
        echo python3-dev python3-venv
    fi
}

system_packages() {
    local missing sudo=
    missing=$(missing_packages | xargs)
    [[ -z $missing ]] && return
    have apt-get || fail "install what Debian calls $missing, then run make again:
  Fedora, RHEL:  sudo dnf install gcc-c++ cmake pkgconf python3-devel openmpi-devel hdf5-openmpi-devel
                 module load mpi
  macOS:         brew install cmake pkgconf open-mpi hdf5-mpi
  a cluster:     load its compiler, CMake, MPI and parallel HDF5 modules, and set HDF5_DIR"
    if ((EUID != 0)); then
        have sudo || fail "run this as root, then run make again: apt-get install $missing"
        sudo=sudo
    fi
    say "installing $missing"
    $sudo apt-get update -qq || say "could not refresh the package lists; trying the present ones"
    # shellcheck disable=SC2086
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing >/dev/null
    missing=$(missing_packages | xargs)
    [[ -z $missing ]] || fail "the tools on PATH still lack what these packages provide: $missing"
}

# Optional, so a failure only earns a notice. Debian builds PT-Scotch for Open MPI alone.
scotch() {
    local sudo=
    [[ -z $(scotch_headers) && $(mpi_flavour) == openmpi ]] && have apt-get || return 0
    ((EUID == 0)) || sudo=sudo
    say "installing libptscotch-dev"
    local install=($sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends)
    "${install[@]}" libptscotch-dev &>/dev/null ||
        { $sudo apt-get update -qq && "${install[@]}" libptscotch-dev >/dev/null; } ||
        say "going on without PT-Scotch; to add it: sudo apt install libptscotch-dev && make setup"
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
    system_packages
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

parallel_h5py() {
    local check='import h5py, sys; sys.exit(not h5py.get_config().mpi)' location
    "$python" -I -c "$check" 2>/dev/null && return
    say "compiling h5py for MPI, which takes a minute or two"
    location=$(parallel_hdf5)
    # Build isolation would first compile an old mpi4py, for many minutes. pip's cache does not tell
    # parallel builds from serial ones, so it must neither supply this build nor keep it.
    (
        unset HDF5_DIR HDF5_PKGCONFIG_NAME
        export "${location?}" CC=mpicc HDF5_MPI=ON CFLAGS="${CFLAGS:--O2 -g0}"
        pip_install --no-build-isolation --no-binary h5py --no-cache-dir --no-deps --force-reinstall h5py
    )
    "$python" -I -c "$check" || fail "h5py was built without MPI: is the HDF5 at $location parallel?"
}

# Beside the parallel build, not in its place: PYTHONPATH=.venv/h5py-wheel selects it.
h5py_wheel() {
    say "installing the ordinary h5py wheel in $venv/h5py-wheel"
    rm -rf "$venv/h5py-wheel"
    pip_install --only-binary h5py --no-cache-dir --no-deps --target "$venv/h5py-wheel" h5py
}

# A newer compiler's warning must not stop a user, so only `make lint` turns warnings into errors.
neurograph() {
    say "building neurograph"
    pip_install --no-build-isolation --editable '.[all]' -Cbuild-dir=build -Ccmake.define.NEUROGRAPH_WERROR=OFF
}

native_sources() {
    find CMakeLists.txt pyproject.toml csrc -type f -exec cksum {} +
    find src \( -name '*.pyx' -o -name '*.pxd' \) -exec cksum {} +
    scotch_headers
}

environment
step python_packages "$(cksum <pyproject.toml)"
parallel_h5py
step h5py_wheel "$(ls -d "$venv"/lib/*/site-packages/h5py-*.dist-info)"
step scotch "$(scotch_headers)"
step neurograph "$PWD $(native_sources | LC_ALL=C sort | cksum)"
