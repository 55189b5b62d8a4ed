PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
# The checks start many processes, and each would compile every import again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint format check-wheel check-lowest check-git check-benchmarks benchmark-tools

demo: .venv/with-demo
	$(BIN)/mmfa demo --port $(PORT)

test: .venv/with-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: .venv/with-lint
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .

check-wheel check-lowest check-git: check-%: | $(BIN)/uv
	.ci/check-install $*

benchmark-tools: .venv/with-benchmark

check-benchmarks: .venv/with-benchmark
	$(BIN)/python -m benchmarks.toy $(ARGS)

# One stamp for each extra, so that a second run installs nothing. uv is quicker, but only pip reads pip's settings.
.venv/with-%: pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python -c constraints.txt -e '.[$*]' \
		|| $(BIN)/pip install --quiet -c constraints.txt -e '.[$*]'
	touch $@

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mmfa needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check uv
