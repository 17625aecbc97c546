"""What every test shares: DDS on loopback, seeded property tests, and the public recordings."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

from ucenter_ros import loopback, runtime

loopback.confine()
# Compiling is most of the tests' time, and this halves it.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
runtime.prepare("cpu")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def recordings():
    """The folder of public recordings that UCENTER_TEST_DATA names."""
    if not os.environ.get("UCENTER_TEST_DATA"):
        pytest.skip("UCENTER_TEST_DATA is not set")
    return Path(os.environ["UCENTER_TEST_DATA"])


@pytest.fixture
def ros(tmp_path):
    """A ROS node in a namespace of its own, which starts our nodes there and talks to them."""
    from ros_support import probe

    with probe(tmp_path) as node:
        yield node
