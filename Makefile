PYTHON ?= python3
BIN := .venv/bin
# Byte-compiling at install time halves the start-up of every pipeline stage.
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt

.PHONY: install run test test-quick test-all test-floors bytecode lint docs bench replicate schema constraints

install: .venv/installed-sample

run: install
	$(BIN)/atsm run

# The pipeline's tests share one Prefect server, so they stay together in one of the two processes.
test: bytecode
	$(BIN)/pytest -q -n 2 --dist loadgroup -m "not slow"

test-quick: bytecode
	$(BIN)/pytest -q -n 2 --ignore tests/flows -m "not slow and not lengthy"

test-all: bytecode
	$(BIN)/pytest -q -n 2 --dist loadgroup

# Where Python may not write bytecode, each process that a test starts would compile the source anew.
bytecode: .venv/installed-dev
	$(BIN)/python -m compileall -q atsm flows

# The oldest DVC, MLflow and Prefect that pyproject.toml allows, in an environment of their own. On them: what
# atsm uses of their internals, a small workspace, its models, and a run from a wheel. That MLflow leaves a
# database in the folder where a model is loaded, hence the `cd`.
FLOORS = $(shell sed -nE 's/^ *"(dvc|mlflow|prefect)>=([0-9.]+).*/\1==\2/p' pyproject.toml)
test-floors: | $(BIN)/uv
	test $(words $(FLOORS)) = 3
	test -d .venv/floors || $(PYTHON) -m venv --without-pip .venv/floors
	$(BIN)/uv pip install --quiet --python .venv/floors/bin/python $(FLOORS) \
		-e '.[sample]' hypothesis pip pytest pytest-xdist setuptools
	cd .venv/floors && bin/pytest -q -m "not slow" \
		$(patsubst %,../../tests/flows/test_%.py,internals run serving install)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning fails it. Each build reads every page, since a page that is skipped repeats no warning.
docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.run

replicate: .venv/installed-sample
	cd studies/replicate && PATH="$(CURDIR)/$(BIN):$$PATH" dvc repro

schema: .venv/installed-dev
	$(BIN)/python -m atsm.flows.schema > params.schema.json
	cp params.schema.json flows/templates

constraints: $(BIN)/uv
	$(BIN)/uv export --quiet --all-extras --no-hashes --no-emit-project --no-header --no-annotate -o constraints.txt

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

.venv/installed-dev: EXTRAS = ,dask
.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) -e '.[sample,$*$(EXTRAS)]'
	touch $@
