PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

# uv installs no bytecode. Without a cache of it, every command would start a second later.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-quick soak lint lock bench

install: $(READY)

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "unjam needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

$(READY): pyproject.toml requirements.lock | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python -r requirements.lock -e .
	@touch $@

demo: $(READY)
	$(BIN)/unjam dry-run config/9j8m.toml --speed 3000

test: $(READY)
	$(BIN)/pytest -q -n auto --dist loadfile --no-loadscope-reorder $(OPTIONS)

test-quick: $(READY)
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

soak: $(READY)
	$(BIN)/python -m unjam.soak --seeds 30000
	$(BIN)/python -m unjam.soak --seeds 30000 --cells real
	$(BIN)/python -m unjam.soak --seeds 10000 --cells people
	$(BIN)/python -m unjam.soak --seeds 10000 --cells plc

# CELLS names folders of cells and instances; ROWS picks rows.
bench: $(READY)
	$(BIN)/uv pip install --quiet --python $(BIN)/python -r requirements.lock --group bench
	$(BIN)/python -m benchmarks.planner_targets $(CELLS) $(if $(ROWS),--row $(ROWS))

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The requirements format keeps the lock free of download addresses, so it works behind any mirror.
lock: | $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-annotate --custom-compile-command "make lock" \
		--all-extras --group dev pyproject.toml -o requirements.lock
