# Every target sets up what it needs in .venv. `make PYTHON=python3.12 demo` picks an interpreter.
NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$p -c '$(NEW_ENOUGH)' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: demo test lint bench install

demo: .venv/.product
	$(BIN)/consensim run field25

test: .venv/.test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal --quiet

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

install: .venv/.product

.venv/.created:
	@test -n "$(PYTHON)" || { echo "consensim needs Python 3.11 or newer on the PATH."; exit 1; }
	$(PYTHON) -m venv .venv
	@touch $@

.venv/.product: pyproject.toml .venv/.created
	$(INSTALL) .
	@touch $@

.venv/.test .venv/.lint .venv/.bench: .venv/.%: pyproject.toml .venv/.created
	$(INSTALL) '.[$*]'
	@touch $@
