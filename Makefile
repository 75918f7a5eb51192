PYTHON ?= python3
BIN := .venv/bin
# Where the benchmarks keep their data. The scale benchmark needs about 15 GB there.
WORK ?= build/benchmarks

.PHONY: demo docs test lint test-slow test-newest test-lowest test-platforms lock sbc benchmark benchmark-scale benchmark-relatives studies
.PHONY: test-gwas-ssf benchmark-genomes benchmark-peers benchmark-asymmetry

# Exact versions. The build backend is installed first, since pip would take the newest for an isolated build.
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
INSTALL := $(PIP) hatchling editables && $(PIP) --no-build-isolation --editable
UV := $(BIN)/uv
export UV_PYTHON_DOWNLOADS := never

$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(UV): | $(BIN)/pip
	$(PIP) uv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[brain]"
	touch $@

# Compiling every test dependency takes longer than installing it. Python compiles and caches just what is imported.
unexport PYTHONDONTWRITEBYTECODE
.venv/installed-for-tests: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[test]" --no-compile
	touch $@ .venv/installed .venv/installed-for-docs

demo: .venv/installed
	$(BIN)/bgsmtr demo bgsmtr-demo --force

.venv/installed-for-docs: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[docs]"
	touch $@

# From nothing each time, since Sphinx does not see that a flag has changed or that a page has gone.
docs: .venv/installed-for-docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-slow: .venv/installed-for-tests
	$(BIN)/pytest -m slow

# Keeps the versions that still fit pyproject.toml. `make lock UPGRADE=--upgrade` takes the newest.
lock: | $(UV)
	$(UV) pip compile --quiet pyproject.toml --extra test --extra benchmarks --group make --universal --python-version 3.11 $(UPGRADE) \
		--no-annotate --custom-compile-command "make lock" --output-file constraints.txt

test-newest: | $(UV)
	$(UV) venv --quiet --clear --seed --python $(BIN)/python build/newest
	$(UV) pip install --quiet --python build/newest --upgrade --editable ".[test]"
	$(MAKE) test BIN=build/newest/bin --assume-old=.venv/installed-for-tests

# The tools that the tests need come second, and may not raise a version.
test-lowest: | $(UV)
	$(UV) venv --quiet --clear --python $(BIN)/python build/lowest
	$(UV) pip install --quiet --python build/lowest --resolution lowest-direct --editable ".[all,docs]"
	$(UV) pip freeze --quiet --python build/lowest --exclude-editable > build/lowest/versions.txt
	$(UV) pip install --quiet --python build/lowest --constraint build/lowest/versions.txt \
		pytest hypothesis openpyxl bio2zarr bgen cyvcf2
	build/lowest/bin/bgsmtr --help > /dev/null
	build/lowest/bin/bgsmtr demo build/lowest/demo --workers 2 --dashboard
	build/lowest/bin/sphinx-build --quiet --fail-on-warning docs build/lowest/docs
	build/lowest/bin/pytest tests/readers tests/brain tests/cli tests/cluster/test_local.py

# pip takes the newest release even if it has no wheel, so that release must be the one that wheels alone would give.
PLATFORMS := x86_64-manylinux_2_28 aarch64-manylinux_2_28 aarch64-apple-darwin x86_64-apple-darwin x86_64-pc-windows-msvc
PYTHONS ?= 3.11 3.14
test-platforms: | $(UV)
	mkdir -p build
	set -e; for platform in $(PLATFORMS); do for python in $(PYTHONS); do \
		if [ $$platform-$$python = x86_64-apple-darwin-3.14 ]; then python=3.13; fi; \
		set -- $(UV) pip compile --no-header --no-annotate --python-platform $$platform --python-version $$python; \
		"$$@" pyproject.toml --extra all > build/platform.txt; \
		"$$@" build/platform.txt --only-binary :all: > /dev/null; \
		echo "[all] has wheels for $$platform, Python $$python"; \
	done; done

# The GWAS Catalog's validator needs old libraries, so it has an environment of its own.
test-gwas-ssf: .venv/installed-for-tests | $(UV)
	$(UV) venv --quiet --clear --python $(BIN)/python build/gwas-ssf
	$(UV) pip install --quiet --python build/gwas-ssf gwas-sumstats-tools==1.0.25 'numpy<2' six 'click<8.2'
	GWAS_SSF_PYTHON=$(CURDIR)/build/gwas-ssf/bin/python $(BIN)/pytest tests/analysis/test_loci.py -k validator

sbc: .venv/installed
	$(BIN)/python benchmarks/sbc.py

benchmark: .venv/installed-for-tests
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/ingest.py $(WORK)
	$(BIN)/python benchmarks/formats.py

benchmark-scale: .venv/installed
	$(BIN)/python benchmarks/scale.py $(WORK)

benchmark-peers: .venv/installed-for-tests
	$(BIN)/python benchmarks/peers.py $(WORK)

benchmark-genomes: .venv/installed
	$(PIP) msprime
	$(BIN)/python benchmarks/omnibus_tail.py
	$(BIN)/python benchmarks/polygenic.py $(WORK)
	$(BIN)/python benchmarks/loci.py $(WORK) $(WORK)/loci

# `make benchmark-relatives PARTS=mice` runs one part. The mice need GEMMA.
PARTS ?= twins power populations mice large dense
benchmark-relatives: .venv/installed
	$(BIN)/python benchmarks/relatives.py $(PARTS) --work $(WORK)

benchmark-asymmetry: .venv/installed-for-tests
	$(BIN)/python benchmarks/asymmetry.py
	$(BIN)/python benchmarks/left_temporal.py

studies: .venv/installed
	$(BIN)/python benchmarks/studies.py $(WORK)

include deploy/deploy.mk
