PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv
COMPILE := $(UV) pip compile --quiet --universal --python-version 3.11 --generate-hashes \
	--no-annotate --custom-compile-command "make lock" pyproject.toml

.PHONY: demo test test-slow lint bench install lock

demo: .venv/.runtime
	$(BIN)/pulsefeed demo

test: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

test-slow: .venv/.dev
	$(BIN)/pytest -q -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m benchmarks

install: .venv/.runtime

lock: | $(UV)
	$(COMPILE) --group dev -o requirements/dev.lock
	$(COMPILE) --constraints requirements/dev.lock -o requirements/runtime.lock

$(UV):
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "uv>=0.9"

.venv/.runtime .venv/.dev: .venv/.%: requirements/%.lock pyproject.toml | $(UV)
	$(UV) pip install --quiet --python $(BIN)/python --compile-bytecode -r $<
	$(UV) pip install --quiet --python $(BIN)/python --no-deps -e .
	touch $@
