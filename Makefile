# Each target makes the virtual environment first, if it is missing or pyproject.toml has changed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: setup demo test test-oldest equations latex verify mutate paper accuracy bench bench-large bench-algebra bench-ensemble lint format

setup: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: $(READY)
	mkdir -p build
	$(BIN)/mradc run examples/water.xyz --basis aug-cc-pvdz --cas auto --type ip --nroots 6 \
		--plot build/water.png --json build/water.json

# The tests' molecules are too small for threads, so the cores share the files instead.
test: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# The lowest versions that pyproject.toml allows, in an environment of their own, on a test of each use of a library.
OLDEST := build/oldest
OLDEST_TESTS := tests/runtime/base tests/runtime/files tests/runtime/results tests/runtime/adc/test_small_systems.py \
	tests/runtime/ensemble tests/generator/test_examples.py

$(OLDEST)/.ready: pyproject.toml tests/oldest.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) tests/oldest.py > $(OLDEST)/requirements.txt
	$(OLDEST)/bin/python -m pip install --quiet --only-binary :all: -r $(OLDEST)/requirements.txt pytest hypothesis sympy
	touch $@

test-oldest: $(OLDEST)/.ready
	NUMBA_CACHE_DIR=$(OLDEST)/numba $(OLDEST)/bin/python -m pytest $(OLDEST_TESTS)

equations: $(READY)
	set -f; $(BIN)/python -m generator $(ONLY)

latex: $(READY)
	set -f; $(BIN)/python -m generator $(ONLY) --latex build/equations.tex
	for pass in 1 2; do pdflatex -interaction=batchmode -halt-on-error -output-directory build build/equations.tex || exit 1; done

verify: $(READY)
	$(BIN)/python -m verification

mutate: $(READY)
	$(BIN)/python -m verification.mutate
	$(BIN)/python -m verification.mutate_solver

paper: $(READY)
	$(BIN)/python -m reproduction

accuracy: $(READY)
	$(BIN)/python -m accuracy

bench: $(READY)
	$(BIN)/python -m benchmarks

bench-large: $(READY)
	$(BIN)/python -m benchmarks --large

bench-algebra: $(READY)
	$(BIN)/python -m benchmarks.algebra

bench-ensemble: $(READY)
	$(BIN)/python -m benchmarks.ensemble

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: $(READY)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix --exclude mradc_generated .
