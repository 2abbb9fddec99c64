PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test stories lint servers picture accuracy benchmark forecasts

demo: $(VENV)/.product
	$(BIN)/changedar demo --out demo-output

# Many tests start a process, which must not have to compile the package each time.
test: $(VENV)/.tools servers
	$(BIN)/python -m compileall -q changedar_plugin
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

STORIES ?= 1000
stories: $(VENV)/.tools servers
	OPENBLAS_NUM_THREADS=1 STORIES=$(STORIES) $(BIN)/pytest --quiet tests/service/test_stories.py

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

servers:
	scripts/get-servers

picture: $(VENV)/.tools servers
	$(BIN)/python scripts/picture-report

accuracy: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks.accuracy $(ARGUMENTS)

benchmark: $(VENV)/.benchmark servers
	PYTHONPATH=tests $(BIN)/python -m benchmarks.speed $(ARGUMENTS)

forecasts: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks.forecast --outages $(ARGUMENTS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# pip would compile on one core. Some packages ship files that are not meant to compile.
$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[test]'
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests/' $(VENV)/lib || true
	touch $@ $(VENV)/.product

$(VENV)/.benchmark: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[benchmark]'
	touch $@ $(VENV)/.tools $(VENV)/.product
