# Each target sets up .venv by itself. All it needs is Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
SEED ?= 0
BIN := $(VENV)/bin

.PHONY: demo test test-slow compatibility lint docs notebooks verify benchmarks

demo: $(VENV)/.core
	mkdir -p out
	$(BIN)/ldtools solve contact L=100 -s 0:0.15:7 --seed 1 -o out/contact.nc --plot out/contact.png

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-slow: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -m slow -n auto --maxprocesses 4 --dist worksteal

compatibility: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -m "" tests/compatibility

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.dev
	$(BIN)/python docs/run_examples.py
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --quiet --strict

notebooks: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python notebooks/run.py

# With a new SEED, the drawn models are ones that no constant was tuned on.
verify: $(VENV)/.test
	$(BIN)/python -m verification.estimate
	$(BIN)/python -m verification.transitions
	$(BIN)/python -m verification.chains
	$(BIN)/python -m verification.currents
	$(BIN)/python -m verification.beyond_jumps
	$(BIN)/python -m verification.active_particles
	$(BIN)/python -m verification.dmrg
	$(BIN)/python -m verification.biased
	$(BIN)/python -m verification.packing
	$(BIN)/python -m verification.thesis
	$(BIN)/python -m verification.resume
	$(BIN)/python -m verification.fluctuations --seed $(SEED)
	$(BIN)/python -m verification.plugins --seed $(SEED)
	$(BIN)/python -m verification.drawn --seed $(SEED)

benchmarks: $(VENV)/.dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.digits
	$(BIN)/python -m benchmarks.beyond_jumps
	$(BIN)/python -m benchmarks.fluctuations
	$(BIN)/python -m benchmarks.networks
	$(BIN)/python -m benchmarks.reactions
	$(BIN)/python -m benchmarks.quantum
	$(BIN)/python -m benchmarks.solve
	$(BIN)/python -m benchmarks.last_release
	$(BIN)/python -m benchmarks.long_runs
	$(BIN)/python benchmarks/intraday.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -e ".[$*]" \
		$(addprefix -e ,$(wildcard plugins/ldtools-*))
	touch $@ $(VENV)/.core $(VENV)/.test
