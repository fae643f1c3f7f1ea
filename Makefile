# `make help` lists the targets. docs/building.md explains how they work.
# Written for GNU make 3.81, which macOS ships.

PYTHON ?= python3
SEED = 0
N_STARTS = 100
METHOD = bfgs
DELTA = 0.1
LINE_SEARCH = true
BENCH =
JOBS = 4

.DEFAULT_GOAL := help
.DELETE_ON_ERROR:
.SUFFIXES:
.PHONY: help site figures experiment reports lab test test-quick lint notebooks study bench \
  stress lock clean FORCE
# Notebooks run side by side, in a second make. Two installations into one .venv must not.
ifeq ($(filter build/% refresh/%,$(MAKECMDGOALS)),)
.NOTPARALLEL:
endif

# ---- Settings: a misspelt or misplaced one is an error, never ignored ------------------------

settings.figures := SEED N_STARTS JOBS
settings.reports := JOBS
settings.notebooks := JOBS
settings.experiment := METHOD DELTA LINE_SEARCH SEED N_STARTS
settings.bench := BENCH
accepted := $(strip $(foreach goal,$(MAKECMDGOALS),$(settings.$(goal))) PYTHON USE_CONDA)
given := $(foreach name,$(.VARIABLES),$(if $(findstring command line,$(origin $(name))),$(name)))
refused := $(foreach name,$(filter-out $(accepted),$(given)),$(name)=$($(name)))
ifeq ($(MAKELEVEL),0)
  $(if $(refused),$(error $(refused): `make $(MAKECMDGOALS)` takes only $(accepted). See `make help`))
endif

matches = $(shell echo '$($(1))' | grep -Ex '$(2)')
$(if $(call matches,SEED,0|[1-9][0-9]*),,\
  $(error SEED must be a whole number of at least 0, not '$(SEED)'))
$(if $(call matches,N_STARTS,[1-9][0-9]*),,\
  $(error N_STARTS must be a whole number of at least 1, not '$(N_STARTS)'))
$(if $(call matches,JOBS,[1-9][0-9]*),,\
  $(error JOBS must be a whole number of at least 1, not '$(JOBS)'))

# Only the paper's own experiment may write to figures/, and must bear out the notebooks' claims.
ifeq ($(SEED) $(N_STARTS),0 100)
  WORK := build/paper
  FIGURES := figures
  STRICT := --strict
else
  WORK := build/seed-$(SEED)$(filter-out -starts-100,-starts-$(N_STARTS))
  FIGURES := $(WORK)/figures
  $(if $(filter reports,$(MAKECMDGOALS)),$(error `make reports` takes no SEED or N_STARTS))
endif

# ---- The environment -------------------------------------------------------------------------

ifneq ($(filter 1 true yes,$(USE_CONDA)),)
  $(if $(CONDA_PREFIX),,$(error USE_CONDA needs an active conda environment: conda activate pqnm))
  PREFIX := $(CONDA_PREFIX)
  VERSIONS := environment.yml
  KERNEL := build/kernel-conda
else
  $(if $(filter-out 0 false no,$(USE_CONDA)),$(error USE_CONDA must be 1 or 0, not '$(USE_CONDA)'))
  PREFIX := $(CURDIR)/.venv
  VERSIONS := requirements-figures.lock
  ENVIRONMENT := .venv/requirements.lock
  FOR_FIGURES := .venv/requirements-figures.lock
  FOR_SITE := .venv/requirements-site.lock
  KERNEL := build/kernel-venv
endif

# Whatever else is installed, `import pqnm` finds this checkout.
export PYTHONPATH := $(CURDIR)
PY := "$(PREFIX)/bin/python"
INSTALL := $(PY) -m pip install --quiet --disable-pip-version-check --no-deps
# The matrices are small, and several processes run at once.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
RUN := $(ONE_THREAD) $(PY) -m tools.run_notebook
# JOBS notebooks at a time, unless the user chose a number with -j. make 3.81 leaves no trace of
# -j1 in MAKEFLAGS, so there only JOBS=1 can ask for one at a time.
PARALLEL = --no-print-directory $(if $(filter -j% --jobserver%,$(MAKEFLAGS)),,-j$(JOBS))
KERNELS = $(or $(patsubst -j%,%,$(filter -j%,$(MAKEFLAGS))),$(JOBS))

