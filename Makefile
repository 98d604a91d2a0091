PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# These files record that the program is installed, and that the development tools are too.
INSTALLED := $(VENV)/.installed
READY := $(VENV)/.ready

.PHONY: demo test test-long test-browser test-docs docs docs-update lint wheel-check lowest-check \
	bench setup clean

demo: $(INSTALLED)
	mkdir -p build/demo
	$(BIN)/astroplate reduce sample_plates/praesepe_1910.csv -o build/demo/positions.csv \
		--solution build/demo/solution.json --wcs build/demo/wcs.fits --plot build/demo/plate.png
	head -4 build/demo/positions.csv

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -m 'not long and not browser and not docs'

test-long: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -m long

test-browser: $(READY)
	ASTROPLATE_NEED_BROWSER=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -m browser

test-docs: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -m 'docs and not browser'

docs: $(READY)
	$(BIN)/mkdocs build
	@echo "Open build/site/index.html in a browser."

docs-update: $(READY)
	$(BIN)/python -m scripts.reference
	$(BIN)/python -m scripts.examples --update

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# What a user gets: the wheel, in a clean environment, away from the checkout.
wheel-check: $(READY)
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(BIN)/python -m build --wheel --outdir "$$away" .; \
	$(BIN)/python -m venv "$$away/env"; cd "$$away"; \
	env/bin/pip install -q astroplate-*.whl; \
	env/bin/astroplate samples; \
	for name in sample_plates configs examples; do diff -r -x '.*' "$(CURDIR)/$$name" $$name; done; \
	env/bin/astroplate reduce sample_plates/praesepe_1910.csv -o positions.fits --plot plate.png; \
	env/bin/astroplate reduce sample_plates/praesepe_1910.csv --out-dir results --report; \
	test -s positions.fits; test -s results/index.html; cd "$(CURDIR)"; \
	$(BIN)/python -m scripts.examples --programs "$$away/env/bin" README.md docs/tutorials/*.md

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
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.mosaics
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.velocities

setup: $(READY)

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e '.[dev]'
	touch $(INSTALLED) $@

clean:
	rm -rf build dist $(VENV)
