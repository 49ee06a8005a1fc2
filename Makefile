VENV ?= .venv
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := $(VENV)/Scripts
else
PYTHON ?= python3
BIN := $(VENV)/bin
endif
PIP ?= "$(BIN)/python" -m pip
# `make compare PINS=` takes the newest releases in place of the tested ones.
PINS ?= -c constraints.txt

.PHONY: compare test lint docs clean

compare: $(VENV)/installed
	@"$(BIN)/python" -m noma_opt.compare $(ARGS)

test: $(VENV)/installed-test
	"$(BIN)/python" -m pytest -n 2 $(ARGS)

lint: $(VENV)/installed-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

docs: $(VENV)/installed-docs
	"$(BIN)/python" -m sphinx --fail-on-warning --quiet --conf-dir docs . build/site

clean:
	$(PYTHON) -c "import glob, shutil; [shutil.rmtree(name, True) for name in ['$(VENV)', 'build', 'dist', *glob.glob('*.egg-info')]]"

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	@echo "Installing noma_opt into $(VENV); this takes a minute or two." >&2
	$(PIP) install --quiet $(PINS) --editable .
	@echo done>$@

$(VENV)/installed-%: $(VENV)/installed
	$(PIP) install --quiet $(PINS) --editable ".[$*]"
	@echo done>$@
