PYTHON ?= python3
BIN := .venv/bin

.PHONY: reproduce test lab reference

reproduce: .venv/.installed
	$(BIN)/qvilib reproduce $(ARGS)

lab: .venv/.installed
	$(BIN)/qvilib lab $(ARGS)

test: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal $(ARGS)

reference: .venv/.installed
	$(BIN)/python -m pip install -q -e '.[peers]'
	$(BIN)/qvilib reproduce --full --no-notebooks --out reports/reference
	$(BIN)/qvilib reproduce speed --no-notebooks --out reports/reference

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("qvilib needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[test]'
	touch .venv/.installed $@
