PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
PYTEST := $(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder

# Where PyTorch comes from: see docs/install.md.
PACKAGES := deploy/packages.py $(if $(TORCH_INDEX),--torch-index '$(TORCH_INDEX)') $(if $(ANY_TORCH),--any-torch)

# The tests start Python a hundred times, and without bytecode each start compiles everything again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test quick lint docs benchmark soak wheels constraints

install: $(INSTALLED)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python $(PACKAGES) --editable '.[dev]'
	touch $@

demo: $(INSTALLED)
	$(BIN)/ecg-gateway demo

test: $(INSTALLED)
	$(PYTEST)

quick: $(INSTALLED)
	$(PYTEST) --numprocesses 2 -m 'not slow'

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual's tables of keys and routes.
docs: $(INSTALLED)
	$(BIN)/python -m tests.reference

benchmark: $(INSTALLED)
	$(BIN)/python -m tests.benchmarks

# As root; see docs/soak.md. For example: make soak SOAK="--ecgs 500 --mishaps 1"
soak: $(INSTALLED)
	$(BIN)/python -m tests.soak $(SOAK)

# For `deploy/install.sh --wheels dist/wheels` on a machine without a network.
wheels: | $(BIN)/pip
	rm -rf dist/wheels
	$(BIN)/python $(PACKAGES) --wheel-dir dist/wheels .

# Upgrade packages in .venv, see `make test` pass, then record their versions with this.
constraints:
	$(BIN)/pip check
	{ echo '# The tested versions, written by `make constraints`.'; \
	  $(BIN)/pip freeze --exclude-editable | sed 's/+cpu$$//'; } > constraints.txt
