"""The launch files under the real `ros2 launch`. Needs a sourced workspace with this package."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters

from ucenter_ros.control import messages
from ucenter_ros.sim.missions import mission

PREFIXES = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
BUILT = any(Path(prefix, "lib/ucenter_ros/ucenter_mpc").exists() for prefix in PREFIXES)
pytestmark = pytest.mark.skipif(
    not (BUILT and shutil.which("ros2")), reason="needs `colcon build` and the ros2 command"
)


def ros2(*arguments):
    done = subprocess.run(["ros2", *arguments], capture_output=True, text=True, timeout=300)
    return done.stdout + done.stderr


@contextmanager
def launched(log, *arguments):
    """Ends as Ctrl-C does, with a signal to every process, and requires a clean exit."""
    with open(log, "w") as output:
        command = ["ros2", "launch", "--noninteractive", "ucenter_ros", *arguments]
        process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True)
    try:
        yield
    finally:
        os.killpg(process.pid, signal.SIGINT)
        process.wait(60)
    assert "process has died" not in log.read_text()
    assert "Traceback" not in log.read_text()


def test_the_simulated_mission_is_flown(ros, tmp_path):
    truths = ros.listen(Odometry, "ucenter_sim/truth")
    arguments = [f"namespace:={ros.get_namespace()}", "use_sim_time:=true", "odom:=vio/odom"]
    with launched(tmp_path / "log", "sim.launch.py", *arguments):
        ros.wait(lambda: truths and truths[-1].header.stamp.sec >= 8)
        assert ros.count_publishers("vio/odom") == 1
    crosswind = mission("crosswind")
    positions = [messages.odometry(message).state[:3] for message in truths]
    assert min(crosswind.clearance(0, position) for position in positions) >= 0.3
    assert np.linalg.norm(positions[-1] - crosswind.goal_at(8).position) <= 0.3


def test_the_ros2_commands_drive_the_vehicles_nodes(ros, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "/**: {ros__parameters: {vehicle: {mass: 1.1}}}\n"
        "/**/ucenter_mpc: {ros__parameters: {vehicle.mass: 1.2, limits.fence_max: [.inf, 50, 50]}}"
    )
    namespace, log = ros.get_namespace(), tmp_path / "log"
    arguments = [f"namespace:={namespace}", f"params_file:={tmp_path / 'mine.yaml'}"]
    mpc, planner = f"{namespace}/ucenter_mpc", f"{namespace}/ucenter_planner"

    def ask(command, verb, *rest):
        return ros2(command, verb, "--no-daemon", "--spin-time", "3", *rest)

    with launched(log, "vehicle.launch.py", *arguments, "autostart:=false", "planner:=true"):
        ros.wait(lambda: {"ucenter_mpc", "ucenter_planner"} <= set(ros.get_node_names()))
        assert "unconfigured" in ask("lifecycle", "get", mpc)
        for node in (mpc, planner):
            assert "1.2" in ask("param", "get", node, "vehicle.mass")
            for transition in ("configure", "activate"):
                assert "successful" in ask("lifecycle", "set", node, transition)
        assert "successful" in ask("param", "set", mpc, "limits.speed", "2")
        assert "needs a new configure" in ask("param", "set", mpc, "mpc.horizon", "20")
        request = "{start: {pose: {position: {z: 2}}}, goal: {pose: {position: {x: 3, z: 2}}}}"
        answer = ros2("service", "call", f"{planner}/plan", "nav_msgs/srv/GetPlan", request)
        assert answer.partition("response")[2].count("PoseStamped") > 10


def test_the_map_is_switched_on_in_both_nodes(ros, tmp_path):
    arguments = [f"namespace:={ros.get_namespace()}", "autostart:=false", "planner:=true"]
    with launched(tmp_path / "log", "vehicle.launch.py", *arguments, "map:=true"):
        for node in ("ucenter_mpc", "ucenter_planner"):
            request = GetParameters.Request(names=["map.enabled"])
            assert ros.call(GetParameters, f"{node}/get_parameters", request).values[0].bool_value


@pytest.mark.parametrize(
    "text, message",
    [(None, "cannot read it"), ("ucenter_mpc: {ros__parameters: {}}", "nothing in it is for")],
)
def test_a_parameter_file_that_ros_would_pass_over_stops_the_launch(tmp_path, text, message):
    if text:
        (tmp_path / "mine.yaml").write_text(text)
    arguments = ["namespace:=uav1", f"params_file:={tmp_path / 'mine.yaml'}"]
    output = ros2("launch", "ucenter_ros", "vehicle.launch.py", *arguments)
    assert message in output and "process started" not in output


@pytest.mark.parametrize(
    "file, arguments, message",
    [
        ("vehicle", ["record:=~"], "record:=~ exists"),
        ("vehicle", ["record:=~/file/bag"], "cannot make a folder in"),
        ("replay", ["bag:=~/absent"], "bag:=~/absent does not exist"),
        ("replay", ["bag:=~", "rate:=0"], "rate is 0, but must be"),
    ],
)
def test_a_bad_place_stops_the_launch(tmp_path, monkeypatch, file, arguments, message):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "file").touch()
    output = ros2("launch", "ucenter_ros", f"{file}.launch.py", *arguments)
    assert message in output and "process started" not in output


def test_a_recorder_that_cannot_start_ends_the_launch(ros, tmp_path):
    arguments = [f"namespace:={ros.get_namespace()}", f"record:={tmp_path / ('n' * 300)}"]
    output = ros2("launch", "ucenter_ros", "vehicle.launch.py", *arguments)
    assert "could not start, so nothing flies" in output and "activate: done" not in output


def test_a_bag_in_the_home_folder_plays_whatever_the_form_of_the_log(ros, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("RCUTILS_CONSOLE_OUTPUT_FORMAT", "{message}")
    (tmp_path / "empty").mkdir()  # the player ends at once, and launch prints its command
    arguments = [f"namespace:={ros.get_namespace()}", "bag:=~/empty"]
    output = ros2("launch", "ucenter_ros", "replay.launch.py", *arguments)
    assert f"ros2 bag play {tmp_path / 'empty'} " in output.partition("activate: done")[2]
