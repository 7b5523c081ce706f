PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt $(PIP_FLAGS)

.PHONY: demo quick test drills lint bench

demo: $(VENV)/.installed
	$(BIN)/wpfsweep demo --out wpfsweep-demo

quick: $(VENV)/.developing
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal --quiet -m 'not slow and not drill' $(ARGS)

test: $(VENV)/.developing
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m 'not drill' $(ARGS)

# Drills spend much of their time waiting for other processes, so more of them run at once.
drills: $(VENV)/.developing
	$(BIN)/python -m pytest --numprocesses 3 --dist worksteal -m drill $(ARGS)

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed
	$(BIN)/python -m benchmarks $(ARGS)

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	touch $@

$(VENV)/.developing: $(VENV)/.installed
	$(PIP) --editable '.[dev]'
	touch $@
