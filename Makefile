PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test reports tables

run: .venv/.core
	$(BIN)/python -m studies.quickstart

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n auto

STUDIES := koshel_tables searches shipped_tables optimizers neddermeijer tippayawannakorn \
	noisy_searches noisy_optimizers noisy_honesty brea constrained_optimizers many_variables \
	own_problems parallel service speed

# Timings in the last studies need a machine that is otherwise idle.
reports: .venv/.bench
	for study in $(STUDIES); do \
		$(BIN)/python -m studies.$$study || exit; \
	done

DATA := src/metasimplex/tables/data
TUNE := $(BIN)/metasimplex tune --seed 0 --storage none

tables: .venv/.core
	$(TUNE) --profile parabolic --dims 1-20,24,28,34,40,50,60,80,100 --out $(DATA)/parabolic.json
	$(TUNE) --profile general --dims 1-12,14,16,20,25,32,40,50,70,100 \
		--search optuna --sampler cmaes --budget 240 --out $(DATA)/general.json
	$(TUNE) --profile noisy --dims 1,2,3,5,8,14,30 --contractions 2 \
		--search optuna --sampler cmaes --budget 128 --out $(DATA)/noisy.json
	$(TUNE) --profile model --dims 10 \
		--search optuna --sampler cmaes --budget 160 --runs 216 --out $(DATA)/model.json

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
