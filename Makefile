# Every target sets up what it needs in .venv. `make PYTHON=python3.12 demo` picks an interpreter.
NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$p -c '$(NEW_ENOUGH)' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
OLDEST := .venv-oldest
NEWEST := .venv-newest
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal --quiet \
	--ignore tests/oldest

.PHONY: demo test test-long test-oldest test-newest lint bench docs images install

demo: .venv/.product
	$(BIN)/consensim run field25

test: .venv/.test
	$(PYTEST) -m "not long"

test-long: .venv/.test
	$(PYTEST) -m long

# The oldest releases have wheels only for the Pythons of their day: use PYTHON=python3.11.
test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/python -m pytest --quiet --disable-warnings tests/oldest

test-newest: $(NEWEST)/.installed
	$(NEWEST)/bin/python -m pytest --quiet -p no:cacheprovider -m "not long" \
		tests/topologies tests/launch/recordings

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

docs: .venv/.product
	$(BIN)/python docs/generate.py

images: .venv/.test
	$(BIN)/python docs/draw_images.py

install: .venv/.product

.venv/.created:
	@test -n "$(PYTHON)" || { echo "consensim needs Python 3.11 or newer on the PATH."; exit 1; }
	$(PYTHON) -m venv .venv
	@touch $@

$(OLDEST)/.installed: pyproject.toml tests/oldest/lower_bounds.py
	@test -n "$(PYTHON)" || { echo "consensim needs Python 3.11 or newer on the PATH."; exit 1; }
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python tests/oldest/lower_bounds.py > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--requirement $(OLDEST)/pins.txt --editable . pytest psutil hypothesis
	@touch $@

$(NEWEST)/.installed: pyproject.toml .ci/install-newest
	.ci/install-newest $(NEWEST) $(PYTHON)
	@touch $@

.venv/.product: pyproject.toml .venv/.created
	$(INSTALL) .
	@touch $@

.venv/.test .venv/.lint .venv/.bench: .venv/.%: pyproject.toml .venv/.created
	$(INSTALL) '.[$*]'
	@touch $@
