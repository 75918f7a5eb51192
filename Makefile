PYTHON ?= python3
BIN := .venv/bin
# Where the benchmarks keep their data. The scale benchmark needs about 15 GB there.
WORK ?= build/benchmarks

.PHONY: demo test lint test-slow sbc benchmark benchmark-scale studies

INSTALL := $(BIN)/pip install --quiet --editable

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	touch $@

# Compiling every test dependency takes longer than installing it. Python compiles and caches just what is imported.
unexport PYTHONDONTWRITEBYTECODE
.venv/installed-for-tests: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[test]" --no-compile
	touch $@ .venv/installed

demo: .venv/installed
	$(BIN)/bgsmtr demo bgsmtr-demo --force

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-slow: .venv/installed-for-tests
	$(BIN)/pytest -m slow

sbc: .venv/installed
	$(BIN)/python benchmarks/sbc.py

benchmark: .venv/installed
	$(BIN)/python benchmarks/speed.py

benchmark-scale: .venv/installed
	$(BIN)/python benchmarks/scale.py $(WORK)

studies: .venv/installed
	$(BIN)/python benchmarks/studies.py $(WORK)

include deploy/deploy.mk
