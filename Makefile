PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
RELEASE := 7a053e6
RELEASED := build/release-$(RELEASE)

.PHONY: demo test test-dashboard test-quick test-slow test-bounds test-release test-geng test-services test-lab test-slurm lint bench simulate

demo: $(INSTALLED)
	$(BIN)/treeswarm run langford 16 --peers 3
	$(BIN)/treeswarm run golomb 12

test: $(INSTALLED)
	$(BIN)/pytest -q -n 4 --dist worksteal

# For use while working: the protocol, the engine, the stored formats and a few real nodes.
QUICK := tests/p2p/protocol tests/p2p/test_*.py tests/kernels/engine tests/kernels/formats \
	tests/test_formats.py tests/node/launch/test_run.py tests/node/launch/test_swarm.py

test-quick: $(INSTALLED)
	$(BIN)/pytest -q -x -n 3 --dist worksteal $(QUICK)

# The manual's commands, the wheel, other processors, and the longest tests of real nodes.
test-slow: $(INSTALLED)
	$(BIN)/pytest -q -n 3 --dist worksteal -m slow

# Compiled code checks no index. After changing a kernel, run its tests with the checks on.
test-bounds: $(INSTALLED)
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q -n 2 tests/kernels

# The first release and this clone, in one swarm and on one state folder.
test-release: $(INSTALLED) $(RELEASED)/installed
	TREESWARM_RELEASE=$(abspath $(RELEASED))/bin/treeswarm $(BIN)/pytest -q -n 3 -m release tests/release

# The 11,716,571 connected graphs on 10 vertices, listed by nauty on two peers.
test-geng: $(INSTALLED)
	$(BIN)/pytest -q -m geng tests/node/families/test_program.py

# The Slurm script under a Slurm of its own. It needs root, slurm-wlm, munge and iproute2.
test-slurm: $(INSTALLED)
	$(BIN)/pytest -q -m slurm tests/node/launch/test_slurm.py

# The dashboard in a real browser. It needs `chromium` on the path.
test-dashboard: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[browser-tests]'
	$(BIN)/pytest -q -m browser tests/node/dashboard

# `treeswarm lab`, against an sshd that the tests start on loopback.
test-lab: $(INSTALLED)
	$(BIN)/pytest -q -m lab tests/node/lab_commands

# A core of the tests under qemu or Wine, and then a swarm of such a peer and a native one.
.PHONY: test-arm test-windows
test-arm test-windows: export TEST_PATIENCE_S = 900
test-arm test-windows: test-%: build/platforms/%/run
	$< -m pytest -q -m '' --timeout 1800 @tests/platforms/core.txt
	FOREIGN_PYTHON=$(abspath $<) $(BIN)/pytest -q -m foreign --timeout 1800 tests/platforms

build/platforms/%/run: tests/platforms/environment.py $(INSTALLED)
	$(BIN)/python -m tests.platforms.environment $* $(@D)

# Services under a real cron and systemd's checker, and a late address. It needs root, for namespaces.
test-services: $(INSTALLED)
	$(BIN)/pytest -q -m services tests/node/install tests/node/launch/test_waiting.py

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)
	$(BIN)/python -m bench

simulate: $(INSTALLED)
	$(BIN)/python -m treeswarm.p2p.simulator --seeds 10000
	$(BIN)/python -m treeswarm.p2p.simulator --volunteers --seeds 2000

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@

$(RELEASED)/installed:
	$(PYTHON) -m venv $(RELEASED)
	git archive --prefix=treeswarm/ --output=$(RELEASED)/source.tar $(RELEASE)
	$(RELEASED)/bin/python -m pip install --quiet $(RELEASED)/source.tar
	touch $@
