PYTHON ?= python3
BIN := .venv/bin
PIP ?= $(BIN)/python -m pip
# The test environments are installed without bytecode, and get it as modules are first used.
unexport PYTHONDONTWRITEBYTECODE

BENCH ?= against_release distance relayed matrices network reading logistic survival verify quick_paths sealed sealed_iteration recommend remaining_leaks mixtures gnutella simulation stragglers
PROBLEM ?= solve deploy/example.csv

# For test-lowest and test-newest. SLOW runs every command and job. QUICK has the tests that lean
# hardest on each library, and leaves our own logic to `make test`.
QUICK ?= $(addprefix tests/, api cli console net readers report simulate stored/test_formats.py \
	crypto/test_arithmetic.py crypto/test_paillier.py sealed/test_computation.py \
	methods/test_block_factors.py jobs/sum stats/test_describe.py \
	stats/dictionary) --ignore tests/stats/dictionary/test_neighbouring_tables.py
SLOW ?= tests/cli/test_every_command.py \
	tests/cli/test_operate.py::test_metrics_and_json_logs_by_flag_variable_and_file \
	tests/local/test_run.py::test_the_demo_shows_progress_on_a_terminal \
	tests/readers/test_limits.py::test_a_terminal_shows_the_progress_of_a_large_file \
	tests/simulate/test_simulate.py::test_one_rank_and_four_agree

# `make test` has the newest libraries too. So under the newest Python, this much will do.
test-newest: QUICK = tests/api tests/cli tests/net tests/stored/test_formats.py

.PHONY: demo image cluster test test-slow test-long test-lowest test-newest fuzz bench lint install clean

demo: .venv/.installed
	$(BIN)/peer demo

image: | $(BIN)/python
	PYTHON=$(BIN)/python deploy/build-image

cluster: image .venv/.installed
	PATH="$$PWD/$(BIN):$$PATH" deploy/run-in-containers $(PROBLEM) -- $(QUESTION)

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

# A third worker uses the time in which the others wait for daemons and containers.
test-slow: .venv/.dev
	$(BIN)/pytest -n 3 --dist load --maxschedchunk 1 -m 'slow and not long' $(ARGS)

test-long: .venv/.dev
	$(BIN)/pytest -n 2 -m long --timeout 0 $(ARGS)

test-lowest test-newest: test-%: $(BIN)/uv
	$(BIN)/python .ci/environment.py $* $(if $(WITH_PYTHON),--python $(WITH_PYTHON))
	.venv/$*/bin/pytest $(QUICK) $(ARGS)
	.venv/$*/bin/pytest -m 'not long' $(SLOW) $(ARGS)

fuzz: .venv/.fuzz
	$(BIN)/python -m tests.fuzz $(ARGS)

bench: .venv/.dev
	$(BIN)/peer bench
	for name in $(BENCH); do OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.$$name || exit; done

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy deploy .ci/environment.py
	$(BIN)/lint-imports --no-logo

install: .venv/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("peersum needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	VIRTUAL_ENV=.venv $(PIP) install --quiet --no-compile --editable '.[dev]'
	@touch $@ .venv/.installed

.venv/.fuzz: .venv/.dev
	$(BIN)/python -m pip install --quiet --editable '.[fuzz]'
	@touch $@

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

clean:
	rm -rf .venv dist deploy/wheels .*_cache .hypothesis
