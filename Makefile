# Each target makes the virtual environment first, if it is missing or pyproject.toml has changed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: setup demo test equations latex verify mutate paper accuracy bench bench-large bench-algebra bench-ensemble lint format

setup: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: $(READY)
	mkdir -p build
	$(BIN)/mradc run examples/water.xyz --basis aug-cc-pvdz --cas 8,10 --type ip --nroots 6 \
		--plot build/water.png --json build/water.json

test: $(READY)
	$(BIN)/python -m pytest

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
