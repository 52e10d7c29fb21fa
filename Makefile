# Each target makes .venv and installs what it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
ARGS ?= --game othello10 --method rgsc
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist loadfile
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# With an NVIDIA GPU, the CUDA build that its driver and its age allow. `make run CUDA=` is the CPU's.
CUDA ?= $(shell nvidia-smi --query-gpu=driver_version,compute_cap --format=csv,noheader 2>/dev/null \
	| awk -F, 'NR == 1 && $$1 + 0 { print ($$1 + 0 >= 580 && $$2 + 0 >= 7.5) ? "cuda13" : "cuda12" }')

.PHONY: run test test-slow test-floors lint docs

run: .venv/installed $(addprefix .venv/installed-,$(CUDA))
	$(BIN)/python experiments/run.py $(ARGS)

test: .venv/installed-test
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-test
	$(PYTEST) -m slow

# It trains with the oldest versions that pyproject.toml allows.
test-floors: .venv/installed
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/floors
	$(BIN)/uv pip install --quiet --python .venv/floors --resolution lowest-direct ".[onnx,pacman,slurm,solver,wandb]"
	.venv/floors/bin/python experiments/floors.py

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site, in site/. It needs no network once MkDocs is installed.
docs: .venv/installed-docs
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build --strict

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv. The first time takes a few minutes."
	$(INSTALL) .
	@touch $@

.venv/installed-%: .venv/installed
	$(INSTALL) ".[$*]"
	@touch $@
