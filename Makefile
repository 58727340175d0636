PYTHON ?= python3
# The real corpora, which are not in this repository; checkpoints/README.md says where they come from.
BURGERCTL_DATA ?= ../shared/data
export BURGERCTL_DATA

BIN := .venv/bin
WORKERS := --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
BURGERS := "$(BURGERCTL_DATA)/burgers"
TRAINING := $(BURGERS)/train.jsonl --validation $(BURGERS)/validation.jsonl --seed 0 --device cpu --threads 1

.PHONY: run install bytecode test test-slow lint test-slurm test-oldest checkpoints checkpoints-compounds checkpoints-superconductors checkpoints-paper checkpoints-regularised figures reference bench bench-gpu bench-roles bench-briefs bench-matter bench-quality bench-paper bench-peers bench-predict bench-decisions bench-results bench-design bench-suggest
.DELETE_ON_ERROR:

run: install
	$(BIN)/burgerctl sample --n 1e6 -o burgers.jsonl
	$(BIN)/burgerctl stats burgers.jsonl

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.developing: .venv/.installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

# Many tests start the command, which would be compiled each time where Python may write no bytecode.
bytecode: .venv/.developing
	$(BIN)/python -m compileall -q burgerctl

test: bytecode
	$(BIN)/pytest $(WORKERS)

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-slow: bytecode
	$(BIN)/pytest $(WORKERS) -m slow

test-slurm: bytecode
	$(BIN)/pytest -m slurm tests/cluster

# The floors of pyproject.toml and of its extras, but for torch's.
.venv-oldest/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) tests/floors.py > .venv-oldest/floors.txt
	.venv-oldest/bin/pip install --quiet --constraint constraints.txt --constraint .venv-oldest/floors.txt --editable '.[test]'
	touch $@

# The command reference has the layout of the newest typer.
test-oldest: .venv-oldest/.installed
	.venv-oldest/bin/pytest $(WORKERS) -m 'not slurm' --deselect tests/test_docs.py::test_the_command_reference_is_current

checkpoints: install
	$(BIN)/burgerctl train-mask $(TRAINING) --config recipes/burger.yaml -o checkpoints/burger
	$(BIN)/burgerctl train-score $(TRAINING) -o checkpoints/burger

checkpoints-compounds: install
	$(BIN)/burgerctl convert "$(BURGERCTL_DATA)/materials/stable_compounds.csv" --formula formula -o .venv/compounds.jsonl
	$(BIN)/burgerctl train-mask .venv/compounds.jsonl --config recipes/compounds.yaml --seed 0 --device cpu -o checkpoints/compounds
	$(BIN)/burgerctl train-score .venv/compounds.jsonl --config recipes/compounds.yaml --seed 0 --device cpu -o checkpoints/compounds

checkpoints-superconductors: install
	$(BIN)/burgerctl convert "$(BURGERCTL_DATA)/materials/supercon.csv" --formula name --property Tc --missing 0 --skip-bad -o .venv/supercon.jsonl
	$(BIN)/burgerctl train-mask .venv/supercon.jsonl --condition Tc --config recipes/superconductors.yaml --seed 0 --device cpu -o checkpoints/superconductors
	$(BIN)/burgerctl train-score .venv/supercon.jsonl --condition Tc --config recipes/superconductors.yaml --seed 0 --device cpu -o checkpoints/superconductors

checkpoints-paper: install
	$(BIN)/burgerctl train-mask $(TRAINING) --config paper --resume -o checkpoints/burger-paper
	$(BIN)/burgerctl train-score $(TRAINING) --config paper --resume -o checkpoints/burger-paper

checkpoints-regularised: install
	$(BIN)/burgerctl train-mask $(TRAINING) --config paper-regularised -o checkpoints/burger-paper-regularised
	$(BIN)/burgerctl train-score $(TRAINING) --config paper-regularised -o checkpoints/burger-paper-regularised

figures: install
	BURGERCTL_DATA="$(abspath $(BURGERCTL_DATA))" PATH="$(CURDIR)/$(BIN):$$PATH" bash recipes/figures.sh docs/figures

reference: .venv/.developing
	$(BIN)/python -m tests.reference > docs/commands.md

bench: .venv/.developing
	$(BIN)/python -m tests.benchmarks.speed $(ONLY)

bench-gpu: .venv/.developing
	$(BIN)/python -m tests.benchmarks.gpu

bench-roles: .venv/.developing
	$(BIN)/python -m tests.benchmarks.roles

bench-briefs: .venv/.developing
	$(BIN)/python -m tests.benchmarks.briefs

.venv/.benchmarking: .venv/.developing
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[bench]'
	touch $@

bench-matter: .venv/.benchmarking
	$(BIN)/python -m tests.benchmarks.matter $(ONLY)

bench-predict: .venv/.developing
	$(BIN)/python -m tests.benchmarks.predict $(ONLY)

bench-decisions: .venv/.developing
	$(BIN)/python -m tests.benchmarks.decisions $(ONLY)

bench-results: .venv/.developing
	$(BIN)/python -m tests.benchmarks.results $(ONLY)

bench-quality: .venv/.developing
	$(BIN)/python -m tests.benchmarks.quality $(ONLY)

bench-paper: .venv/.developing
	$(BIN)/python -m tests.benchmarks.paper

# ForestDiffusion asks for the xgboost that brings CUDA libraries; peers.txt has the one without.
.venv-peers/.installed: tests/benchmarks/peers.txt constraints.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --constraint constraints.txt --requirement $<
	.venv-peers/bin/pip install --quiet --no-deps ForestDiffusion==1.0.6
	touch $@

bench-peers: .venv/.developing .venv-peers/.installed
	$(BIN)/python -m tests.benchmarks.peers .venv-peers/bin/python $(ONLY)

.venv-optimisers/.installed: tests/benchmarks/optimisers.txt constraints.txt
	$(PYTHON) -m venv .venv-optimisers
	.venv-optimisers/bin/pip install --quiet --constraint constraints.txt --requirement $<
	touch $@

bench-design: .venv/.developing .venv-optimisers/.installed
	$(BIN)/python -m tests.benchmarks.design .venv-optimisers/bin/python

bench-suggest: .venv/.developing .venv-optimisers/.installed
	$(BIN)/python -m tests.benchmarks.suggest .venv-optimisers/bin/python $(ONLY)
