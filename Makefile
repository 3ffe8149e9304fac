PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint accuracy bench soak docs site train cross-validation constraints

demo: .venv/installed
	$(BIN)/onsetd demo $(ARGS)

# Many tests wait for data that plays in real time, so even two cores keep four workers going.
# They start hundreds of processes, which are quicker with cached bytecode and no idle threads.
test: .venv/installed-test
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 4 --dist worksteal $(ARGS)

lint: .venv/installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

accuracy: .venv/installed-test
	$(BIN)/python -m tools.benchmarks.accuracy
	$(BIN)/pytest --numprocesses 2 -m accuracy

bench: .venv/installed-test
	$(BIN)/python -m tools.benchmarks.speed $(ARGS)

soak: .venv/installed-test
	$(BIN)/python -m tools.benchmarks.soak
	$(BIN)/python -m tools.benchmarks.kills
	$(BIN)/python -m tools.benchmarks.broker

# NumPy's own threads would only compete with the workers.
train: .venv/installed-train
	OMP_NUM_THREADS=1 $(BIN)/python -m tools.training $(ARGS)

cross-validation: .venv/installed-train
	OMP_NUM_THREADS=1 $(BIN)/python -m tools.training --folds build/folds
	$(BIN)/python -m tools.benchmarks.cross_validation build/folds

docs: .venv/installed
	$(BIN)/python -m tools.scripts.generate_docs

site: .venv/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("onsetd needs Python 3.11 or later" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@

# One run of pip is quicker than four. The extra `train` is PyTorch, for the tests of the training.
.venv/installed-all: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[test,lint,docs,train]'
	@touch .venv/installed $(addprefix .venv/installed-,test lint docs train all)

# Pins the newest versions. Run it with Python 3.11, the oldest that is supported.
constraints:
	rm -rf .venv
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[test,lint,docs,train]'
	$(BIN)/pip list --format freeze --exclude-editable --exclude pip --exclude setuptools | sed 's/+.*//' > constraints.txt
