# CONTRIBUTING.md describes the targets. Each sets up .venv first, if it needs to.
PYTHON ?= python3
BIN := .venv/bin
ENGINE := $(shell find gstools_hmat/hmatrix -name "*.pyx" -o -name "*.pxd" -o -name "*.[ch]")
# The tests for the two instrumented builds. Those of the accuracy contract are left out,
# because they are slow there.
ENGINE_TESTS := tests/covariance tests/hmatrix --ignore-glob "*/test_contract.py"

# Packages are installed without bytecode, which is faster. Python must then be free to cache
# what it imports, or every new process would compile SciPy and pandas again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: test demo install lint docs test-hosts test-slow test-examples test-install \
	test-checked test-asan clean

test: install
	$(BIN)/python -m pytest -q -n 2

demo: install
	$(BIN)/python examples/demo.py

install: .venv/installed

# The environment, with only the installers that .ci/pip-install uses
.venv/created:
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile uv
	touch $@

.venv/installed: pyproject.toml setup.py $(ENGINE) | .venv/created
	.ci/pip-install $(BIN)/python --editable ".[dev]"
	touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint gstools_hmat
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: install
	$(BIN)/mkdocs build --strict

test-hosts: install
	$(BIN)/python tests/host_suites/run.py

test-slow: install
	$(BIN)/python -m pytest -q -n 2 -m slow

test-examples: install
	$(BIN)/python -m pytest -q -n 2 -m examples

WAYS ?= wheel lowest sdist git
test-install: .venv/created
	tests/packaging/install.sh $(WAYS)

# Builds a bounds-checked copy of the package in build/$(1), with the compiler flags $(2),
# and runs the engine's tests on it, with the environment variables $(3).
define instrumented
	GSTOOLS_HMAT_CHECKED=1 CFLAGS="$(2)" LDFLAGS="$(2)" $(BIN)/python setup.py --quiet \
		build --build-lib build/$(1) --build-temp build/$(1)-objects
	PYTHONPATH=build/$(1) GSTOOLS_HMAT_BUILD=build/$(1) $(3) $(BIN)/pytest -q -n 2 $(ENGINE_TESTS)
endef

test-checked: install
	$(call instrumented,checked,)

# Python itself is not instrumented, so AddressSanitizer has to be preloaded, and with it the
# C++ library, whose exceptions it intercepts. Leak detection is off, because Python does not
# free all its memory at exit.
test-asan: install
	$(call instrumented,asan,-fsanitize=address -fno-omit-frame-pointer,\
		ASAN_OPTIONS=detect_leaks=0 LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) \
		$$($(CC) -print-file-name=libstdc++.so)")

clean:
	rm -rf .venv build *.egg-info demo.png
	find gstools_hmat -name "*.so" -delete
