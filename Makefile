# STACK is wheels (the default; no root), conda (conda-forge, with PETSc; no root), system (Debian's
# packages) or source (PETSc built here).

STACK ?= wheels
has = $(shell for program in $(1); do command -v $$program || true; done)
PETSC_STACK := $(if $(call has,micromamba mamba conda),conda,$(if $(call has,apt-get),system,source))
TESTED := $(if $(filter command line environment,$(origin STACK)),$(STACK),wheels $(PETSC_STACK))
# On two stacks, each test runs only once. PART=rest repeats each on the other stack.
PART ?= $(if $(word 2,$(TESTED)),first,all)
PARTS ?= speed
IN_STACK := scripts/in_stack.sh
# A demo folder goes on with the settings that began it, and each release had its own.
BEGUN := demo/$(STACK)/study.json
EARLIEST = $(if $(shell grep -s '"format_version": 1,' $(BEGUN)),demo,warm)
EARLIER = $(if $(shell grep -s '"anneal": true' $(BEGUN)),annealed,$(EARLIEST))
DEMO = $(if $(shell grep -sL '"md_forces"' $(BEGUN)),$(EARLIER),well_annealed)

.PHONY: setup demo test test-serial test-ranks test-cluster lint docs bench

setup:
	@scripts/setup.sh $(STACK)

demo: setup
	@$(IN_STACK) $(STACK) mpirun -n 2 lmpvisco study --config examples/$(DEMO).toml -o demo/$(STACK)
	@$(IN_STACK) $(STACK) python examples/beside_laboratory.py demo/$(STACK)

test:
	@set -e; for stack in $(TESTED); do scripts/setup.sh $$stack test; done
	@echo "Testing on: $(TESTED). Each group of tests prints its results when it ends."
	@$(MAKE) --no-print-directory --keep-going --jobs=2 --output-sync=target test-serial test-ranks

test-serial test-ranks: test-%:
	@set -e; for stack in $(TESTED); do \
		$(IN_STACK) $$stack scripts/hide_other_stacks.sh scripts/test.sh $* $(PART) $(TESTED); \
	done

test-cluster:
	@[ "$$(id -u)" = 0 ] || scripts/private_slurm.sh # which says that it needs root
	@scripts/apt_install.sh slurmctld slurmd slurm-client munge libpmix-dev iproute2 procps
	@scripts/setup.sh wheels test
	@scripts/setup.sh conda test
	@LMPVISCO_ALSO_VISIBLE=.venv-conda $(IN_STACK) wheels scripts/hide_other_stacks.sh \
		scripts/private_slurm.sh env -u PYTHONDONTWRITEBYTECODE \
		python -m pytest -q --basetemp /run/cluster/shared tests/cluster

lint:
	@scripts/setup.sh wheels lint
	$(IN_STACK) wheels ruff check .
	$(IN_STACK) wheels ruff format --check .
	$(IN_STACK) wheels mypy

docs:
	@scripts/setup.sh wheels docs
	rm -rf build/docs build/doctrees
	$(IN_STACK) wheels sphinx-build --quiet --fail-on-warning -d build/doctrees docs build/docs
	$(IN_STACK) wheels python scripts/check_site.py build/docs
	@echo "The manual is in build/docs/index.html"

bench:
	@scripts/setup.sh $(STACK) test
	@env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(IN_STACK) $(STACK) python -m benchmarks $(PARTS)
