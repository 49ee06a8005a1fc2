PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# `make compare PINS=` takes the newest releases in place of the tested ones.
PINS ?= -c constraints.txt

.PHONY: compare test lint clean

compare: $(VENV)/installed
	@$(BIN)/python -m noma_opt.compare $(ARGS)

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n 2 $(ARGS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf $(VENV) build dist *.egg-info

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	@echo "Installing noma_opt into $(VENV); this takes a minute or two." >&2
	$(BIN)/python -m pip install --quiet $(PINS) --editable .
	@touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/python -m pip install --quiet $(PINS) --editable ".[$*]"
	@touch $@
