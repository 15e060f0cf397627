PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := .venv-lowest

# The outside data for tests, benchmarks and notebooks: see docs/contributing.md.
BAYESMORT_TEST_DATA ?= $(abspath ../shared)
ifneq ($(wildcard $(BAYESMORT_TEST_DATA)/data),)
export BAYESMORT_TEST_DATA
export BAYESMORT_DATA ?= $(BAYESMORT_TEST_DATA)/data
endif

.PHONY: demo test test-thorough test-slow test-lowest lint docs bench calibration notebooks

demo: $(VENV)/.installed-demo
	$(BIN)/bayesmort run denmark --seed 1 --out demo
	@mkdir -p demo/scheme
	$(BIN)/python -c 'import sys, bayesmort as bm; [table.to_csv(path, index=False) for table, path in zip(bm.datasets.simulated_scheme(), sys.argv[1:])]' \
		demo/scheme/simulated_records.csv demo/scheme/simulated_members.csv
	$(BIN)/bayesmort fit denmark --model gp --where age=50..97 --seed 1 --out demo/scheme/denmark.nc
	$(BIN)/bayesmort experience demo/scheme/simulated_records.csv demo/scheme/denmark.nc \
		--start 2005-01-01 --end 2012-12-31 --horizon 45 --seed 1 --out demo/scheme
	$(BIN)/bayesmort value demo/scheme/simulated_members.csv demo/scheme/scheme.nc --interest 0.03 --frequency 12 \
		--date 2012-12-31 --title "A simulated pension scheme" \
		--compare "The Danish population=demo/scheme/denmark.nc" --out demo/scheme

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile $(PYTEST_ARGS)

test-thorough: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2 -m "thorough and not slow" $(PYTEST_ARGS)

test-slow: $(VENV)/.installed-test
	$(BIN)/python -m pytest -m slow $(PYTEST_ARGS)

# The lowest version of each dependency that pyproject.toml allows. The test tools have no bounds, and follow.
test-lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --requirements pyproject.toml --extra dask
	$(BIN)/uv pip install --quiet --python $(LOWEST) --editable '.[test]'
	$(LOWEST)/bin/python -m pytest $(or $(PYTEST_ARGS),-n 2 --dist loadfile)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/site . site

bench: $(VENV)/.installed-demo
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/book.py

calibration: $(VENV)/.installed-demo
	$(BIN)/python benchmarks/calibration.py

notebooks: $(VENV)/.installed-notebooks
	$(BIN)/python notebooks/run.py $(NOTEBOOK_ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "bayesmort needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
