PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PORT ?= 8000
LOWEST := build/lowest

# Two installs into one environment must not overlap.
.NOTPARALLEL:
.PHONY: demo run test test-all test-lowest lint bench soak

demo: $(VENV)/installed
	$(BIN)/streambound demo --port $(PORT)

run: build/trials.csv
	cd build && $(abspath $(BIN))/streambound report trials.csv --key trial --baseline control \
		--output report.html

# Many tests start the program. Where Python may not write bytecode, each start would compile it anew.
test: $(VENV)/with-test
	$(BIN)/python -m compileall -q streambound
	$(BIN)/pytest -n 2 --dist worksteal -m "not system"

# The rest need Java 17, Chromium, Prometheus, Node.js and curl.
test-all: test $(VENV)/with-system
	$(BIN)/pytest -n 2 --dist loadgroup -m system

# A few tests for each dependency, at the lowest version that pyproject.toml allows. The kafka extra
# allows an older client than avro does, so it is tried first.
test-lowest: export VIRTUAL_ENV := $(abspath $(LOWEST))
test-lowest: export PYTHONDONTWRITEBYTECODE :=
test-lowest: export PYTHONPYCACHEPREFIX := $(abspath $(LOWEST))/bytecode
test-lowest: INSTALL := $(LOWEST)/bin/uv pip install --quiet
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(INSTALL) --resolution lowest-direct --editable . -r pyproject.toml \
		--extra kafka --extra plot --extra privacy
	$(LOWEST)/bin/uv pip freeze --quiet --exclude-editable >$(LOWEST)/floors.txt
	$(INSTALL) --constraint $(LOWEST)/floors.txt httpx hypothesis pytest pytest-xdist \
		duckdb pandas polars
	$(LOWEST)/bin/pytest -q tests/integrations/kafka/test_consume.py -k "mock and rerun"
	$(INSTALL) --resolution lowest-direct -r pyproject.toml --extra avro
	$(LOWEST)/bin/pytest -q -n 2 --basetemp $(LOWEST)/tmp $$(grep -v '^#' .ci/lowest-tests.txt)

soak: $(VENV)/with-test
	$(BIN)/python -m tests.service.soak
	$(BIN)/python -m tests.service.soak_alerts

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.exports
	$(BIN)/python -m benchmarks.windows
	$(BIN)/python -m benchmarks.misses
	$(BIN)/python -m benchmarks.differences
	$(BIN)/python -m benchmarks.covariates
	$(BIN)/python -m benchmarks.ranges
	$(BIN)/python -m benchmarks.starts
	$(BIN)/python -m benchmarks.subscriptions
	$(BIN)/python -m benchmarks.alerts
	$(BIN)/python -m benchmarks.many_alerts
	$(BIN)/python -m benchmarks.privacy
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.history
	$(BIN)/python -m benchmarks.reads
	$(BIN)/python -m benchmarks.spark

build/trials.csv: examples/trials.py $(VENV)/installed
	mkdir -p build
	$(BIN)/python $< > $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Each extra is installed once, and again when the dependencies change.
$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/installed
