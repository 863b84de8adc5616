PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint types install-check

demo: .venv/.plain
	$(BIN)/python examples/demo.py

test: lint types
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: .venv/.full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy and import-linter do not follow setuptools' package-dir, so they read a copy in the installed layout.
types: .venv/.full
	rm -rf build/installed && mkdir -p build/installed
	cp -R pglearn_datasets build/installed/
	cp -R builders generation metrics build/installed/pglearn_datasets/
	cd build/installed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p pglearn_datasets
	cd build/installed && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache --no-logo

install-check:
	PYTHON=$(PYTHON) .ci/install-check

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip

.venv/.plain: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/.full: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable ".[all,dev]"
	touch $@ .venv/.plain
