# Each target sets up what it needs in $(VENV). Only Python and a C compiler are assumed.
PYTHON ?= python3
VENV ?= .venv
DIST ?= dist
KERNEL_TESTS ?= tests/core tests/surrogate tests/test_embedding.py \
	tests/compiler/test_linear.py tests/compiler/test_operations.py \
	$(patsubst %,tests/model/test_%.py,distributions functions nataf native states) \
	$(patsubst %,tests/analysis/test_%.py,batch form full_factorial monte_carlo rare_events \
	response_surface system worst_case) -k "not coverage"
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip install --quiet
SOURCES := meson.build meson.options $(shell find src -not -path '*/__pycache__*')
export PATH := $(BIN):$(PATH)

# Prints the build requirements, the dependencies and one extra of pyproject.toml.
REQUIREMENTS = $(BIN)/python -c "import tomllib; t = tomllib.load(open('pyproject.toml', 'rb')); \
	p = t['project']; print('ninja', *t['build-system']['requires'], *p['dependencies'], \
	*p['optional-dependencies'].get('$*', []), sep='\n')"

.PHONY: install demo test lint sanitize sdist bench clean
.PRECIOUS: $(VENV)/needs-%

install: $(VENV)/installed

demo: install
	$(BIN)/betapoint run src/betapoint/examples/clutch.toml
	$(BIN)/betapoint run src/betapoint/examples/side_impact.toml
	$(BIN)/python examples/oscillator.py

test: install $(VENV)/needs-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist worksteal

lint: $(VENV)/needs-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/_core
	$(BIN)/mypy

# The kernels' tests, on a build with bounds checks and the address and undefined-behaviour
# sanitizers. Python itself is not built with them, so their run time is loaded first.
sanitize: $(VENV)/needs-dev
	$(PIP) --no-build-isolation --no-deps --upgrade --target $(VENV)/checked \
		-Cbuild-dir=$(VENV)/build-checked -Csetup-args=-Dchecked=true \
		-Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false .
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=halt_on_error=1 PYTHONPATH=$(abspath $(VENV))/checked \
		OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --capture=sys $(KERNEL_TESTS)

# From the last commit, into $(DIST).
sdist: $(VENV)/needs-build
	mkdir -p $(DIST)
	$(BIN)/python -c "import mesonpy; mesonpy.build_sdist('$(DIST)')"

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
