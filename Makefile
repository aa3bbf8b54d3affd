# Every target first makes or updates .venv. Set PYTHON to choose the interpreter (3.11 or later).
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif

.PHONY: demo lab test test-long test-site check export outputs docs preview bench bench-large studies reproduce

demo: .venv/.core  ## simulate the paper's game, estimate it and print the table
	@$(BIN)/python tools/demo.py

lab: .venv/.lab  ## open the notebooks in JupyterLab
	$(BIN)/jupyter lab nbs $(LAB_FLAGS)

test: check  ## style, types, the quick notebooks and tests, and the website's links and formulas
	$(BIN)/pytest -n 2 --dist worksteal -m "not long"
	$(BIN)/python tools/build_site.py --quick

test-long: .venv/.dev  ## the book and the guides, the slow tests, the ways to install, and the oldest supported packages
	$(BIN)/pytest -n 2 --dist worksteal -m long

test-site: docs .venv/.browser  ## the Quarto site, in a real browser
	$(BIN)/pytest -n 2 --dist worksteal tests/site_checks.py

check: .venv/.dev  ## style and types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

export: .venv/.dev  ## after editing a notebook: format it, and write the generated files
	$(BIN)/ruff format
	PYTHONUTF8=1 $(BIN)/nbdev-clean
	PYTHONUTF8=1 $(BIN)/nbdev-export
	$(BIN)/python tools/copies.py
	$(BIN)/python tools/readme.py

outputs: .venv/.dev  ## run every notebook and store its outputs, which are what the site shows
	$(BIN)/python tools/run_notebooks.py --save
	$(BIN)/python tools/readme.py

docs: .venv/.dev  ## build the website in _docs
	$(BIN)/python tools/build_site.py

preview: .venv/.dev  ## serve the website, and render each notebook as it is saved
	$(BIN)/python tools/build_site.py --preview

bench: .venv/.core  ## time ctlit against the baseline
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/exponential.py

bench-large: .venv/.core  ## solve a ladder of 30 firms and fit one of 20, which needs 10 GB
	$(BIN)/python benchmarks/speed.py --large

studies: .venv/.core  ## the long checks whose results the book quotes
	$(BIN)/python benchmarks/solver.py
	$(BIN)/python benchmarks/multiplicity.py
	$(BIN)/python benchmarks/intervals.py
	$(BIN)/python benchmarks/trust.py
	$(BIN)/python benchmarks/ladder.py
	rm -f benchmarks/results/ladder_large.jsonl
	$(BIN)/python benchmarks/ladder.py --large
	$(BIN)/python benchmarks/markets.py
	$(BIN)/python benchmarks/policy.py
	$(BIN)/python benchmarks/guides.py

reproduce: .venv/.dev  ## the paper's Monte Carlo experiment, from nothing; the chapter runs whatever is missing
	rm -f benchmarks/results/montecarlo_*.jsonl
	$(BIN)/python tools/run_notebooks.py --save nbs/paper/15_montecarlo.ipynb

.venv/.core: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.dev: .venv/.core
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@

.venv/.browser: .venv/.dev
	$(BIN)/python -m pip install --quiet -e ".[browser]"
	command -v chromium || $(BIN)/playwright install chromium
	touch $@

.venv/.lab: .venv/.core
	$(BIN)/python -m pip install --quiet -e ".[lab]"
	touch $@
