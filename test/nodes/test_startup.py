"""Nodes that are given bad parameters, bad transitions and signals before they ever fly."""

import signal

import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import GetParameters

from ucenter_ros import loopback
from ucenter_ros.nodes.demo.harness import NodeFailure

FILE = """/**:
  ros__parameters:
    autostart: true
    realtime: {cpus: []}
    frame_of_another_node: map
    vehicle:
      mas: 2
      inertia: &same [1, 1, 0.5]
      max_torque: *same
      max_thrust: -3
"""


def test_a_wrong_parameter_fails_configure_and_can_be_corrected(ros, tmp_path):
    file = tmp_path / "as saved on Windows.yaml"
    file.write_text(FILE, encoding="utf-16", newline="\r\n")
    node = ros.start("mpc", arguments=["--params-file", str(file)])
    ros.wait(lambda: "unknown parameter 'vehicle.mas': did you mean 'vehicle.mass'?" in node.log)
    assert "ignoring the unknown parameter 'frame_of_another_node'" in node.log
    request = GetParameters.Request(names=["vehicle.max_torque"])
    (value,) = ros.call(GetParameters, "ucenter_mpc/get_parameters", request).values
    assert list(value.double_array_value) == [1.0, 1.0, 0.5]

    assert node.set("vehicle.mas", None).successful
    assert not node.set("vehicle.mass", None).successful
    assert not node.transition("configure")
    assert "vehicle.max_thrust is -3, but must be a number from" in node.log
    assert node.state() == "unconfigured"

    assert node.set("vehicle.max_thrust", 20).successful
    configure = ChangeState.Request(transition=Transition(label="configure"))
    ros.send(ChangeState, "ucenter_mpc/change_state", configure)
    ros.wait(lambda: "compiling for" in node.log)
    node.process.send_signal(signal.SIGINT)
    assert node.process.wait(ros.timeout) == 0
    assert "Traceback" not in node.log


def test_invalid_transitions_are_refused(ros):
    node = ros.start("mpc")
    for transition in (0, 2, 3, 4, 6, 7, 8, 10, 99, 255, "activate", "nonsense"):
        assert not node.transition(transition)
    assert node.state() == "unconfigured"
    assert node.transition("shutdown")
    assert not node.transition(1)
    assert node.state() == "finalized"
    node.process.send_signal(signal.SIGTERM)
    assert node.process.wait(ros.timeout) == 0


def test_a_file_that_is_not_yaml_is_named_with_its_line(ros, tmp_path):
    (tmp_path / "broken.yaml").write_text("/**:\n  ros__parameters:\n\tautostart: true\n")
    node = ros.start("mpc", arguments=["--params-file", str(tmp_path / "broken.yaml")])
    assert node.process.wait(ros.timeout) == 2
    assert "broken.yaml: line 3" in node.log and "Traceback" not in node.log


def test_the_simulator_refuses_an_unknown_mission(ros):
    ros.start("sim", {"mission": "crosswinds"})
    with pytest.raises(NodeFailure, match="code 2\nmission is 'crosswinds', but must be one of"):
        ros.pause(ros.timeout)


def test_a_simulation_forgets_the_peers_of_a_real_vehicle():
    environment = {"ROS_DISTRO": "humble", "ROS_STATIC_PEERS": "127.0.0.2", "HOME": "/home/a"}
    loopback.stay_local(environment)
    assert environment == {
        "ROS_DISTRO": "humble",
        "HOME": "/home/a",
        "ROS_LOCALHOST_ONLY": "1",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
    }


def test_a_file_for_another_node_is_not_taken_for_the_defaults(ros, tmp_path):
    (tmp_path / "uav1.yaml").write_text("/uav1/ucenter_mpc: {ros__parameters: {vehicle.mass: 3}}")
    node = ros.start("mpc", arguments=["--params-file", str(tmp_path / "uav1.yaml")])
    assert node.process.wait(ros.timeout) == 2
    assert "nothing in it is for the node" in node.log and "/uav1/ucenter_mpc" in node.log


def test_a_section_outside_the_nodes_namespace_stops_it(ros, tmp_path):
    (tmp_path / "p.yaml").write_text(
        "/**: {ros__parameters: {autostart: true}}\n"
        "ucenter_mpc: {ros__parameters: {vehicle: {mass: 3.0, max_thrust: 60.0}}}"
    )
    node = ros.start("mpc", arguments=["--params-file", str(tmp_path / "p.yaml")])
    assert node.process.wait(ros.timeout) == 2
    assert "would run without its vehicle.mass" in node.log


@pytest.mark.parametrize("kind", ["mpc", "sim"])
def test_a_misspelt_group_does_not_fly_the_default_vehicle(ros, tmp_path, kind):
    (tmp_path / "p.yaml").write_text(
        f"/**/ucenter_{kind}: {{ros__parameters: {{Vehicle.mass: 2}}}}"
    )
    node = ros.start(kind, arguments=["--params-file", str(tmp_path / "p.yaml")])
    if kind == "mpc":
        assert not node.transition("configure")
    else:
        assert node.process.wait(ros.timeout) == 2
    assert "'Vehicle.mass': did you mean 'vehicle.mass'?" in node.log
