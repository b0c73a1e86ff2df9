# Each target sets up what it needs in $(VENV). Only Python and a C compiler are assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip install --quiet
SOURCES := meson.build meson.options $(shell find src -not -path '*/__pycache__*')
export PATH := $(BIN):$(PATH)

# Prints the build requirements, the dependencies and one extra of pyproject.toml.
REQUIREMENTS = $(BIN)/python -c "import tomllib; t = tomllib.load(open('pyproject.toml', 'rb')); \
	p = t['project']; print('ninja', *t['build-system']['requires'], *p['dependencies'], \
	*p['optional-dependencies'].get('$*', []), sep='\n')"

.PHONY: install demo test lint bench clean
.PRECIOUS: $(VENV)/needs-%

install: $(VENV)/installed

demo: install
	$(BIN)/betapoint run src/betapoint/examples/clutch.toml
	$(BIN)/betapoint run src/betapoint/examples/side_impact.toml

test: install $(VENV)/needs-dev
	$(BIN)/python -m pytest -q

lint: $(VENV)/needs-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/_core
	$(BIN)/mypy

# The OPENBLAS variables can pin NumPy to a slow kernel, which would flatter the ratios.
bench: install $(VENV)/needs-dev $(VENV)/needs-bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python benchmarks/compare.py $(JOBS)

clean:
	rm -rf $(VENV)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/needs-%: pyproject.toml | $(BIN)/python
	$(REQUIREMENTS) > $@.txt
	$(PIP) -r $@.txt
	touch $@

$(VENV)/installed: $(VENV)/needs-build $(SOURCES)
	$(PIP) --no-build-isolation --no-deps --force-reinstall --config-settings=build-dir=$(VENV)/build .
	touch $@
