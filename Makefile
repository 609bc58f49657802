PYTHON ?= python3
CORES ?= all
CONDA ?= micromamba
BIN := .venv/bin
ARM := $(CURDIR)/.venv/arm
FAST_TESTS := tests/test_architecture.py tests/test_storage.py tests/engine/test_jumps.py \
	tests/engine/test_reference_values.py tests/compiler/test_tracing.py \
	tests/runtime/test_bad_input.py tests/inference/test_series.py tests/models/test_models.py

.PHONY: all published setup lint docs examples bench calibration
.PHONY: test test-fast test-oldest test-newest test-arm test-latex test-slurm test-s3

all: setup
	$(BIN)/snakemake --cores $(CORES) --rerun-incomplete
	@$(BIN)/python -m tests.paper.published

# Store the numbers that the README and docs/claims.md quote, after a change that moves them.
published: setup
	$(BIN)/snakemake --cores $(CORES) --rerun-incomplete
	$(BIN)/python -m tests.paper.published --write

setup: .venv/installed

test: setup
	$(BIN)/pytest --numprocesses 2 --dist loadgroup $(TESTS)

# The core of the library, without the workflow and without long fits.
test-fast: setup
	$(BIN)/pytest --numprocesses 2 -k "not generated and not strong_error" $(FAST_TESTS)

# With the lowest version of every dependency that pyproject.toml allows.
test-oldest: .venv/oldest/installed
	.venv/oldest/bin/pytest --numprocesses 2 --dist loadgroup $(TESTS)

# With conda-forge's newest Python and nothing pinned. Delete .venv/newest to look for newer ones.
test-newest: .venv/newest/installed
	.venv/newest/bin/pytest --numprocesses 2 --dist loadgroup $(TESTS)

# That a 64-bit Arm CPU gives the same bits, under emulation. It needs qemu-aarch64-static.
test-arm: .venv/arm/installed
	QEMU_LD_PREFIX=$(ARM)/aarch64-conda-linux-gnu/sysroot PYTHONPATH=src:$(ARM)/packages \
		qemu-aarch64-static -cpu neoverse-n1 $(ARM)/bin/python -m pytest tests/test_released.py \
		--noconftest -k "keep_their_bits"

# On Debian, these tests need latexmk, texlive-latex-recommended and poppler-utils.
test-latex: setup
	command -v latexmk && command -v pdftotext
	$(BIN)/pytest --numprocesses 2 -m latex

test-slurm: setup
	$(BIN)/pytest -m slurm

# The quick workflow with no shared disk, through a bucket on a server that the test starts.
test-s3: setup
	$(BIN)/python -m pip install --quiet --constraint envs/requirements.txt \
		'moto[server]' snakemake-storage-plugin-s3
	AWS_EC2_METADATA_DISABLED=true $(BIN)/pytest -m s3

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules

docs: .venv/docs-installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build

# Refresh the output and the pictures that the manual shows. It needs Graphviz.
examples: setup
	$(BIN)/python -m tests.manual $(PAGES)

bench: .venv/peers-installed .venv/brian2/installed
	$(BIN)/python -m benchmarks --chart figures/benchmark.png

# Fits, likelihoods and sensitivities against independent truth. It takes about half an hour.
calibration: setup
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.sensitivities

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("pdifmp needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

.venv/docs-installed: .venv/installed docs/requirements.txt
	$(BIN)/python -m pip install --quiet --constraint envs/requirements.txt --requirement docs/requirements.txt
	touch $@

.venv/oldest/installed: envs/oldest.txt pyproject.toml
	$(PYTHON) -m venv .venv/oldest
	.venv/oldest/bin/python -m pip install --quiet --constraint envs/oldest.txt --editable '.[test]'
	touch $@

.venv/newest/installed: pyproject.toml
	$(CONDA) create --quiet --yes --prefix $(CURDIR)/.venv/newest --channel conda-forge python pip
	.venv/newest/bin/python -m pip install --quiet --editable '.[test]'
	touch $@

.venv/arm/installed: .venv/installed
	$(CONDA) create --quiet --yes --prefix $(ARM) --channel conda-forge --platform linux-aarch64 \
		python=3.13 sysroot_linux-aarch64
	$(BIN)/python -m pip install --quiet --upgrade --no-warn-conflicts --target $(ARM)/packages \
		--only-binary :all: --python-version 3.13 --platform manylinux_2_28_aarch64 \
		--platform manylinux2014_aarch64 numba pandas pytest pytest-timeout
	touch $@

# Snakemake's `fs` storage copies with rsync. Without it, the tests of that storage are skipped.
.venv/rsync/installed: .venv/installed
	$(CONDA) create --quiet --yes --prefix $(CURDIR)/.venv/rsync --channel conda-forge rsync
	touch $@

# Brian2 needs an older NumPy than the rest.
.venv/brian2/installed:
	$(PYTHON) -m venv .venv/brian2
	.venv/brian2/bin/python -m pip install --quiet 'brian2==2.9.*' 'numpy<2.3' setuptools
	touch $@

.venv/peers-installed: .venv/installed
	$(BIN)/python -m pip install --quiet --no-build-isolation --constraint envs/requirements.txt --editable '.[bench]'
	touch $@
