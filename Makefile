PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: all setup test test-oldest test-slurm lint bench

all: setup
	$(BIN)/snakemake --cores $(CORES) --rerun-incomplete

setup: .venv/installed

test: setup
	$(BIN)/pytest --numprocesses 2 --dist loadgroup $(TESTS)

# With the lowest version of every dependency that pyproject.toml allows.
test-oldest: .venv/oldest/installed
	.venv/oldest/bin/pytest --numprocesses 2 --dist loadgroup $(TESTS)

test-slurm: setup
	$(BIN)/pytest -m slurm

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules

bench: .venv/peers-installed .venv/brian2/installed
	$(BIN)/python -m benchmarks --chart figures/benchmark.png

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("pdifmp needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

.venv/oldest/installed: envs/oldest.txt pyproject.toml
	$(PYTHON) -m venv .venv/oldest
	.venv/oldest/bin/python -m pip install --quiet --constraint envs/oldest.txt --editable '.[test]'
	touch $@

# Brian2 needs an older NumPy than the rest.
.venv/brian2/installed:
	$(PYTHON) -m venv .venv/brian2
	.venv/brian2/bin/python -m pip install --quiet 'brian2==2.9.*' 'numpy<2.3' setuptools
	touch $@

.venv/peers-installed: .venv/installed
	$(BIN)/python -m pip install --quiet --no-build-isolation --constraint envs/requirements.txt --editable '.[bench]'
	touch $@
