# Every target sets up what it needs in .venv, with the first of these Pythons that is new enough.
PYTHON ?= python3 python3.14 python3.13 python3.12 python3.11
BIN := .venv/bin

.PHONY: demo test test-cluster check broker install

demo: install
	@$(BIN)/sojourn demo

test: .venv/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m "not cluster"

test-cluster: .venv/.dev
	$(BIN)/pytest -m cluster tests/kafka_service

check: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

broker: install
	$(BIN)/python -m tests.kafka_service.broker

install: .venv/.product

$(BIN)/pip:
	@for python in $(PYTHON); do \
	  if $$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then exec $$python -m venv .venv; fi; \
	done; echo "sojourn needs Python 3.11 or later: make PYTHON=/path/to/python3" >&2; exit 1

.venv/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.product
