PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

# The tests start hundreds of processes, and each would compile its imports anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint test-wheel test-browser test-cluster test-windows soak dev

demo: .venv/base
	$(BIN)/oimp demo

# One worker more than there are cores, since many live tests mostly wait.
PYTEST := $(BIN)/pytest --numprocesses $$(($$(getconf _NPROCESSORS_ONLN) + 1)) --dist worksteal --quiet
# A test that hangs fails, and shows its threads.
PYTEST += -o faulthandler_timeout=300 -o faulthandler_exit_on_timeout=true

test: dev
	$(PYTEST) -m 'not slow'

test-slow: dev
	$(PYTEST) -m slow

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-wheel: dev
	bash .ci/check-wheel

test-browser: dev
	$(BIN)/pytest --numprocesses 2 --quiet tests/browser

test-cluster: dev
	bash deploy/test-cluster

test-windows:
	deploy/windows/python -m pytest --numprocesses 2 --dist worksteal --quiet -k 'not cynetdiff' tests/windows tests/core

KILLS ?= 300
SEED ?= 0
soak: dev
	SERVERS=kafka OIMP_SOAK_KILLS=$(KILLS) OIMP_SOAK_SEED=$(SEED) bash deploy/test-cluster -s -k test_soak

dev: .venv/dev

.venv/base: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

.venv/dev: .venv/base
	$(INSTALL) --no-compile --editable '.[dev]'
	touch $@