# Each lock adds to the one .venv. Its copy is made last, and marks an installation that finished.
.venv/%.lock: %.lock
	@test -x .venv/bin/pip && $(PY) -c '' || { \
	  "$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	    echo "Python 3.11 or later is needed. Name one, as in PYTHON=python3.12." >&2; exit 1; }; \
	  "$(PYTHON)" -m venv --clear .venv; }
	@cmp -s $< $@ || { \
	  echo "Installing $< into .venv. This takes a minute or more, once."; \
	  rm -f $@ && $(INSTALL) -r $< \
	  $(if $(filter $(FOR_SITE),$@),,&& $(INSTALL) --no-build-isolation --editable .); }
	@cp $(if $(filter $(ENVIRONMENT),$@),requirements-figures.lock requirements-site.lock) $< .venv

# ---- What depends on what --------------------------------------------------------------------

LIBRARY := $(shell find pqnm/ -name '*.py')
SOLVER := $(filter-out pqnm/problems% pqnm//problems%,$(LIBRARY))
SHARED := $(patsubst %,notebooks/compendium/%.py,\
  __init__ checks columns files parameters paper/__init__ paper/paper_runs style)
RUNNER := tools/kernel.py $(wildcard tools/run_*.py)
NOTEBOOKS := $(sort $(wildcard notebooks/*.ipynb))

EXPERIMENTS := $(foreach method,pgm bfgs ss-bfgs h-bfgs,$(foreach delta,0 0.05 0.1,\
  $(foreach search,true false,$(method)_$(delta)_$(search))))
MISSING := $(strip $(foreach name,$(EXPERIMENTS),\
  $(if $(word 2,$(wildcard $(WORK)/runs/$(name).ipynb $(WORK)/runs/$(name).csv)),,$(name))))
DRAWN := $(addprefix $(FIGURES)/,README.md runs.csv tables.csv tables.md tables.tex \
  $(foreach n,01 02 03 04 05 06 07 08 09 10,fig$(n).png fig$(n).pdf))

# Compile once, before kernels that start side by side would each do it.
$(KERNEL): $(SOLVER) $(VERSIONS) | $(FOR_FIGURES)
	@echo "Compiling the kernel, unless it is cached"
	@$(PY) -m tools.compile_kernel
	@mkdir -p build && touch $@

# All the experiments if a source changed, or else those whose files are missing.
$(WORK)/experiments: notebooks/02-experiment.ipynb $(SHARED) $(RUNNER) $(KERNEL) \
    $(if $(MISSING),FORCE)
	@$(ONE_THREAD) $(PY) -m tools.run_experiments $(WORK)/runs --seed $(SEED) $(STRICT) \
	  --n-starts $(N_STARTS) --jobs $(KERNELS) $(if $(filter-out FORCE,$?),$(EXPERIMENTS),$(MISSING))
	@touch $@

# The executed notebook is written after the figures and stands for them. A figure that is
# missing, or was changed later, makes it stale.
$(WORK)/03-figures.ipynb: notebooks/03-figures.ipynb $(SHARED) \
    $(wildcard notebooks/compendium/paper/paper_*.py) $(WORK)/experiments $(wildcard $(WORK)/runs/*.csv) \
    $(wildcard $(DRAWN)) $(if $(filter-out $(wildcard $(DRAWN)),$(DRAWN)),FORCE)
	@echo "Drawing the figures and tables into $(FIGURES)/"
	@$(RUN) $< $@ -p source ../$(WORK)/runs -p output ../$(FIGURES) $(STRICT)

build/notebooks/03-figures.ipynb: figures/runs.csv
build/notebooks/%.ipynb: notebooks/%.ipynb $(RUNNER) $(KERNEL) $(LIBRARY) \
    $(wildcard notebooks/compendium/*.py notebooks/compendium/*/*.py figures/*/*)
	@echo "Running $<"
	@$(RUN) $< $@

refresh/%: $(KERNEL) FORCE
	@echo "Refreshing $*"
	@$(RUN) $*

# ---- Targets ---------------------------------------------------------------------------------

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-14s %s\n", $$1, $$2 }' Makefile
	@echo
	@echo "The first use builds .venv with PYTHON=$(PYTHON)."
	@echo "Add USE_CONDA=1 to use the active conda environment instead."

figures: $(KERNEL) ## the paper's ten figures and the tables [SEED=0 N_STARTS=100 JOBS=4]
	@"$(MAKE)" --no-print-directory KERNELS=$(KERNELS) $(WORK)/03-figures.ipynb

experiment: $(FOR_FIGURES) ## one experiment [METHOD=bfgs DELTA=0.1 LINE_SEARCH=true SEED=0 N_STARTS=100]
	@$(RUN) notebooks/02-experiment.ipynb build/experiment.ipynb -p method '$(METHOD)' \
	  -p delta '$(DELTA)' -p line_search '$(LINE_SEARCH)' -p seed $(SEED) -p n_starts $(N_STARTS) \
	  -p output ../build/experiment.csv
	@echo "Wrote build/experiment.ipynb and build/experiment.csv"

site: $(FOR_SITE) ## the site and the article, from what is committed: reports/index.html
	@$(PY) -m tools.site

reports: $(ENVIRONMENT) figures ## the same site, after executing every notebook
	@"$(MAKE)" $(PARALLEL) $(addprefix build/,$(NOTEBOOKS))
	@$(PY) -m tools.site --executed

lab: $(ENVIRONMENT) ## open the notebooks in JupyterLab
	JUPYTER_PATH="$(PREFIX)/share/jupyter" $(PY) -m jupyterlab --LabApp.default_url=/lab/tree/notebooks

PYTEST := $(ONE_THREAD) $(PY) -m pytest --numprocesses auto --maxprocesses 4
DOCTEST := $(ONE_THREAD) MPLBACKEND=agg $(PY) -m pytest --quiet --doctest-modules pqnm
test: lint $(KERNEL) ## lint, the tests, the docstrings' examples and the notebooks
	$(PYTEST) --dist loadfile --no-loadscope-reorder --nbval --nbval-current-env tests notebooks
	$(DOCTEST)

CORE := descent direction inputs interface pareto reference updates
test-quick: $(ENVIRONMENT) $(KERNEL) ## the core of the solver's tests, in about a minute
	$(PYTEST) $(CORE:%=tests/solver/test_%.py) tests/released
	$(DOCTEST)

lint: $(ENVIRONMENT) ## ruff, mypy and import-linter only
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy
	$(PY) -c 'from importlinter.cli import lint_imports_command as run; run()' --no-cache

notebooks: $(ENVIRONMENT) figures ## refresh the outputs that are committed in the notebooks
	@"$(MAKE)" $(PARALLEL) $(addprefix refresh/,$(NOTEBOOKS))

study: $(ENVIRONMENT) $(KERNEL) ## test the paper's claims and theory (about ten minutes)
	$(RUN) notebooks/05-study.ipynb build/study/05-study.ipynb -p n_instances 200 \
	  -p output ../figures/study --strict
	$(RUN) notebooks/06-claims.ipynb build/study/06-claims.ipynb -p output ../figures
	$(RUN) notebooks/07-explorer.ipynb build/study/07-explorer.ipynb -p output ../figures/explorer.json
	$(RUN) notebooks/12-rates.ipynb build/study/12-rates.ipynb -p output ../figures/rates
	$(RUN) notebooks/15-counterexamples.ipynb build/study/15-counterexamples.ipynb -p n_climbs 100 \
	  -p n_mutations 120 -p output ../figures/theory.json --strict

bench: $(ENVIRONMENT) $(KERNEL) ## install the peers and run the benchmarks [BENCH=names]
	$(INSTALL) -r requirements-peers.lock
	$(PY) -m benchmarks $(BENCH)

stress: $(ENVIRONMENT) $(KERNEL) ## try to refute the answers to 3,000 problems in awkward units
	PYTHONPATH="$(CURDIR):$(CURDIR)/tests" $(ONE_THREAD) $(PY) -m stress.run

# One set of versions for every Python and platform. The locks of `figures` and `site` are parts of
# the main one, and the peers' lock only adds to it.
RESOLVE := uv pip compile --quiet --universal --fork-strategy fewest --python-version 3.11 \
  --no-annotate --custom-compile-command "make lock"
lock: ## update the locks after a change to pyproject.toml (needs uv)
	$(RESOLVE) pyproject.toml --extra notebooks --extra checks --group site -o requirements.lock
	$(RESOLVE) pyproject.toml --extra figures -c requirements.lock -o requirements-figures.lock
	$(RESOLVE) --group site -c requirements.lock -o requirements-site.lock
	$(RESOLVE) pyproject.toml --extra peers -c requirements.lock -o requirements-peers.lock \
	  $$(sed -n 's/^\([a-z][^=]*\)==.*/--no-emit-package \1/p' requirements.lock)

clean: ## remove build/ and reports/; figures/ and .venv stay
	rm -rf build reports
