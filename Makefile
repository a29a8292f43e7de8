# Every target sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin

.PHONY: demo test lint types imports check format bench clean

demo: $(VENV)/.installed
	$(BIN)/estiblocks demo --out demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4

check: lint types imports

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

format: $(VENV)/.installed-dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

types: $(VENV)/.installed-dev build/types
	cd build/types && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p estiblocks

imports: $(VENV)/.installed-dev build/types
	cd build/types && $(BIN)/lint-imports --config ../../pyproject.toml --no-cache

# mypy, import-linter and editors need the four folders in the shape in which they are installed.
.PHONY: build/types
build/types:
	rm -rf $@ && mkdir -p $@/estiblocks
	cp -R estiblocks/* blocks graphs runner $@/estiblocks/

bench: .venv-bench/.installed
	.venv-bench/bin/python benchmarks/run.py
	.venv-bench/bin/python benchmarks/records.py
	.venv-bench/bin/python benchmarks/drawing.py
	.venv-bench/bin/python benchmarks/editor.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ $(VENV)/.installed

.venv-bench/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install -q -e '.[bench]'
	touch $@

clean:
	rm -rf $(VENV) .venv-bench build dist demo *.egg-info
