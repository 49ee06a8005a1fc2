PYTHON ?= python3
BIN := .venv/bin
# The pins are those of Python 3.11 and later on Linux; `make PINS=` takes the newest releases.
PINS ?= -c constraints.txt

.PHONY: compare test lint clean

compare: .venv/installed
	@$(BIN)/python -m noma_opt.compare $(ARGS)

test: .venv/installed-test
	$(BIN)/python -m pytest -n 2 $(ARGS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf .venv build dist *.egg-info

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	@echo "Installing noma_opt into .venv; this takes a minute or two." >&2
	$(BIN)/python -m pip install --quiet $(PINS) --editable .
	@touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet $(PINS) --editable ".[$*]"
	@touch $@
