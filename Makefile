PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt $(PIP_FLAGS)

.PHONY: demo quick test lint bench

demo: $(VENV)/.compiled
	$(BIN)/wpfsweep demo --out wpfsweep-demo

quick: $(VENV)/.developing $(VENV)/.compiled
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal --quiet -m 'not slow' $(ARGS)

test: $(VENV)/.developing $(VENV)/.compiled
	$(BIN)/python -m pytest --numprocesses 3 --dist worksteal $(ARGS)

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.compiled
	$(BIN)/python -m benchmarks $(ARGS)

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	touch $@

$(VENV)/.developing: $(VENV)/.installed
	$(PIP) --editable '.[dev]'
	touch $@

# Numba does not notice when a kernel in another file changes, so its cache goes with any edit.
$(VENV)/.compiled: $(VENV)/.installed $(shell find wpfmodels -name '*.py')
	find wpfmodels -name '*.nb[ic]' -delete
	touch $@
