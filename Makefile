# Every target sets up what it needs in a virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(wildcard src_pyx/*)

.PHONY: demo build test lint check-kernels check-install bench docs clean

demo: build
	$(BIN)/python examples/demo.py

build: $(VENV)/built

# Two test processes share two cores, and OpenBLAS's idle threads would spin.
test: $(VENV)/built-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/built-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The kernel tests on a build with bounds checks and sanitizers, kept apart from the usual one.
# It needs GCC. Python itself is not instrumented, so the sanitizer's library is loaded first.
check-kernels: $(VENV)/built-dev
	KOUEXT_CHECKED=1 $(BIN)/python setup.py --quiet \
		build --build-base build/checked --build-lib build/checked/lib
	KOUEXT_CHECKED=1 PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD=$$($(CC) -print-file-name=libasan.so) \
		$(BIN)/pytest -q --capture=sys -o pythonpath='build/checked/lib .' \
		tests/kernels tests/schemes/test_replay.py

check-install: $(VENV)/built-dev
	$(BIN)/python .ci/check_install.py

bench: $(VENV)/built-dev
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[bench]'
	$(BIN)/python -m benchmarks

docs: $(VENV)/built-docs
	$(BIN)/mkdocs build

clean:
	rm -rf build dist site *.egg-info $(VENV)
	find kouext -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/built-dev: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ $(VENV)/built

# The packages of the docs extra, without kouext itself: the site needs no compiled kernel.
$(VENV)/built-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile $$($(BIN)/python -c 'import tomllib; \
		print(*tomllib.load(open("$<", "rb"))["project"]["optional-dependencies"]["docs"])')
	touch $@
