PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test test-quick lint bench accuracy

demo: .venv/product
	$(BIN)/thermofuse demo $(ARGS)

test: lint
	$(BIN)/python -m tests.peers.influxd
	$(BIN)/python -m tests.peers.promtool
	$(BIN)/python -m tests.peers.node_opcua
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

test-quick: .venv/tools
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal @tests/quick.txt $(ARGS)

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/tools
	$(BIN)/python -m benchmarks.blocks
	$(BIN)/python -m benchmarks.files
	$(BIN)/python -m benchmarks.start_up
	$(BIN)/python -m benchmarks.demo_start
	$(BIN)/python -m benchmarks.live
	$(BIN)/python -m benchmarks.backfill
	$(BIN)/python -m benchmarks.dashboard
	$(BIN)/python -m benchmarks.modbus

accuracy: .venv/tools
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.papers
	$(BIN)/python -m benchmarks.closed_loop
	$(BIN)/python -m benchmarks.wells
	$(BIN)/python -m benchmarks.beyond_a_vote

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/tools: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ .venv/product
