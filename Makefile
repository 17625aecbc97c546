# Each target sets up $(VENV) on first use. ARGS goes to the command: make test ARGS="-k replay"

# By default, the first Python that suits. 3.12 comes first, because its newer JAX is faster.
PYTHONS := python3.12 $(wildcard $(HOME)/.pyenv/versions/3.12.*/bin/python) \
  python3 /usr/bin/python3 python3.11 python3.10
PYTHON ?= $(shell for python in $(PYTHONS); do \
  $$python -c '$(CHECK)' 2> /dev/null && echo $$python && exit; done; echo python3)
VENV ?= .venv
# Without a sourced ROS 2: `ros` for the Kilted wheels, or `ros-jazzy`.
WHEELS ?= ros
# More for pip, such as version pins.
ALSO ?=

ifeq ($(ROS_DISTRO),)
  FLAVOUR := $(WHEELS)
  REQUIREMENTS := -e ".[plot,sim,ray,dev,$(WHEELS),$(WHEELS)-build]"
  CHECK := import platform, sys; sys.exit(not ((3, 10) <= sys.version_info < (3, 13) \
    and (sys.platform, platform.machine()) == ("linux", "x86_64")))
  REMEDY := The ROS 2 wheels need x86-64 Linux and Python 3.10 to 3.12. \
    Source a ROS 2 installation, or name another Python: make PYTHON=python3.12
else
  # ROS needs the system's packages, and its messages are compiled for the system's NumPy.
  FLAVOUR := sourced-$(ROS_DISTRO)
  VENV_OPTIONS := --system-site-packages
  NUMPY = $(shell $(PYTHON) -c 'import numpy; print(numpy.__version__.split(".")[0])')
  REQUIREMENTS = -e ".[plot,sim,ray,dev]" "numpy==$(NUMPY).*"
  CHECK := import numpy, rclpy.node
  REMEDY := ROS_DISTRO is $(ROS_DISTRO), but $(PYTHON) cannot import rclpy. \
    Name the Python that ROS 2 was built for: make PYTHON=/usr/bin/python3
endif

# Inherited from a Python with other wheels, this would keep ours from finding their libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

STAMP := $(VENV)/.installed-$(FLAVOUR)

.PHONY: setup demo test lint bench

setup: $(STAMP)
	$(VENV)/bin/python interfaces/build.py

demo: $(STAMP)
	@$(VENV)/bin/python interfaces/build.py || echo "The demo flies without the planner's interfaces."
	$(VENV)/bin/ucenter demo $(ARGS)

# A sourced ROS 2 brings pytest plugins of its own, which a current pytest cannot load.
test: setup
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(VENV)/bin/python -m pytest $(ARGS)

lint: $(STAMP)
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy

bench: $(STAMP)
	$(VENV)/bin/python benchmarks/compare.py $(ARGS)

# The wheels and a sourced ROS 2 must not meet, so an environment made for the other is cleared.
$(STAMP): setup.py
	@$(PYTHON) -c '$(CHECK)' || { echo "$(REMEDY)" >&2; exit 2; }
	test -e $@ || $(PYTHON) -m venv $(VENV_OPTIONS) $(if $(wildcard $(VENV)/.installed-*),--clear) $(VENV)
	$(VENV)/bin/python -m pip install --quiet --upgrade pip
	@echo "Installing into $(VENV). The first time, this takes a few minutes."
	$(VENV)/bin/python -m pip install --quiet $(REQUIREMENTS) $(ALSO)
	@touch $@
