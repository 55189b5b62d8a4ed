PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin

.PHONY: demo test lint format wheel-check benchmark-tools

demo: .venv/with-demo
	$(BIN)/mmfa demo --port $(PORT)

test: .venv/with-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: .venv/with-lint
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .

wheel-check: .venv/with-lint
	.ci/check-wheel

benchmark-tools: .venv/with-benchmark

# One stamp for each extra, so that a second run installs nothing.
.venv/with-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$*]'
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mmfa needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
