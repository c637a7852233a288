PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: install demo test test-slow test-install test-lowest test-container test-cluster lint docs lock

install: .venv/installed

# compileall uses every core, unlike pip. A library's file that does not compile is never imported.
.venv/installed: requirements/dev.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bidsconn needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --no-deps --require-hashes -r requirements/dev.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib bidsconn || true
	touch $@

demo: install
	@$(BIN)/bidsconn-tools demo demo

test: install
	$(PYTEST) -m 'not slow'

test-slow: install
	$(PYTEST) -m slow

test-install: install
	bash .ci/install.sh

test-lowest: install
	bash .ci/lowest.sh

test-container: install
	bash .ci/container.sh

test-cluster: install
	bash .ci/cluster.sh

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/python -m bidsconn.cli.reference > docs/options.md

# Needs uv. The image's lock is a subset of the developers', at the same versions.
COMPILE := uv pip compile --quiet pyproject.toml --universal --python-version 3.11 --generate-hashes --no-header --no-annotate
lock:
	$(COMPILE) --all-extras -o requirements/dev.txt
	$(COMPILE) --extra raw --extra dask --constraint requirements/dev.txt -o requirements/image.txt
	$(COMPILE:pyproject.toml=requirements/build.in) --constraint requirements/dev.txt -o requirements/build.txt
