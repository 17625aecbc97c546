"""Tests on the real firmware. docs/autopilot.md tells how to run them."""

import os

import pytest


@pytest.fixture(params=["px4_mavlink", "px4_dds", "arducopter"])
def field(request, tmp_path):
    needs = {
        "px4_mavlink": ["UCENTER_PX4"],
        "px4_dds": ["UCENTER_PX4", "UCENTER_XRCE_AGENT"],
        "arducopter": ["UCENTER_ARDUCOPTER"],
    }
    if unset := [name for name in needs[request.param] if not os.environ.get(name)]:
        pytest.skip(f"{unset[0]} is not set")
    from flying_field import flying_field

    with flying_field(request.param, tmp_path) as made:
        yield made
