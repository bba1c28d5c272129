# Every target does its own set-up, in .venv, from the pinned versions in requirements/.
PYTHON ?= python3
BIN := .venv/bin
# Every script, but for those that another one runs in a process of its own.
SCRIPTS := $(basename $(notdir $(shell grep -l __main__ benchmarks/*.py)))
BENCHMARKS ?= $(filter-out ore quix_%,$(SCRIPTS))

.PHONY: demo test lint bench chaos schemas lock clean

demo: .venv/.demo
	@$(BIN)/essvi demo $(ARGS)

test: .venv/.dev
	@deploy/install-tools.sh || echo "Prometheus or Redis could not be fetched; the tests that need them will say so." >&2
	$(BIN)/python deploy/image/compile_kernels.py
	$(BIN)/pytest -n 4 --dist worksteal $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Quix Streams holds some packages back, so the benchmarks have an environment of their own.
BENCH := .cache/bench
bench: $(BENCH)/.ready
	@for name in $(BENCHMARKS); do $(BENCH)/bin/python -m benchmarks.$$name || exit 1; done

$(BENCH)/.ready: requirements/bench.txt pyproject.toml
	$(PYTHON) -m venv $(BENCH)
	$(BENCH)/bin/python -m pip install -q -r $< -e .
	@touch $@

chaos: .venv/.dev
	$(BIN)/python -m tests.chaos $(ARGS)

schemas: .venv/.dev
	$(BIN)/python -m tests.reference_pages

# Keeps the versions already pinned; ARGS=--upgrade moves them.
COMPILE = $(BIN)/uv pip compile -q --universal --python-version 3.11 --no-header --no-annotate pyproject.toml
lock: $(BIN)/python
	$(BIN)/python -m pip install -q uv
	$(COMPILE) --extra dev -o requirements/dev.txt $(ARGS)
	$(COMPILE) --extra bench -o requirements/bench.txt $(ARGS)
	$(COMPILE) --extra demo -c requirements/dev.txt -o requirements/demo.txt
	$(COMPILE) --extra bridge -c requirements/dev.txt -o requirements/runtime.txt

clean:
	rm -rf .venv .cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.%: requirements/%.txt pyproject.toml | $(BIN)/python
	@echo "Installing requirements/$*.txt into .venv; this takes a minute or two, once." >&2
	@$(BIN)/python -m pip install -q -r $< -e .
	@touch $@
