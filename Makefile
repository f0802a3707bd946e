PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
BENCHMARKS ?= compile calls updates pauses costs cutset patches handles guards viewer sync connectivity \
	levels genus small_handles formats library_formats mending loops repair separators service service_edits \
	memory cutset_service handles_service sync_service service_scale cluster

.PHONY: demo test test-checked test-blender lint docs stubs released-schemas bench

# A stamp for each set of extras, so that each target installs only what it needs.
$(VENV)/with-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/with-plot
	$(BIN)/cotree demo

test: $(VENV)/with-test
	$(BIN)/python -m tests.warm_up
	$(BIN)/python -m pytest -q -n 2 --dist worksteal $(PYTEST_FLAGS)

# The core again, where a kernel's wrong index is an error: with bounds checks, and with no JIT.
test-checked: $(VENV)/with-test
	NUMBA_DISABLE_JIT=1 $(BIN)/python -m pytest -q $(INTERPRETED) & interpreted=$$!; \
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -q $(BOUNDS_CHECKED); checked=$$?; \
	wait $$interpreted && exit $$checked

INTERPRETED := tests/core/structures tests/core/gem tests/core/dynamic/test_vectors.py \
	tests/core/dynamic/test_against_model.py
BOUNDS_CHECKED := tests/core/dynamic tests/core/gem tests/core/patches tests/core/test_map.py \
	tests/syncing/test_bulk.py

# Blender pins its numpy, so it gets an environment of its own. `make bench` takes its meshes.
test-blender:
	$(MAKE) VENV=build/blender build/blender/with-test-blender
	build/blender/bin/python -m pytest -q tests/examples/test_blender.py \
		tests/syncing/test_sync_call.py -k 'blender or bulk-True or bad_input'
	build/blender/bin/python -m tests.blender

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint protos
	$(BIN)/buf breaking protos --against protos/released.binpb
	$(BIN)/python protos/generate.py --check

docs: $(VENV)/with-docs
	rm -rf build/api
	$(BIN)/python docs/build_api.py build/api

stubs: $(VENV)/with-dev
	$(BIN)/python protos/generate.py

# Run this at a release: `make lint` holds all later schemas to these.
released-schemas: $(VENV)/with-dev
	$(BIN)/buf build protos --exclude-source-info --output protos/released.binpb

bench: $(VENV)/with-bench
	for name in $(BENCHMARKS); do $(BIN)/python -m tests.bench.bench_$$name || exit; done
