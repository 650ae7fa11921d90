PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PORT ?= 8000

# Two installs into one environment must not overlap.
.NOTPARALLEL:
.PHONY: demo run test test-all lint bench soak

demo: $(VENV)/installed
	$(BIN)/streambound demo --port $(PORT)

run: build/events.csv
	cd build && $(abspath $(BIN))/streambound diff events.csv --unit user --aggregate churn --ends event=cancel \
		--where event=signup,renew --time at --window month --key plan --baseline basic

test: $(VENV)/with-test
	$(BIN)/pytest -n 2 -m "not system"

# The rest need Java 17, Chromium, Prometheus and curl. They share one Spark cluster, so no -n.
test-all: test $(VENV)/with-system
	$(BIN)/pytest -m system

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
	$(BIN)/python -m benchmarks.spark

build/events.csv: examples/subscription_export.py $(VENV)/installed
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
