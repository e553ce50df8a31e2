# Each target sets up its own environment, and needs only Python 3.11 or later.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Many tests wait on a broker, a browser or the clock, so there are more workers than two cores.
WORKERS ?= 4

# Modules are compiled as they are first used. Each process would otherwise compile SciPy anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint suite installed clean

demo: $(VENV)/.broker
	$(BIN)/magwatch demo

test: lint suite

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

suite: $(VENV)/compiled
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder

installed:
	PYTHON=$(PYTHON) .ci/installed

clean:
	rm -rf $(VENV)

# Imports what the tests do, once, so that the workers do not all compile it side by side.
$(VENV)/compiled: $(VENV)/.dev
	-$(BIN)/pytest --collect-only >/dev/null
	touch $@

# $(VENV)/.NAME records that the extra NAME is installed.
$(VENV)/.%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable ".[$*]"
	touch $@
