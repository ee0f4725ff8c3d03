# Each target makes the environment that it needs, in .venv.
PYTHON ?= $(if $(filter Windows_NT,$(OS)),python,python3)
VENV ?= .venv
SOURCE ?= .
INSTALL = $(BIN)/python -m pip install --quiet $(if $(filter .,$(SOURCE)),--editable)
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test lint wheel platforms docs bench clean

demo: $(VENV)/installed
	$(BIN)/python -m isotrace demo -o isotrace-demo

test: $(VENV)/installed-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel:
	$(PYTHON) .ci/check_wheel.py

platforms: $(VENV)/installed-lint
	$(BIN)/python .ci/check_platforms.py

docs: $(VENV)/installed
	$(BIN)/python docs/generate.py

# ONLY names benchmarks, or the groups accuracy and speed.
bench: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks.page $(ONLY)

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) "$(SOURCE)"
	@echo done > $@

$(VENV)/installed-%: $(VENV)/installed
	$(INSTALL) "$(SOURCE)[$*]"
	@echo done > $@

clean:
	rm -rf $(VENV) isotrace-demo
