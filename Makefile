PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: run test lint docs wheel bench pins floors

run: $(READY)
	$(BIN)/stackopt compare stackopt/examples/karate.toml

# One thread each, since the tests already run on every core.
test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo --no-cache

# Warnings are errors, so a broken link fails the build.
docs: $(READY)
	rm -rf build/docs docs/gallery
	$(BIN)/sphinx-build -q -W --keep-going docs build/docs
	@echo "Open build/docs/index.html"

wheel: $(READY)
	bash .ci/check-wheel

bench: $(READY)
	$(BIN)/python benchmarks/run.py $(if $(NETWORKS),--networks $(NETWORKS)) $(ARGS)

# Runs the tests on the oldest version of each dependency that pyproject.toml allows.
floors:
	rm -rf build/floors
	$(PYTHON) -m venv build/floors
	sed -n 's/.*"\([a-z][a-z]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml > build/floors/floors.txt
	build/floors/bin/pip install -q --disable-pip-version-check -c build/floors/floors.txt -e '.[dev]'
	OMP_NUM_THREADS=1 build/floors/bin/pytest -q -n auto --maxprocesses 4

# Pins the newest versions that pyproject.toml allows.
pins:
	rm -rf .venv
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e '.[dev]'
	$(BIN)/pip list --format freeze --exclude stackopt --exclude pip --exclude setuptools > constraints.txt

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stackopt needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@
