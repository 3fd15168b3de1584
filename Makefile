# Each target first creates .venv and installs into it, if needed. Choose the interpreter with PYTHON=...
PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
INSTALLED := .venv/installed
unexport PYTHONDONTWRITEBYTECODE # or each process that a test starts would compile the source again

# Four workers also on two cores, since many tests wait for another process.
PYTEST := $(BIN)/pytest -n 4 --dist worksteal
# These need Node.js (Playwright brings its own), build a wheel, or start every example.
SLOW := tests/browser tests/drivers/opcua/test_node_opcua.py tests/end_to_end/test_installed.py tests/release/test_examples.py

.PHONY: peers demo test test-all test-slow test-docs test-benchmarks docs lint install

demo: $(INSTALLED)
	$(BIN)/fermentd demo $(ARGS)

test: $(INSTALLED)
	$(PYTEST) -m "not slow" $(addprefix --ignore=,$(SLOW)) $(ARGS)

test-all: test test-slow test-docs test-benchmarks

test-slow: $(INSTALLED)
	$(PYTEST) $(SLOW) $(ARGS)
	$(PYTEST) -m slow $(addprefix --ignore=,$(SLOW)) $(ARGS)

# Follows each page of the manual as a reader would. For one page: make test-docs ARGS="-k tutorial"
test-docs: $(INSTALLED)
	$(PYTEST) tests/manual/follow_pages.py $(ARGS)

# Runs each script of benchmarks/ with --tiny.
test-benchmarks: $(INSTALLED)
	$(PYTEST) tests/run_benchmarks.py $(ARGS)

# Writes docs/reference/commands.md and the JSON Schemas from the code.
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
	$(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt -e ".[dev,benchmark]"
	touch $@

# pip is the last thing that venv writes, so an attempt that failed half way is made again.
$(BIN)/pip:
	@"$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "fermentd needs Python 3.11 or newer; name one with: make PYTHON=/path/to/python" >&2; exit 1; }
	"$(PYTHON)" -m venv .venv
