# Each target sets up what it needs in .venv, so a fresh machine needs only make and Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long test-lowest lint bench notebooks refresh-notebooks

demo: .venv/base
	$(BIN)/optfir solve problems/lowpass_48k.toml

test: .venv/dev
	$(BIN)/pytest -q -n 2 -m "not long"

test-long: .venv/dev
	$(BIN)/pytest -q -n 2 -m long

# The tests, or ONLY some of them, on the lowest version of each dependency that pyproject.toml allows.
test-lowest: .venv-lowest/dev
	.venv-lowest/bin/pytest -q -n 2 -m "not long" $(ONLY)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/bench
	$(BIN)/python benchmarks/run.py $(ONLY)
	$(BIN)/python benchmarks/scans.py $(ONLY)
	$(if $(ONLY),,for page in sweeps receivers several multistage; do $(BIN)/python benchmarks/$$page.py || exit; done)

notebooks: .venv/notebooks
	$(BIN)/jupyter lab notebooks

refresh-notebooks: .venv/dev
	$(BIN)/python -m tests.notebook_runner

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv-lowest/dev: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > .venv-lowest/pins.txt
	.venv-lowest/bin/python -m pip install --quiet --requirement .venv-lowest/pins.txt --editable '.[dev]'
	@touch $@

.venv/base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/dev .venv/bench .venv/notebooks: .venv/%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
