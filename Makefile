# Every target makes the virtual environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PACKAGES := runtime dsp blocks flowgraphs gui cli

.PHONY: demo test lint bench soak reference clean

demo: .venv/with-base
	$(BIN)/corrflow run beamforming

test: .venv/with-test
	$(BIN)/pytest -q -n auto --dist loadfile

# mypy cannot follow an editable install's mapping, so it gets the same namespace as links.
lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typed/corrflow
	for package in $(PACKAGES); do ln -sfn ../../../$$package build/typed/corrflow/$$package; done
	MYPYPATH=build/typed $(BIN)/mypy $(PACKAGES:%=-p corrflow.%)

bench: .venv/with-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

soak: .venv/with-test
	CORRFLOW_SOAK=1 $(BIN)/pytest -q -n auto --timeout 3600 tests/stress

reference: .venv/with-base
	$(BIN)/corrflow blocks --markdown > docs/blocks.md

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "corrflow needs Python 3.11 or newer; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".$(if $(filter base,$*),,[$*])"
	touch $@
