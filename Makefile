# Each target sets up what it needs in .venv, given only Python 3.11 or later.
unexport PYTHONDONTWRITEBYTECODE
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := $(BIN)/python -m pytest -q --tb=short --dist worksteal
# The quick tests wait on sockets for a third of their time, so they get a worker more than cores.
QUICK := -n $(shell $(PYTHON) -c 'import os; print(os.cpu_count() + 1)') -m "not slow and not external"
OLDEST := build/oldest
TEST_TOOLS := aiosmtpd check-jsonschema httpx hypothesis openpyxl playwright psutil pytest \
	pytest-timeout pytest-xdist pyyaml
PEER := tests/peer/node_modules/.installed

.PHONY: help demo test test-all test-image test-oldest hunt lint papers upsets planned feeds ekf predictive tracking bench docs constraints

help: ## List the targets
	@grep -E '^[a-z-]+:.*##' Makefile | sed -E 's/:.*## /\t/' | expand -t 14

demo: $(VENV)/.run ## Run emulator and service together; ARGS="sulphate" picks another example
	@exec $(BIN)/digester demo $(ARGS)

test: $(VENV)/.dev ## Run the tests that need only Python and are quick
	$(PYTEST) $(QUICK)

test-all: test $(PEER) ## Also the slow ones, and those that need Node, libmodbus, Chromium, Firefox and Prometheus
	$(PYTEST) -n auto -m "slow or external"

test-image: $(VENV)/.dev ## Build the container's image and run it; needs root, buildah and mmdebstrap
	$(if $(filter 0,$(shell id -u)),,sudo) bash tests/image/run.sh $(BIN)/python

test-oldest: $(OLDEST)/.dev ## Run the quick tests on the lowest versions that pyproject.toml allows
	$(OLDEST)/bin/python -m pytest -q --tb=short --dist worksteal $(QUICK) --ignore tests/web/test_fuzz.py

hunt: $(VENV)/.dev ## Hunt wrong feeds in the simulated service, for MINUTES=10 or with one SEED=
	$(BIN)/python -m tests.simulation.hunt $(if $(MINUTES),--minutes $(MINUTES)) $(if $(SEED),--seed $(SEED)) $(ARGS)

lint: $(VENV)/.dev ## Run ruff, mypy and import-linter
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

papers: $(VENV)/.run ## Rerun the papers' experiments, and redraw their figures
	$(BIN)/python -m benchmarks.papers

upsets: $(VENV)/.dev ## Run every law through the same upsets
	$(BIN)/python -m benchmarks.upsets

planned: $(VENV)/.dev ## Run planned on slow, dosed digesters, against its targets
	$(BIN)/python -m benchmarks.planned

feeds: $(VENV)/.dev ## Measure what alkali, and cutting the grease first, gain on ADM1
	$(BIN)/python -m benchmarks.feeds $(ARGS)

ekf: $(VENV)/.run ## Measure the ekf's bands, its hours of warning and its false alarms
	$(BIN)/python -m benchmarks.ekf

predictive: $(VENV)/.bench ## Run predictive against its targets; ARGS="week" picks one
	$(BIN)/python -m benchmarks.predictive $(ARGS)

tracking: $(VENV)/.bench ## Only its race with do-mpc
	$(BIN)/python -m benchmarks.predictive tracking

bench: $(VENV)/.dev ## Measure speed and memory; ARGS="fleet" picks one benchmark
	$(BIN)/python -m benchmarks.performance $(ARGS)

docs: $(VENV)/.dev ## Rewrite docs/reference.md from the source
	$(BIN)/python -m docs.make_reference

constraints: ## Pin the newest versions that fit
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet -e ".[adm1,dev,bench]"
	build/pins/bin/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e ".[adm1,dev]"
	@touch $@ $(VENV)/.run

$(VENV)/.bench: $(VENV)/.dev
	$(INSTALL) -e ".[bench]"
	@touch $@

# Each lower bound becomes a pin. The tools for testing may be of any version.
$(OLDEST)/.dev: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -nE '/^dependencies/,/^]/s/^ *"([a-z0-9-]+)>=([0-9.]+).*/\1==\2/p' $< > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check \
		-c $(OLDEST)/pins.txt -e . $(TEST_TOOLS)
	@touch $@

$(PEER): tests/peer/package.json
	cd tests/peer && npm install --ignore-scripts --no-package-lock --no-audit --no-fund
	@touch $@
