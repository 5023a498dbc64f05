# Every target sets up .venv first, with conda if there is one, and otherwise with DOLFINx's wheel.
# To choose: make test DOLFINX_FROM=conda, or DOLFINX_FROM=wheel. scripts/install has the details.
export VENV := .venv
BIN := $(VENV)/bin
MPI_SECONDS ?= 1800

.PHONY: demo test lint docs test-serial test-mpi test-wheel test-slice test-installs test-tools trials lab bench setup
.NOTPARALLEL:

demo: setup
	$(BIN)/aposteriori demo l-shape --out out/l-shape

test: lint docs test-serial test-mpi test-wheel

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

docs: setup
	@scripts/install --editable docs
	$(BIN)/mkdocs build --strict

test-serial: setup test-tools
	$(BIN)/python -m pytest -q -n 2

test-mpi: setup
	scripts/test-on-ranks 2 $(MPI_SECONDS)
	scripts/test-on-ranks 3 $(MPI_SECONDS)

test-wheel: setup
	scripts/test-wheel

# The tests that depend most on how the libraries were built, for a second source of DOLFINx.
test-slice: setup
	$(BIN)/python -m pytest -q tests/runtime tests/cli/test_doctor.py tests/meshing/formats/test_formats.py
	scripts/test-on-ranks 2 $(MPI_SECONDS) tests/output/pictures tests/adaptivity/refinement \
		-k "every_rank_hears or a_cusp"
	$(BIN)/aposteriori demo l-shape --out build/slice

# Slow, as it builds two more environments. Run it before a release.
test-installs: setup
	scripts/test-new-environment wheel
	scripts/test-new-environment git

test-tools:
	@scripts/install-system --test-tools || echo "Going on without these test tools."

trials: setup
	$(BIN)/python -m trials --jobs 2

lab: setup
	@scripts/install --editable lab
	$(BIN)/jupytext --quiet --sync notebooks/*.py
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter lab notebooks

bench: setup
	@scripts/install --editable bench
	$(BIN)/python -m benchmarks

setup:
	@scripts/install --editable test
