PYTHON ?= python3
BIN := .venv/bin

BENCH ?= distance matrices network reading logistic verify quick_paths sealed recommend remaining_leaks gnutella simulation stragglers
PROBLEM ?= solve deploy/example.csv

.PHONY: demo image cluster test test-slow test-long bench lint install clean

demo: .venv/.installed
	$(BIN)/peer demo

image: | $(BIN)/python
	PYTHON=$(BIN)/python deploy/build-image

cluster: image .venv/.installed
	PATH="$$PWD/$(BIN):$$PATH" deploy/cluster $(PROBLEM) -- $(QUESTION)

test: .venv/.dev
	@$(BIN)/python -m compileall -q peer bootstrap keydealer
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

test-slow: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m 'slow and not long' $(ARGS)

test-long: .venv/.dev
	$(BIN)/pytest -n 2 -m long --timeout 0 $(ARGS)

bench: .venv/.dev
	$(BIN)/peer bench
	for name in $(BENCH); do OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.$$name || exit; done

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy deploy
	$(BIN)/lint-imports --no-logo

install: .venv/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("peersum needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.installed

clean:
	rm -rf .venv dist deploy/wheels .*_cache .hypothesis
