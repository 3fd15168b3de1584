# Each target first creates .venv and installs into it, if needed. Choose the interpreter with PYTHON=...
PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
INSTALLED := .venv/installed
unexport PYTHONDONTWRITEBYTECODE # or each process that a test starts would compile the source again

.PHONY: peers demo test test-docs docs lint install

demo: $(INSTALLED)
	$(BIN)/fermentd demo $(ARGS)

# Three workers also on two cores, since many tests wait for another process.
test: $(INSTALLED)
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

# Follows each page of the manual as a reader would. For one page: make test-docs ARGS="-k tutorial"
test-docs: $(INSTALLED)
	$(BIN)/pytest -n 3 --dist worksteal tests/manual/follow_pages.py $(ARGS)

# Writes docs/commands.md and the JSON Schemas from the code.
docs: $(INSTALLED)
	$(BIN)/python -m tests.manual.generated

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(INSTALLED)

# An independent OPC UA server, without which its tests are skipped. Needs Node.js 20 or newer.
peers:
	cd tests/peers/node-opcua && npm ci --ignore-scripts --no-audit --no-fund

$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt -e ".[dev]"
	touch $@

# pip is the last thing that venv writes, so an attempt that failed half way is made again.
$(BIN)/pip:
	@"$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "fermentd needs Python 3.11 or newer; name one with: make PYTHON=/path/to/python" >&2; exit 1; }
	"$(PYTHON)" -m venv .venv
