# Each target makes .venv and installs what it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
# On a GPU the default preset is the paper's, which takes hours.
ARGS ?= --game othello10 --method rgsc $(if $(CUDA),--preset fast)
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist loadfile
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# With an NVIDIA GPU, the CUDA build that its driver and its age allow. `make run CUDA=` is the CPU's.
CUDA ?= $(shell nvidia-smi --query-gpu=driver_version,compute_cap --format=csv,noheader 2>/dev/null \
	| awk -F, 'NR == 1 && $$1 + 0 { print ($$1 + 0 >= 580 && $$2 + 0 >= 7.5) ? "cuda13" : "cuda12" }')

.PHONY: run test test-slow test-floors lint docs

run: $(VENV)/installed $(addprefix $(VENV)/installed-,$(CUDA))
	$(BIN)/python experiments/run.py $(ARGS)

test: $(VENV)/installed-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/installed-test
	$(PYTEST) -m slow

# It trains with the oldest versions that pyproject.toml allows.
test-floors: $(VENV)/installed
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/floors
	$(BIN)/uv pip install --quiet --python $(VENV)/floors --resolution lowest-direct ".[chess,onnx,pacman,slurm,solver,wandb]"
	$(VENV)/floors/bin/python experiments/floors.py

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site, in site/. It needs no network once MkDocs is installed.
docs: $(VENV)/installed-docs
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build --strict

$(VENV)/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	@echo "Installing into $(VENV). The first time takes a few minutes."
	$(INSTALL) .
	@touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(INSTALL) ".[$*]"
	@touch $@
