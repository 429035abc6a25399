PYTHON ?= python3
BIN := .venv/bin

# pip compiles nothing here, since most modules are never imported. Python must then keep the
# bytecode of the others, or each process that a test starts would compile SciPy and pandas again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint warm-up pytest reports tables
.PRECIOUS: .venv/.%

run: .venv/.core
	$(BIN)/python -m studies.quickstart

test: .venv/.core
	$(MAKE) --no-print-directory --keep-going --jobs 2 lint pytest

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Compiling first, while the test tools are installed, saves each test process from doing it.
warm-up: .venv/.core
	$(BIN)/python -m tests.warm_up

# Each process gets one thread. One more than there are cores fills the time that some tests wait.
pytest: warm-up .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -rs -n $$(($$(getconf _NPROCESSORS_ONLN) + 1)) --dist worksteal

reports: .venv/.bench
	$(BIN)/python -m studies

report-%: .venv/.bench
	$(BIN)/python -m studies.$*

TABLES := parabolic general model fits batch trust noisy noisy-simplex
DIMS_parabolic := 1-20,24,28,34,40,50,60,80,100
DIMS_general := 1-12,14,16,20,25,32,40,50,70,100
DIMS_model := 2,4,8,15,40
DIMS_fits := 2,4,7,12
DIMS_batch := 2,4,8,16
DIMS_trust := 3,6
DIMS_noisy := 6
DIMS_noisy-simplex := 1,2,3,5,8,14,30
CMAES := --search optuna --sampler cmaes
SEARCH_general := $(CMAES) --budget 240
SEARCH_model := $(CMAES) --budget 40
SEARCH_fits := $(CMAES) --budget 32
SEARCH_batch := $(CMAES) --budget 24
SEARCH_trust := $(CMAES) --budget 64 --runs 60
SEARCH_noisy := $(CMAES) --budget 24 --runs 14
SEARCH_noisy-simplex := $(CMAES) --budget 128 --runs 48 --contractions 2

SOLVERS := r-optim commons-math pymoo scipy

tables: $(TABLES:%=table-%) $(SOLVERS:%=table-%)

$(SOLVERS:%=table-%): table-%: .venv/.dev
	$(BIN)/metasimplex tune --solver $* --seed 0 --storage none --out $(or $(OUT),metasimplex/tables/data/$*.json)

# Rows do not depend on each other, so DIMS=2,3 OUT=slice.json gives just those rows.
table-%: .venv/.core
	$(BIN)/metasimplex tune --profile $* --seed 0 --dims $(or $(DIMS),$(DIMS_$*)) $(SEARCH_$*) \
		--storage none --out $(or $(OUT),$(if $(DIMS),$(error DIMS needs OUT),metasimplex/tables/data/$*.json))

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

.venv/.%: .venv/.core
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	touch $@
