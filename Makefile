PYTHON ?= python3
# The newest Python for which every dependency has wheels: a version, for micromamba or uv, or a program.
NEWEST ?= 3.14
BIN := .venv/bin
# uv installs in seconds what takes pip minutes. Where it cannot reach the package index, pip's settings may.
INSTALL = $(BIN)/python -m uv pip install --quiet --compile-bytecode --python $(BIN)/python $(1) || $(BIN)/python -m pip install --quiet $(1)

.PHONY: demo docs test test-slow lint tools versions

demo: .venv/installed
	$(BIN)/dispdask demo -o demo-out

test: .venv/installed-dev
	$(BIN)/pytest -n 3 --dist loadfile -m 'not slow'

test-slow: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile -m slow

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

versions: .venv/installed
	$(BIN)/python -m benchmarks.versions --newest $(NEWEST)

# An S3 server and a checker of workflows, without which their tests skip.
tools: .venv/tools/bin/weed

.venv/tools/bin/weed: | .venv/created
	micromamba create --yes --quiet --prefix $(CURDIR)/.venv/tools --override-channels -c conda-forge seaweedfs actionlint

.venv/created:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("dispdask needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	touch $@

.venv/installed: pyproject.toml .venv/created
	$(call INSTALL,-e .)
	touch $@

# Two packages are wanted only for the schemas that they ship, against which deployment/ is checked.
.venv/installed-dev: pyproject.toml .venv/created
	$(call INSTALL,-e '.[dev]')
	$(call INSTALL,--no-deps --upgrade --target .venv/schemas check-jsonschema dask-kubernetes)
	touch $@ .venv/installed
