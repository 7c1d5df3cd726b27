#!/usr/bin/env bash
# Builds the kernels with AddressSanitizer and UBSan, and fuzzes them: fuzz/native.sh SECONDS [FIRST CASE]
set -euo pipefail
cd "$(dirname "$0")/.."

# Optimising takes longer than a short run, but a long one should see the vectorised loops.
level=-O$((${1:-10} > 30 ? 2 : 0))
program=build/fuzz/kernels$level
if [[ ! -x $program || -n $(find csrc fuzz/native fuzz/native.sh -newer "$program") ]]; then
    mkdir -p build/fuzz
    "${CXX:-g++}" -std=c++20 $level -g1 -pthread -Icsrc -D_GLIBCXX_ASSERTIONS -fno-sanitize-recover=all \
        -fsanitize=address,undefined,float-cast-overflow fuzz/native/main.cpp -o "$program"
fi
exec "$program" "$@"
