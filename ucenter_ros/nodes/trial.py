"""One mission over DDS: simulator and controller as separate processes, watched from a third."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ucenter_ros.control import messages
from ucenter_ros.control.parameters import values
from ucenter_ros.control.settings import Settings
from ucenter_ros.nodes.harness import Harness
from ucenter_ros.nodes.recorder import TRUTH, Recorder, header_stamp
from ucenter_ros.nodes.sim_settings import SimSettings
from ucenter_ros.sim.missions import Mission, mission
from ucenter_ros.sim.record import Flight, Tube

STALL_SECONDS = 30.0
TUBE_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a flight over DDS showed."""

    flight: Flight  # one row for each odometry message; estimates and solve times at 10 Hz
    command_rate: float  # for each second of the mission
    latency: np.ndarray | None  # s from each odometry's stamp to its command's arrival
    compilations: int  # since configure
    faults: dict[str, str]  # every fault that was reported, by its code


class Trial:
    """Starts both nodes, and configures the controller. `fly` then activates it."""

    def __init__(
        self,
        ros: Harness,
        sim: SimSettings,
        settings: Settings,
        node_parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._ros, self._sim, self._settings = ros, sim, settings
        self.mission: Mission = mission(sim.mission, sim.seed)
        given = values(settings)
        vehicle = {name: value for name, value in given.items() if name.startswith("vehicle.")}
        given |= {**(node_parameters or {}), "use_sim_time": sim.lockstep, "autostart": False}
        self.controller = ros.start("mpc", given)
        self.simulator = ros.start("sim", values(sim) | vehicle)
        if not self.controller.transition("configure"):
            raise ros.failure("ucenter_mpc could not be configured")
        self.recorder = Recorder(ros, sim.lockstep)
        ros.wait(self.recorder.connected)
        ros.pause(0.5)  # the publishers must find their subscribers too

    def fly(
        self, seconds: float | None = None, progress: Callable[[float], object] = lambda _: None
    ) -> Outcome:
        """Fly the whole mission, or its first `seconds`. `progress` hears the mission's time."""
        if not self.controller.transition("activate"):
            raise self._ros.failure("ucenter_mpc could not be activated")
        recorder = self.recorder
        for mark in np.arange(1, round(10 * (seconds or self.mission.duration)) + 1) / 10:
            self._ros.wait(lambda mark=mark: recorder.elapsed >= mark, STALL_SECONDS)  # type: ignore[misc]
            progress(float(mark))
        self.controller.transition("deactivate")
        return self._outcome()

    def _outcome(self) -> Outcome:
        commands = [entry for entry in self.recorder.entries["cmd_wrench"] if entry.elapsed > 0]
        latency = np.array([entry.arrival - header_stamp(entry.data) for entry in commands]) * 1e-9
        times, arrays = self._series("diagnostics")
        reports = [{pair.key: pair.value for pair in array.status[0].values} for array in arrays]
        faults = {k[6:]: v for r in reports for k, v in r.items() if k.startswith("fault.")}
        solve_seconds = np.array([float(r.get("solve_seconds", "nan")) for r in reports])
        return Outcome(
            self._flight(times, solve_seconds),
            len(commands) / self.recorder.elapsed,
            None if self._sim.lockstep else latency,
            int(reports[-1]["compilations"]),
            faults,
        )

    def _flight(self, report_times: np.ndarray, solve_seconds: np.ndarray) -> Flight:
        t, truths = self._series(TRUTH)
        state = np.array([messages.odometry(message).state for message in truths])
        state[:, 3:6] = Rotation.from_quat(state[:, [7, 8, 9, 6]]).apply(state[:, 3:6])
        clearance = np.array(list(map(self.mission.clearance, t, state[:, :3])))

        def held(topic: str, convert: Callable[[Any], Any]) -> np.ndarray:
            times, heard = self._series(topic)
            return _held(times, np.array([convert(message) for message in heard]), t)

        return Flight(
            t=t,
            state=state,
            wrench=held("cmd_wrench", messages.wrench),
            goal=np.array([self.mission.goal_at(time).position for time in t]),
            estimate=held("ucenter_mpc/disturbance", lambda m: _xyz(m.accel.linear)),
            solve_seconds=_held(report_times, solve_seconds, t),
            clearance=clearance,
            tubes=self._tubes(),
            obstacles=self.mission.obstacles_at(t[clearance.argmin()]),
            margin=self._settings.obstacles.margin,
            wind=held("ucenter_sim/wind", lambda m: _xyz(m.accel.linear)),
            corridor=self.mission.wind.corridor,
        )

    def _series(self, topic: str) -> tuple[np.ndarray, list[Any]]:
        entries = self.recorder.entries[topic]
        heard = [self.recorder.read(topic, entry) for entry in entries]
        return np.array([entry.elapsed for entry in entries]), heard

    def _tubes(self) -> list[Tube]:
        tubes: list[Tube] = []
        for entry in self.recorder.entries["ucenter_mpc/tube"]:
            if not tubes or entry.elapsed >= tubes[-1].time + TUBE_SECONDS:
                markers = self.recorder.read("ucenter_mpc/tube", entry).markers
                center = np.array([_xyz(marker.pose.position) for marker in markers])
                radius = np.array([_xyz(marker.scale) for marker in markers]) / 2
                tubes.append(Tube(entry.elapsed, center, radius))
        return tubes


def _held(times: np.ndarray, rows: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The latest row at each of the times `at`."""
    return rows[np.maximum(np.searchsorted(times, at, "right") - 1, 0)]


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z
