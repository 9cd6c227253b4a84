PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: install demo test test-slow lint benchmark

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev,demo]'
	touch $@

demo: install
	$(BIN)/python docs/demo.py build/demo

test: install
	$(BIN)/pytest -q

# Real clusters, kills, a browser, installs, and whole corpora.
test-slow: install
	$(BIN)/pytest -q -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# MOSES is the folder of an existing Moses build, and PARTS names some of the benchmarks.
benchmark: install
	$(BIN)/python -m tests.benchmarks $(if $(MOSES),--moses $(MOSES)) $(PARTS)
