PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := -m pip install --quiet
# Without bytecode, each process that a test starts would spend seconds on importing.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test soak floors lint types bench smoke clean

demo: $(VENV)/.installed
	$(BIN)/fewpass generate rmat --vertices 100000 --edges 1000000 -o build/demo/edges.avro
	$(BIN)/fewpass match build/demo/edges.avro -o build/demo/pairs.csv --certificate build/demo/proof.csv
	$(BIN)/fewpass verify build/demo/edges.avro --matching build/demo/pairs.csv --certificate build/demo/proof.csv

test: $(VENV)/.dev
	$(BIN)/python $(PYTEST)

# The long sweeps, then random faults.  FAULTS: how many.  SEED: which.
soak: $(VENV)/.dev
	$(BIN)/python $(INSTALL) --constraint constraints.txt --editable '.[soak]'
	$(BIN)/python $(PYTEST) -m soak
	$(BIN)/python -m soak --faults $(or $(FAULTS),300) --seed $(or $(SEED),0)

# The tests on the oldest versions that pyproject.toml allows, beside Beam's own Redis extra.
floors:
	$(PYTHON) -m venv build/floors
	build/floors/bin/python $(INSTALL) --constraint constraints-floors.txt --editable '.[dev]' 'apache-beam[redis]'
	build/floors/bin/python $(PYTEST)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(VENV)/.dev
	$(BIN)/mypy -p fewpass

# GRAPHS, WEIGHTED: folders of real graphs.  SECTIONS: which tables to measure; all by default.
bench: $(VENV)/.installed
	$(BIN)/python $(INSTALL) --constraint constraints.txt --editable '.[bench]'
	$(BIN)/python -m benchmarks $(SECTIONS) $(if $(GRAPHS),--graphs '$(GRAPHS)') $(if $(WEIGHTED),--weighted '$(WEIGHTED)')

# Builds the images and brings up the compose stack, so it needs a Docker engine.
smoke: $(VENV)/.dev
	FEWPASS_SMOKE=1 $(BIN)/pytest tests/deploy/test_smoke.py

clean:
	rm -rf $(VENV) build

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(INSTALL) --constraint constraints.txt --editable .
	touch $@

# Python compiles what the tests import, which is far less than what they install.
$(VENV)/.dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(INSTALL) --no-compile --constraint constraints.txt --editable '.[dev]'
	touch $(VENV)/.installed $@
