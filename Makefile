PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: all setup test test-slurm lint bench

all: setup
	$(BIN)/snakemake --cores $(CORES) --rerun-incomplete

setup: .venv/installed

test: setup
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

test-slurm: setup
	$(BIN)/pytest -m slurm

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/snakemake --lint

bench: .venv/peers-installed
	$(BIN)/python -m benchmarks --chart figures/benchmark.png

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("pdifmp needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

.venv/peers-installed: .venv/installed
	$(BIN)/python -m pip install --quiet --no-build-isolation --constraint envs/requirements.txt --editable '.[bench]'
	touch $@
