# Every target sets up what it needs in a virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(wildcard src_pyx/*)

.PHONY: demo build test lint bench clean

demo: build
	$(BIN)/python examples/demo.py

build: $(VENV)/built

test: $(VENV)/built-dev
	$(BIN)/python -m pytest -n 2

lint: $(VENV)/built-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/built-dev
	$(BIN)/python -m benchmarks

clean:
	rm -rf build dist *.egg-info $(VENV)
	find kouext -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/built-dev: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/built
