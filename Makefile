PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The tests start many Python processes, each of which would otherwise compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint benchmark

# The package in a virtual environment, with one of its optional extras.
$(VENV)/with-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	touch $@

demo: $(VENV)/with-demo
	$(BIN)/python docs/demo.py build/demo

# Two workers, since each mostly waits for its Spark.
test: $(VENV)/with-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

# Real clusters, kills, a browser, installs, and whole corpora.
test-slow: $(VENV)/with-dev $(VENV)/with-browser
	$(BIN)/pytest -q -m slow

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# MOSES is the folder of an existing Moses build, and PARTS names some of the benchmarks.
benchmark: $(VENV)/with-dev $(if $(MOSES),,$(VENV)/with-peers)
	$(BIN)/python -m tests.benchmarks $(if $(MOSES),--moses $(MOSES)) $(PARTS)
