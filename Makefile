PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs benchmark clean

demo: $(VENV)/core.stamp
	$(BIN)/transferops demo

test: $(VENV)/test.stamp
	$(BIN)/python -m pytest

lint: $(VENV)/lint.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python docs/check_docstrings.py

docs: $(VENV)/docs.stamp
	$(BIN)/sphinx-build -W --keep-going -b html docs docs/_build/html

benchmark: $(VENV)/benchmark.stamp
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/workflow.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/states.py
	$(BIN)/python benchmarks/curves.py
	$(BIN)/python benchmarks/diffusions.py
	$(BIN)/python benchmarks/networks.py
	$(BIN)/python benchmarks/graphons.py
	$(BIN)/python benchmarks/evolution.py

clean:
	rm -rf $(VENV) build docs/_build docs/generated docs/tutorials

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/core.stamp: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

# One stamp for each extra of setup.cfg.
$(VENV)/%.stamp: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
