# The interpreter from which .venv is made.
PYTHON ?= python3
# Passed on to pytest or to the benchmarks: make test ARGS='-k scatter'
ARGS ?=

BIN := .venv/bin
MAKEFLAGS += --no-print-directory

.PHONY: setup demo test lint warnings bench check-install

setup:
	@PYTHON='$(PYTHON)' bash scripts/setup.sh

demo: setup
	@$(BIN)/python -m neurograph demo

test: setup
	@$(BIN)/python scripts/run_tests.py $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	find csrc -name '*.[ch]pp' -exec $(BIN)/clang-format --dry-run --Werror {} +
	$(BIN)/lint-imports
	@# A build that had warnings as errors has made this check already.
	@grep -qs '^NEUROGRAPH_WERROR:BOOL=ON' build/CMakeCache.txt || $(MAKE) warnings

warnings:
	cmake -S . -B build/lint --log-level=WARNING -DCMAKE_BUILD_TYPE=Release -DNEUROGRAPH_WERROR=ON \
	      -DPython_EXECUTABLE='$(CURDIR)/$(BIN)/python'
	cmake --build build/lint --target kernels --parallel $$(getconf _NPROCESSORS_ONLN)

bench: setup
	@$(BIN)/python benchmarks/run.py $(ARGS)

# Makes environments of its own, so it needs no set-up.
check-install:
	@$(PYTHON) scripts/check_install.py $(ARGS)
