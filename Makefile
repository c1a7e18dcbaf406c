PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint compare bench accuracy accuracy-pde accuracy-heston studies studies-pde

demo: $(VENV)/.installed
	$(BIN)/cosrisk pfe --portfolio portfolios/appendix_c_100.xlsx --out out/demo

test: $(VENV)/.installed
	$(BIN)/pytest -n auto

lint: $(VENV)/.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# The engines against each other on the shipped books.
compare: $(VENV)/.installed
	for size in 32 64 100; do \
		$(BIN)/cosrisk compare --portfolio portfolios/appendix_c_$$size.csv --dates 10 \
			--market configs/market.yaml --model configs/model.yaml \
			--netting-by ProductType --out out/compare-$$size || exit; \
	done
	$(BIN)/cosrisk compare --config configs/dated.yaml --dates 6 --out out/compare-dated
	$(BIN)/cosrisk compare --config configs/de_graaf/case_a.yaml --dates 6 --against cos \
		--out out/compare-pde

# Every scripts/bench_NAME.py. `make bench-NAME` runs one.
BENCHMARKS = $(filter-out bench-tools,$(patsubst scripts/bench_%.py,bench-%,$(wildcard scripts/bench_*.py)))
bench: $(BENCHMARKS)

bench-%: $(VENV)/.installed
	$(BIN)/python -m scripts.bench_$*

bench-ore: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[ore]'
	$(BIN)/python -m scripts.bench_ore

accuracy: $(VENV)/.installed
	$(BIN)/python -m scripts.accuracy

accuracy-pde accuracy-heston: accuracy-%: $(VENV)/.installed
	$(BIN)/python -m scripts.$*_accuracy

# The tables of de Graaf, Kandhai and Reisinger.
studies-pde: $(VENV)/.installed
	$(BIN)/python -m scripts.pde_studies
	$(BIN)/python -m scripts.regression_benchmark

studies: $(VENV)/.installed
	$(BIN)/python -m scripts.paper_studies
	$(BIN)/python -m scripts.sgbm_studies
	$(BIN)/python -m scripts.burrin_study

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
