"""Declarations, parameter files as people save them, and the pages made from the declarations."""

import runpy
from pathlib import Path

import pytest

from ucenter_ros.control.settings import NodeSettings, Settings, load_settings
from ucenter_ros.errors import InputError
from ucenter_ros.parameters.declare import declarations, updated
from ucenter_ros.parameters.file import read_parameters

ROOT = Path(__file__).parents[2]


def section(node, mass):
    return f"{node}:\n  ros__parameters:\n    vehicle:\n      mass: {mass}\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
        return tmp_path / "p.yaml"

    return save


def test_the_generated_pages_are_current():
    generated = runpy.run_path(str(ROOT / "docs/reference.py"))["generated"]()
    stale = [path.name for path, text in generated.items() if path.read_text("utf-8") != text]
    assert not stale, "run: python docs/reference.py"


def test_the_shipped_file_holds_every_parameter_at_its_default():
    path = ROOT / "config/ucenter_mpc.yaml"
    assert load_settings(path) == Settings()
    declared = {*declarations(Settings), *declarations(NodeSettings)}
    assert declared - set(read_parameters(path, "ucenter_mpc")) == {"realtime.cpus"}


@pytest.mark.parametrize(
    "name, value, said",
    [
        ("vehicle.mass", -1, "vehicle.mass is -1, but must be a number from 0.005 to 500 (kg)"),
        ("vehicle.mass", float("nan"), "vehicle.mass is nan"),
        ("vehicle.mass", True, "vehicle.mass is True"),
        ("vehicle.mass", "1,5", "vehicle.mass is '1,5'"),
        ("vehicle.mass", 10**400, "vehicle.mass is 1000"),
        ("vehicle.mass", 3, "vehicle.max_thrust is 20, but must be at least 30.9"),
        ("vehicle.inertia", [1, 2], "vehicle.inertia is [1, 2], but must be 3 numbers"),
        ("mpc.horizon", 20.5, "mpc.horizon is 20.5, but must be a whole number"),
        ("odom.twist_frame", "map", "is 'map', but must be one of body, world"),
        ("vehicle.mas", 1, "did you mean 'vehicle.mass'?"),
    ],
)
def test_a_wrong_value_is_named_with_what_is_allowed(name, value, said):
    with pytest.raises(InputError) as refusal:
        updated(Settings(), {name: value})
    assert said in str(refusal.value)


def test_numbers_take_the_declared_type():
    settings = updated(Settings(), {"vehicle.mass": 1, "mpc.horizon": 20.0})
    assert (repr(settings.vehicle.mass), repr(settings.mpc.horizon)) == ("1.0", "20")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_like_any_other(saved, encoding):
    text = section("/**", "15e-1").replace("\n", "\r\n")
    assert load_settings(saved(text, encoding)).vehicle.mass == 1.5


@pytest.mark.parametrize(
    "text, node",
    [
        (section("ucenter_mpc", 1.5), "ucenter_mpc"),
        (section("/**", 1.2) + section("/uav1/ucenter_mpc", 1.5), "ucenter_mpc"),
        (section("/**/ucenter_mpc", 1.5) + section("ucenter_sim", 1.2), "/a/b/ucenter_mpc"),
        (section("/a/ucenter_mpc", 1.2) + section("/b/ucenter_mpc", 1.5), "/b/ucenter_mpc"),
    ],
)
def test_the_nodes_own_sections_apply(saved, text, node):
    assert load_settings(saved(text), node).vehicle.mass == 1.5


@pytest.mark.parametrize(
    "text, said",
    [
        ("vehicle:\n  mass: 2\n", "is not under a node's 'ros__parameters'"),
        (section("other_node", 1.5), "nothing in it is for the node ucenter_mpc"),
        (section("/a/ucenter_mpc", 1) + section("/b/ucenter_mpc", 1), "several nodes"),
        (section("/**", 1) + "    vehicle.mass: 1.5\n", "vehicle.mass is given twice"),
        (section("/**", ""), "vehicle.mass is empty"),
        ("a: &a\n  b: *a\n", "p.yaml"),
    ],
)
def test_a_file_that_would_fly_the_wrong_vehicle_is_refused(saved, text, said):
    with pytest.raises(InputError, match=said):
        load_settings(saved(text))
