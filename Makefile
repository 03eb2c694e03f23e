PYTHON ?= python3
BIN := .venv/bin
# uv installs in seconds what takes pip minutes; pip takes over where only it is set up for a mirror.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python --editable '$(1)' \
	|| $(BIN)/pip install --quiet --editable '$(1)'
# Without cached bytecode, every Dask process spends seconds compiling its imports.
unexport PYTHONDONTWRITEBYTECODE

LOWEST := $(addprefix --ignore=tests/,cluster project storage/test_buckets.py)

.PHONY: demo lint quick test docs lowest kubernetes bench calibration studies

demo: .venv/base
	mkdir -p demo
	$(BIN)/epldist run experiments/demo.toml --store demo/study.zarr
	$(BIN)/epldist summary demo/study.zarr --report demo/study.html
	$(BIN)/epldist check experiments/simulated_drinks.csv --seed 1 \
		--store demo/check.zarr --overwrite --report demo/check.html

lint: .venv/extra-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

quick: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m 'not slow'

test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal

# A test builds the site in the same way, so `make test` covers it.
docs: .venv/extra-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" sphinx-build --fail-on-warning --quiet --conf-dir docs . site
	@echo "Open site/docs/index.html"

# The oldest versions that pyproject.toml allows, on all the tests that need no servers.
lowest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct --editable '.[formats,s3]'
	$(BIN)/uv pip install --quiet --python .venv/lowest hypothesis pytest pytest-timeout pytest-xdist
	OPENBLAS_NUM_THREADS=1 .venv/lowest/bin/pytest -n 3 --dist worksteal $(LOWEST)

# The manual's Kubernetes commands, against a real control plane with only loopback.
kubernetes: .venv/extra-test .venv/kubernetes/bin/kubectl
	PATH="$(CURDIR)/.venv/kubernetes/bin:$$PATH" tests/kubernetes/isolated.sh \
		$(BIN)/pytest -v --durations=0 tests/kubernetes/test_scenarios.py

bench: .venv/extra-bench
	$(BIN)/python experiments/benchmarks/run.py

calibration: .venv/base
	for study in experiments/calibration/*.toml; do \
		$(BIN)/epldist run $$study --store $${study%.toml}.zarr || exit; \
	done
	$(BIN)/python experiments/calibration/tables.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python experiments/calibration/corpus.py
	$(BIN)/python experiments/calibration/leaders.py

studies: .venv/base
	for study in recovery power new_tests posterior; do \
		$(BIN)/epldist run experiments/$$study.toml --store experiments/$$study.zarr || exit; \
	done
	$(BIN)/python experiments/publish.py

$(BIN)/uv:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv

.venv/kubernetes/bin/kubectl: | $(BIN)/uv
	micromamba create --yes --quiet --prefix $(CURDIR)/.venv/kubernetes --override-channels \
		--channel conda-forge etcd kubernetes-server=1.34 kubernetes-client=1.34 minio-server openssl

.venv/base: pyproject.toml | $(BIN)/uv
	$(call install,.)
	touch $@

.venv/extra-%: pyproject.toml | $(BIN)/uv
	$(call install,.[$*])
	touch $@
