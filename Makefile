# Each target sets up .venv by itself. All it needs is Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
SEED ?= 0
JOBS ?= 2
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

# Each check writes its report to out/verify. The longest come first, so that the cores end together.
CHECKS := drawn chains estimate transitions thesis fluctuations resume beyond_jumps plugins \
	currents active_particles biased dmrg packing intraday
# With a new SEED, the drawn models are ones that no constant was tuned on.
SEEDED := drawn fluctuations plugins

verify: $(VENV)/.test
	mkdir -p out/verify
	$(MAKE) --keep-going --jobs=$(JOBS) $(CHECKS:%=verify-%)

verify-%:
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m verification.$* \
		$(if $(filter $*,$(SEEDED)),--seed $(SEED)) > out/verify/$*.txt

BENCHMARKS := speed digits beyond_jumps fluctuations networks reactions quantum solve \
	last_release long_runs intraday

benchmarks: $(VENV)/.dev
	$(MAKE) --keep-going --jobs=1 $(BENCHMARKS:%=benchmark-%)

benchmark-%:
	$(BIN)/python -m benchmarks.$*

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -e ".[$*]" \
		$(addprefix -e ,$(wildcard plugins/ldtools-*))
	touch $@ $(VENV)/.core $(VENV)/.test
