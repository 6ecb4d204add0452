# Every target makes the virtual environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PACKAGES := runtime dsp formats blocks workbench flowgraphs gui cli

.PHONY: all demo test lint bench soak reference clean

all: .venv/with-base

demo: .venv/with-base
	$(BIN)/corrflow run beamforming

test: .venv/with-test
	$(BIN)/pytest -q -n auto --dist loadfile

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p corrflow

bench: .venv/with-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

soak: .venv/with-test
	CORRFLOW_SOAK=1 $(BIN)/pytest -q -n auto --timeout 3600 tests/stress

reference: .venv/with-base
	$(BIN)/corrflow blocks --markdown > docs/blocks.md

clean:
	rm -rf .venv build dist *.egg-info $(PACKAGES:%=corrflow/%)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "corrflow needs Python 3.11 or newer; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

# Editors and type checkers cannot follow an editable install's mapping, so they get the same package as links.
.venv/linked: Makefile | $(BIN)/python
	for package in $(PACKAGES); do ln -sfn ../$$package corrflow/$$package; done
	mkdir -p .venv/links && ln -sfn ../../corrflow .venv/links/corrflow
	echo "$(CURDIR)/.venv/links" > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/corrflow-links.pth"
	touch $@

.venv/with-%: pyproject.toml | .venv/linked
	$(BIN)/python -m pip install --quiet -e ".$(if $(filter base,$*),,[$*])"
	touch $@
