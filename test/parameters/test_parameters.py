"""Declarations, parameter files as people save them, and the pages made from the declarations."""

import runpy
from pathlib import Path

import pytest

from ucenter_ros.control.settings import NodeSettings, Settings, load_settings
from ucenter_ros.errors import InputError
from ucenter_ros.mpc.settings import NO_FENCE
from ucenter_ros.parameters.declare import declarations, updated
from ucenter_ros.parameters.file import read_parameters
from ucenter_ros.parameters.names import sort_unknown
from ucenter_ros.planning.settings import PlannerSettings
from ucenter_ros.sim.settings import SimSettings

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
        (section("/**", "[1, heavy]"), "a list of one of these"),
        (section("/uav-1/ucenter_mpc", 1), "cannot name a node"),
        (section("/**", 1) + section("ucenter_mpc", 1.5) + section("/**", 1), "join that section"),
        (section("/**", 1) + section("ucenter_mcp", 1.5), "not give the section /ucenter_mcp"),
        ("a: &a\n  b: *a\n", "p.yaml"),
    ],
)
def test_a_file_that_would_fly_the_wrong_vehicle_is_refused(saved, text, said):
    with pytest.raises(InputError, match=said):
        load_settings(saved(text))


@pytest.mark.parametrize(
    "other, node",
    [
        ("ucenter_mpc", "/uav1/ucenter_mpc"),
        ("/uav1/ucenter_mpc", "/ucenter_mpc"),
        ("/*/ucenter_mpc", "/fleet/uav1/ucenter_mpc"),
        ("/UAV_1/ucenter_mpc", "/uav1/ucenter_mpc"),
        ("/UAV1/**", "/uav1/ucenter_mpc"),
        ("/uav1/ucenter_mcp", "/uav1/ucenter_mpc"),
    ],
)
def test_a_section_that_just_misses_the_node_is_refused(saved, other, node):
    text = section("/**", 1.2) + section(other, 1.5)
    with pytest.raises(InputError, match=f"{node}, which would run without its vehicle.mass"):
        load_settings(saved(text), node)
    assert (
        load_settings(saved(text + f"{node}: {{ros__parameters: {{}}}}"), node).vehicle.mass == 1.2
    )


@pytest.mark.parametrize("other", ["/uav2/ucenter_mpc", "/uav2/**", "/uav1/ucenter_mpc2"])
def test_a_fleets_file_need_not_name_every_vehicle(saved, caplog, other):
    path = saved(section("/**", 1.2) + section(other, 1.5))
    assert load_settings(path, "/uav1/ucenter_mpc").vehicle.mass == 1.2
    assert f"does not give the section {other}" in caplog.text


EVERYWHERE = ["Vehicle.mass", "vehicel.mass", "vehicle/mass", "vehicle.mas", "VEHICLES.Mass"]
EVERYWHERE += ["ucenter_mpc.ros__parameters.vehicle.mass", "vehicle.mass.value"]
IN_ITS_OWN = ["vehicle_mass", "mass", "vehicle_params.mass", "drone.vehicle.mass", "vehicle mass"]


@pytest.mark.parametrize("name", EVERYWHERE + IN_ITS_OWN)
def test_a_near_miss_of_a_name_is_refused(saved, name):
    for pattern in ["ucenter_mpc", "/**"] if name in EVERYWHERE else ["ucenter_mpc"]:
        with pytest.raises(InputError, match=f"'{name}': did you mean 'vehicle.mass'"):
            load_settings(saved(f"{pattern}: {{ros__parameters: {{{name}: 1.5}}}}"))


@pytest.mark.parametrize(
    "pattern, name",
    [("ucenter_mpc", "camera.rate"), ("ucenter_mpc", "pilot"), ("/**", "vehicle_mass")],
)
def test_any_other_unknown_name_is_a_warning(saved, caplog, pattern, name):
    text = f"{pattern}: {{ros__parameters: {{{name}: 3, vehicle.mass: 1.5}}}}"
    assert load_settings(saved(text)).vehicle.mass == 1.5
    assert f"ignoring the unknown parameter '{name}'" in caplog.text


def test_our_nodes_can_share_one_section():
    groups = (Settings, PlannerSettings, SimSettings)
    names = [set(declarations(group) | declarations(NodeSettings)) for group in groups]
    everything = set.union(*names)
    for known in names:
        assert not sort_unknown(everything, known, everything).slips


def test_an_endless_fence_leaves_a_floor_and_nothing_else(saved):
    text = "/**: {ros__parameters: {limits: {fence_min: %s, fence_max: [.inf, inf, 1e30]}}}"
    floor = updated(Settings(), {"limits.fence_min": [-NO_FENCE, -NO_FENCE, 0.3]})
    assert load_settings(saved(text % "[-.inf, -.inf, 0.3]")) == floor
    for wrong in ("[.nan, 0, 0]", "[.inf, 0, 0]"):
        with pytest.raises(InputError, match="limits.fence_min is"):
            load_settings(saved(text % wrong))


def test_a_leading_zero_is_octal_as_in_ros_and_says_so(saved, caplog):
    assert load_settings(saved("/**: {ros__parameters: {mpc.horizon: 030}}")).mpc.horizon == 24
    assert "reads it in octal, as 24" in caplog.text
