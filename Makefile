PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: install run test test-slow test-bounds test-long test-install test-lowest lint bench papers docs

install: $(READY)

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "netopt needs Python 3.11 or later: make PYTHON=/path/to/python")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@

run: $(READY)
	$(BIN)/netopt run scenarios/source-localization.toml

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m 'not long and not slow'

test-slow: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m 'slow and not long'

# Compiled code checks no index, so every case and every part runs once more with checks.
BOUNDS := $(foreach name,digests frames chunks reuse sparse transcription quantizers sets problems ledger,$(wildcard tests/*/test_$(name).py))
test-bounds: $(READY)
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest --numprocesses 2 -m 'not long' $(BOUNDS)

test-long: $(READY)
	$(BIN)/pytest -m long

# Two fresh environments, outside the checkout. GUARD is a command to run netopt under.
test-install: $(READY)
	GUARD='$(GUARD)' tests/installs.sh $(BIN)/python

# Commands, file formats, reference solves, plots and Ray, on every dependency's lowest release.
LOWEST := $(foreach name,cli arithmetic formats files bad_input reference sets reports,$(wildcard tests/*/test_$(name).py))
LOWEST += $(addprefix tests/engines/ray/test_,faults.py::test_the_embedded_ray_binds_and_connects_on_loopback_only \
  cluster.py::test_the_extras_of_ray_open_no_port)
test-lowest: $(READY)
	GUARD='$(GUARD)' tests/lowest.sh $(BIN)/python --numprocesses 2 --disable-warnings $(LOWEST)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# tvopt is under the GPL, so it is kept apart, for the comparison alone.
.venv/tvopt: | $(READY)
	$(BIN)/python -m pip install --quiet --no-deps --target $@ tvopt==0.2.7

bench: $(READY) .venv/tvopt
	PYTHONPATH=.venv/tvopt $(BIN)/python benchmarks/speed.py $(SECTIONS)

papers: $(READY)
	@for file in scenarios/papers/*.toml; do \
	  $(BIN)/netopt sweep $$file --out runs/papers/$$(basename $$file .toml) || exit; \
	done

docs: $(READY)
	$(BIN)/netopt list --markdown > docs/reference.md
