"""Real ports, with recorded traffic on them: the node over DDS, and `ucenter doctor`."""

import importlib.util
import itertools
import os
import socket
import subprocess
import sys
import threading
import time
import tty
from contextlib import closing, contextmanager, suppress

import pytest
from playback import Playback, recorded, when

from ucenter_ros.autopilot.port import Port
from ucenter_ros.autopilot.settings import choose_bridge
from ucenter_ros.cli import doctor_link
from ucenter_ros.cli.main import main
from ucenter_ros.errors import InputError


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def on_the_bench(kind, write):
    """Play what the autopilot sent before it was armed, in real time, again and again."""
    end = when(kind, "arm")
    events = [event for event in recorded(kind) if event.what == "mavlink" and event.time < end]
    over = threading.Event()

    def play():
        for event in itertools.cycle(events):
            if event is events[0]:
                start = time.monotonic()
            if over.wait(start + event.time - time.monotonic()):
                return
            with suppress(OSError):
                write(bytes.fromhex(event.content))

    player = threading.Thread(target=play)
    player.start()
    try:
        yield
    finally:
        over.set()
        player.join()


@pytest.mark.parametrize(
    "connection, message",
    [
        ("", "must be DEVICE:BAUD"),
        ("COM3", "must be DEVICE:BAUD"),
        ("udpin:127.0.0.1:70000", "must be DEVICE:BAUD"),
        ("/no/such/tty:921600", "No such file or directory; see ls /dev/serial"),
    ],
)
def test_a_wrong_port(connection, message, capsys):
    assert main(["doctor", "--connection", connection]) == 2
    assert message in capsys.readouterr().err


def test_a_port_that_is_taken():
    connection = f"udpin:127.0.0.1:{free_port()}"
    with closing(Port(connection)), pytest.raises(InputError, match="another program"):
        Port(connection)


def test_a_serial_line_carries_both_ways_and_says_when_it_breaks():
    autopilot, computer = os.openpty()
    tty.setraw(computer)
    heard = []
    with closing(Port(f"{os.ttyname(computer)}:921600")) as port:
        os.write(autopilot, b"down")
        port.wait(5.0)
        port.drain(heard.append)
        port.write(b"up")
        assert (heard, os.read(autopilot, 10)) == ([b"down"], b"up")
        os.close(autopilot)
        port.drain(heard.append)
        port.write(b"lost")
        assert port.fault
    os.close(computer)


def test_the_connection_chooses_the_bridge():
    assert choose_bridge("/dev/ttyTHS1", "3") == (
        "ucenter_mavlink", {"connection": "/dev/ttyTHS1", "system_id": 3},
    )  # fmt: skip
    assert choose_bridge("dds:none", via="wrench") == (
        "ucenter_px4", {"connection": "none", "via": "wrench"},
    )  # fmt: skip
    with pytest.raises(InputError, match="MAVLink carries only rates"):
        choose_bridge("/dev/ttyTHS1", via="wrench")


def test_the_doctor_tells_rate_delay_mode_and_parameters():
    run = Playback("arducopter").play(recorded("arducopter"), when("arducopter", "arm") - 0.1)
    run.link.estimates = [estimate for _, estimate in run.estimates]
    run.link.parameters["GUID_OPTIONS"] = 0.0
    found = {f.subject: f for f in doctor_link.judge(run.link, run.now, 0.08, delay=0.0)}
    assert "ArduCopter" in found["link"].text and "disarmed" in found["mode"].text
    assert (
        found["odometry"].verdict == "ok" and 90 <= float(found["odometry"].text.split()[0]) <= 110
    )
    assert "vehicle.command_delay" in found["delay"].remedy
    assert (found["parameters"].verdict, found["parameters"].remedy) == ("FAIL", "set it to 8")


def test_the_doctor_on_a_silent_port(capsys, monkeypatch):
    monkeypatch.setattr(doctor_link, "PATIENCE", 0.1)
    assert main(["doctor", "--connection", f"udpin:127.0.0.1:{free_port()}"]) == 1
    assert "nothing is heard" in capsys.readouterr().out


def test_the_node_publishes_the_odometry_and_refuses_to_arm_without_a_controller(ros):
    from nav_msgs.msg import Odometry
    from std_msgs.msg import Bool
    from std_srvs.srv import Trigger

    port = free_port()
    odometry, engaged = ros.listen(Odometry, "odom"), ros.listen(Bool, "engaged")
    ros.start("bridges.mavlink", {"connection": f"udpin:127.0.0.1:{port}", "frame": "local"})

    def refused_for_want_of_commands():
        ros.pause(0.1)
        answer = ros.call(Trigger, "ucenter_mavlink/arm", Trigger.Request())
        assert not answer.success
        return "no commands come from ucenter_mpc" in answer.message

    with (
        socket.socket(type=socket.SOCK_DGRAM) as wire,
        on_the_bench("px4_mavlink", lambda data: wire.sendto(data, ("127.0.0.1", port))),
    ):
        began = time.time()
        ros.wait(lambda: len(odometry) > 20 and engaged and refused_for_want_of_commands())
    last = odometry[-1]
    assert (last.header.frame_id, last.child_frame_id) == ("local", "base_link")
    assert began < last.header.stamp.sec + last.header.stamp.nanosec * 1e-9 < time.time()
    assert 0 < last.pose.covariance[0] < 1 and 0 < last.twist.covariance[0] < 1
    assert not any(message.data for message in engaged)


@pytest.mark.skipif(bool(importlib.util.find_spec("px4_msgs")), reason="px4_msgs is installed")
def test_without_px4_msgs_the_bridge_says_what_to_build():
    command = [sys.executable, "-m", "ucenter_ros.nodes.bridges.px4"]
    command += ["--ros-args", "-p", "connection:=none"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and "build the branch of the firmware's release" in done.stderr
