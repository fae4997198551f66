# Needs only Python 3.11 or later. uv is installed into .tools unless it is already on the PATH.
PYTHON ?= python3
UV := $(shell command -v uv 2>/dev/null || echo .tools/bin/uv)
RUN := $(UV) run --frozen
PARALLEL := -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-long test-lowest lint install-test benchmark real-data same-numbers mutants simulations

demo: | $(UV)
	$(RUN) --quiet --no-dev surveyblend demo

test: | $(UV)
	$(RUN) pytest $(PARALLEL) -m "not long" $(ARGS)

test-long: | $(UV)
	$(RUN) pytest $(PARALLEL) -m long $(ARGS)

test-lowest: | $(UV)
	$(UV) venv --quiet --clear build/lowest
	$(UV) pip install --quiet --python build/lowest --resolution lowest-direct --all-extras -r pyproject.toml
	$(UV) pip install --quiet --python build/lowest --compile-bytecode --group dev --all-extras -r pyproject.toml
	$(UV) pip install --quiet --python build/lowest --compile-bytecode --no-deps --reinstall .
	build/lowest/bin/pytest $(PARALLEL) -m "not long" $(ARGS)

lint: | $(UV)
	$(UV) lock --check
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	for platform in linux darwin win32; do $(RUN) mypy --platform $$platform -p surveyblend || exit; done
	$(RUN) lint-imports

install-test: | $(UV)
	bash .ci/install-test $(abspath $(UV))

benchmark: | $(UV)
	$(RUN) python benchmarks/run.py $(ARGS)

real-data: | $(UV)
	$(RUN) python benchmarks/real_data.py $(ARGS)

same-numbers: | $(UV)
	$(RUN) python benchmarks/same_numbers.py $(ARGS)

mutants: | $(UV)
	$(RUN) python benchmarks/mutants.py $(ARGS)

simulations: | $(UV)
	for name in $$($(RUN) surveyblend simulate list | tail -n +2 | cut -d ' ' -f 1); do $(RUN) surveyblend simulate $$name --seed 2 $(ARGS) || exit; done

.tools/bin/uv:
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv
