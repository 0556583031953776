# Each target first installs what it lacks, and says so.
TOPOLOGY ?= jgn
ALGORITHM ?= nrei
ARGS ?=

BIN := .venv/bin
# Under sudo, whatever a command makes in this folder goes to the calling user.
AS_CALLER := tools/as-caller
NUMBERS := 1 2 3 4 5 6 7 8 9
EXPERIMENTS := $(addprefix experiment-,$(NUMBERS))

.PHONY: help install $(EXPERIMENTS) experiments cli test test-quick test-netem test-sanitized test-system-python lint fuzz benchmark lock
.NOTPARALLEL:
.SILENT:

help:
	echo 'sudo make experiment-N   run an experiment, N = 1..9 (ARGS="--profile paper" passes flags on)'
	echo 'sudo make experiments    all nine'
	echo 'sudo make cli            the Mininet prompt (TOPOLOGY=$(TOPOLOGY) ALGORITHM=$(ALGORITHM))'
	echo 'sudo make install        only install; the command is then $(BIN)/routebed'
	echo 'sudo make test           the tests; also test-quick, test-netem, test-sanitized, test-system-python, lint, fuzz and benchmark'

install:
	$(AS_CALLER) tools/install run

$(EXPERIMENTS): experiment-%: install
	$(AS_CALLER) $(BIN)/routebed run $* $(ARGS)

# One failure does not cost the other experiments.
experiments: install
	$(MAKE) --no-print-directory --keep-going --assume-old=install $(EXPERIMENTS)

cli: export TOPOLOGY := $(TOPOLOGY)
cli: export ALGORITHM := $(ALGORITHM)
cli: install
	$(AS_CALLER) $(BIN)/routebed shell "$$TOPOLOGY" --algorithm "$$ALGORITHM" $(ARGS)

test:
	$(AS_CALLER) tools/install run test
	$(AS_CALLER) $(BIN)/pytest -m 'not netem' -n 2 --dist loadgroup $(ARGS)

test-quick:
	$(AS_CALLER) tools/install test
	$(AS_CALLER) $(BIN)/pytest -m 'not (emulation or netem or slow)' -n 2 $(ARGS)

test-netem:
	$(AS_CALLER) tools/install run test netem
	$(AS_CALLER) tools/test-netem $(ARGS)

test-sanitized:
	$(AS_CALLER) tools/install run test
	for which in sim wire threads; do $(AS_CALLER) tools/test-sanitized $$which $(ARGS) || exit; done

test-system-python:
	$(AS_CALLER) tools/install test
	$(AS_CALLER) tools/test-system-python $(ARGS)

lint:
	$(AS_CALLER) tools/install lint
	$(AS_CALLER) $(BIN)/ruff check
	$(AS_CALLER) $(BIN)/ruff format --check
	$(AS_CALLER) $(BIN)/mypy
	$(AS_CALLER) $(BIN)/lint-imports
	tools/lint-c

fuzz:
	$(AS_CALLER) tools/install fuzz
	$(AS_CALLER) tools/fuzz $(ARGS)

benchmark:
	$(AS_CALLER) tools/install run benchmark
	$(AS_CALLER) $(BIN)/python -m benchmarks $(ARGS)

lock:
	$(AS_CALLER) tools/lock
