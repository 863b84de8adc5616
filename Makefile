PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
FUZZ ?= 100
PYTEST_FLAGS ?= --numprocesses 2 --dist worksteal

.PHONY: demo test docs images test-lowest test-3.13 fuzz lint types install-check

demo: .venv/.plain
	$(BIN)/python examples/demo.py

# The kernels compile while the types are checked, and once instead of in each test process.
test: .venv/.full
	$(MAKE) --no-print-directory --jobs 3 kernels-14_ieee kernels-1354_pegase lint types
	$(BIN)/pytest $(PYTEST_FLAGS)

docs: .venv/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

images: .venv/.full
	$(BIN)/python docs/tools/images.py

kernels-%: .venv/.full
	$(BIN)/pglearn solve $* --solver fast > /dev/null

# Each has its own compiled kernels, since two versions of numba would keep replacing each other's.
test-lowest test-3.13: test-%: .venvs/%/.ready
	NUMBA_CACHE_DIR="$(CURDIR)/.venvs/$*/numba" .venvs/$*/bin/pytest $(PYTEST_FLAGS)

fuzz: .venv/.full
	PGLEARN_FUZZ=$(FUZZ) $(BIN)/pytest $(PYTEST_FLAGS) $$(find tests -name test_fuzz.py)

lint: .venv/.full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: .venv/.full
	$(BIN)/mypy -p pglearn_datasets
	$(BIN)/lint-imports --no-cache --no-logo

install-check:
	PYTHON=$(PYTHON) .ci/install-check

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip

.venv/.plain: pyproject.toml setup.py constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/.docs: pyproject.toml setup.py constraints.txt | $(BIN)/python
	$(PIP) --editable ".[docs]"
	touch $@ .venv/.plain

.venv/.full: pyproject.toml setup.py constraints.txt | $(BIN)/python
	$(PIP) --editable ".[all,dev]"
	touch $@ .venv/.plain .venv/.docs

# The lowest versions that pyproject.toml allows. They have wheels for Python 3.11, but not all for later ones.
.venvs/lowest/.ready: pyproject.toml setup.py .ci/floors.py
	PYENV_VERSION=3.11 python3.11 -m venv $(@D)
	$(@D)/bin/python .ci/floors.py > $(@D)/floors.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/floors.txt --editable ".[cluster,plot,test]"
	touch $@

# The newest versions, and no extra.
.venvs/3.13/.ready: pyproject.toml setup.py
	PYENV_VERSION=3.13 python3.13 -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --upgrade --editable ".[test]"
	touch $@
