PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: demo test test-long test-browser lint wheel-check lowest-check bench setup clean

demo: $(READY)
	mkdir -p build/demo
	$(BIN)/astroplate reduce sample_plates/praesepe_1910.csv -o build/demo/positions.csv \
		--solution build/demo/solution.json --wcs build/demo/wcs.fits --plot build/demo/plate.png
	head -4 build/demo/positions.csv

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -m 'not long and not browser'

test-long: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -m long

test-browser: $(READY)
	ASTROPLATE_NEED_BROWSER=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -m browser

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# What a user gets: the wheel, in a clean environment, away from the checkout.
wheel-check: $(READY)
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(BIN)/python -m build --wheel --outdir "$$away" .; \
	cp sample_plates/praesepe_1910.csv "$$away/plate.csv"; \
	$(BIN)/python -m venv "$$away/env"; cd "$$away"; \
	env/bin/pip install -q astroplate-*.whl; \
	env/bin/astroplate reduce plate.csv -o positions.fits --plot plate.png; \
	env/bin/astroplate reduce plate.csv --out-dir results --report; \
	test -s positions.fits; test -s results/index.html

# The oldest dependencies that pyproject.toml allows, in a clean environment.
lowest-check:
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(PYTHON) .ci/lowest_versions.py cluster online web > "$$away/lowest.txt"; \
	$(PYTHON) -m venv "$$away/env"; \
	"$$away/env/bin/pip" install -q --no-compile -r "$$away/lowest.txt" pytest hypothesis; \
	OPENBLAS_NUM_THREADS=1 "$$away/env/bin/pytest" -q tests/test_dependencies.py

bench: $(READY)
	$(BIN)/pip install -q -e '.[bench]'
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.archive
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.report
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.catalogue_index
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.accuracy
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.calibration
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.wide_lenses
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.matching
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.blind
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.flags
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.difficult --first 1000
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.magnitudes
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.photometry
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.measure --size 16000
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.scans
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.centroids
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.artefacts
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.nearest
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.motions
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.overlap
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.orbits
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.orbit_sweep --jobs 2
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.transits
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.web_form
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.station

setup: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e '.[dev]'
	touch $@

clean:
	rm -rf build dist $(VENV)
