PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
APT = $(SUDO) apt-get update && $(SUDO) apt-get install -y

.PHONY: demo test lint benchmark

demo: $(VENV)/.base
	$(BIN)/morphchain demo

test: lint
	@command -v g++ >/dev/null || { $(APT) g++; }
	@command -v git >/dev/null || { $(APT) git; }
	$(BIN)/pytest -n auto

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	@command -v $(PYTHON) >/dev/null || { $(APT) python3; }
	@$(PYTHON) -c "import ensurepip" 2>/dev/null || { $(APT) python3-venv; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
