# Needs a C++20 compiler, and Python 3.11 or later with venv and its headers.
# All else goes into .venv, build and dist. CONTRIBUTING.md lists the targets.

PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)

CORE := CMakeLists.txt $(wildcard cmake/*.cmake cpp/*/*pp)
CPP := $(wildcard cpp/*/*pp tests/cpp/*pp bench/cpp/*pp)
# Few modules of the dependencies are ever imported, so Python compiles and keeps them on first use.
unexport PYTHONDONTWRITEBYTECODE
PIP := .venv/bin/python -m pip install --quiet --no-compile
CMAKE := .venv/bin/cmake
CONFIGURE := $(CMAKE) -S . -G Ninja "-DPython_EXECUTABLE=$(CURDIR)/.venv/bin/python"
CTEST := .venv/bin/ctest --output-on-failure --parallel $$(getconf _NPROCESSORS_ONLN) --test-dir
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -q -n auto --slow
CPP_TESTS := --target test_linalg test_task_queue test_tangent
IN_PLACE := -Cbuild-dir=build/python -Ccmake.define.TANSPEC_WERROR=$(if $(CI),ON,OFF)
WHEEL_TOOLS := "build>=1.0" "auditwheel>=6.4" patchelf

.PHONY: demo test test-long test-programs test-arm test-slurm wheel test-wheel docs lint lint-python lint-cpp \
	sanitize extras record-release clean

demo: .venv/.package
	.venv/bin/python examples/demo.py

test: .venv/.test-extras test-programs
	$(CTEST) build/python
	$(PYTEST)

# What `make test` leaves out. The tests differ much in length, so idle workers take over.
test-long: .venv/.test-extras
	$(PYTEST) --long -m long --dist worksteal

test-programs: .venv/.package
	$(CONFIGURE) -B build/python -DTANSPEC_PROGRAMS=ON > /dev/null
	$(CMAKE) --build build/python $(CPP_TESTS)

# On Debian it needs: apt-get install g++-aarch64-linux-gnu qemu-user
test-arm: export PYTHONPATH := $(CURDIR)/build/arm-openblas
test-arm: .venv/.tools
	$(PIP) --upgrade --target build/arm-openblas --only-binary :all: \
		--platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 scipy-openblas32
	$(CONFIGURE) -B build/arm --toolchain cmake/EmulatedArm.cmake
	$(CMAKE) --build build/arm $(CPP_TESTS)
	$(CTEST) build/arm

# As root, after: apt-get install slurmctld slurmd slurm-client munge iproute2
# The daemons get a network with only the loopback address, and cannot outlive the test.
test-slurm: .venv/.test-extras
	$(PIP) dask-jobqueue
	PATH="$(CURDIR)/.venv/bin:$$PATH" PYTHONPATH="$(CURDIR)/tests" \
		unshare --net --pid --kill-child --mount-proc .venv/bin/pytest -q tests/slurm/recipes.py

# The wheel is compiled afresh from the source distribution. REUSE=1 takes the core of .venv instead.
wheel: .venv/.wheel-tools $(if $(REUSE),.venv/.package)
	rm -rf build/wheel dist/tanspec-*
	.venv/bin/python -m build --outdir build/wheel \
		$(if $(REUSE),--sdist --wheel --no-isolation $(IN_PLACE))
	.venv/bin/auditwheel repair --exclude libscipy_openblas.so -w dist build/wheel/*.whl
	mv build/wheel/*.tar.gz dist

test-wheel: wheel
	.venv/bin/python tests/support/archives.py dist/tanspec-*
	$(PYTHON) -m venv --clear --without-pip build/clean
	.venv/bin/python -m pip --python build/clean install --quiet --no-compile --only-binary :all: \
		dist/tanspec-*.whl pytest pytest-timeout
	PATH="$(CURDIR)/build/clean/bin:$$PATH" .ci/try-installed

docs: .venv/.docs-extras
	.venv/bin/mkdocs build --strict --site-dir "$(CURDIR)/build/site"

lint: lint-python lint-cpp

lint-python: .venv/.lint-extras
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

lint-cpp: .venv/.lint-extras
	.venv/bin/clang-format --dry-run --Werror $(CPP)
	$(CONFIGURE) -B build/tidy -DTANSPEC_PYTHON=ON -DCMAKE_UNITY_BUILD=OFF \
		-DCMAKE_DISABLE_PRECOMPILE_HEADERS=ON > /dev/null
	CXX="$(CXX)" .venv/bin/python .ci/tidy.py build/tidy

sanitize: .venv/.tools
	$(CONFIGURE) -B build/sanitize -DTANSPEC_SANITIZE=ON
	$(CMAKE) --build build/sanitize $(CPP_TESTS)
	$(CTEST) build/sanitize

# All that the targets above install, in one run of pip. After it they can run side by side.
extras: .venv/.package
	$(PIP) "tanspec[docs,lint,test]" $(WHEEL_TOOLS)
	touch .venv/.docs-extras .venv/.lint-extras .venv/.test-extras .venv/.wheel-tools

# Later releases are tested against the files that this one saves, and the code of its manual.
record-release: .venv/.test-extras
	PYTHONPATH=tests .venv/bin/python -m support.releases

clean:
	rm -rf .venv build dist demo.png

.venv/.tools:
	$(PYTHON) -m venv .venv
	$(PIP) "pip>=23.1" cmake ninja scikit-build-core pybind11 cmeel-eigen scipy-openblas32
	touch $@

.venv/.wheel-tools: .venv/.tools
	$(PIP) $(WHEEL_TOOLS)
	touch $@

.venv/.package: .venv/.tools pyproject.toml $(CORE)
	$(PIP) --no-build-isolation $(IN_PLACE) --editable .
	touch $@

# pip finds tanspec installed, and so adds the extras without building it again.
.venv/.%-extras: .venv/.package
	$(PIP) "tanspec[$*]"
	touch $@
