"""One mission over DDS: simulator and controller as separate processes, watched from a third."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ucenter_ros.control import messages
from ucenter_ros.control.settings import Settings
from ucenter_ros.nodes.demo.harness import Harness
from ucenter_ros.nodes.demo.recorder import MAP, ROUTE, TRUTH, Recorder
from ucenter_ros.parameters.declare import values
from ucenter_ros.sim.missions import Mission, mission
from ucenter_ros.sim.record import Flight, Tube
from ucenter_ros.sim.settings import SimSettings

STALL_SECONDS = 30.0
TUBE_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a flight over DDS showed."""

    flight: Flight  # one row for each odometry message; estimates and solve times at 10 Hz
    odometry_rate: float  # messages for each second of the mission
    command_rate: float
    latency: np.ndarray  # s from publishing each odometry message to publishing its command
    compilations: int  # since configure
    faults: dict[str, str]  # every fault that was reported, by its code


class Trial:
    """Starts both nodes, and configures the controller. `fly` then activates it.

    Without `pictures`, the map, route and tube are not asked for, and there is no `Outcome`.
    """

    def __init__(
        self,
        ros: Harness,
        sim: SimSettings,
        settings: Settings,
        node_parameters: Mapping[str, Any] | None = None,
        pictures: bool = True,
    ) -> None:
        self._ros, self._sim, self._settings = ros, sim, settings
        self.mission: Mission = mission(sim.mission, sim.seed)
        given = values(settings) | ({"map.enabled": True} if self.mission.sensor else {})
        vehicle = {name: value for name, value in given.items() if name.startswith("vehicle.")}
        given |= {**(node_parameters or {}), "use_sim_time": sim.lockstep, "autostart": False}
        self.controller = ros.start("mpc", given)
        self.simulator = ros.start("sim", values(sim) | vehicle)
        if not self.controller.transition("configure"):
            raise ros.failure("ucenter_mpc could not be configured")
        self.recorder = ros.stack.enter_context(closing(Recorder(ros, self.mission, pictures)))
        ros.wait(self.recorder.connected)
        ros.pause(2.0)  # the publishers must find their subscribers too, on a busy computer

    def fly(
        self, seconds: float | None = None, progress: Callable[[float], object] = lambda _: None
    ) -> Outcome:
        """Fly the whole mission, or its first `seconds`. `progress` hears the mission's time."""
        if not self.controller.transition("activate"):
            raise self._ros.failure("ucenter_mpc could not be activated")
        end, flown = seconds or self.mission.duration, 0.0

        def advanced() -> bool:
            return self.recorder.elapsed > flown

        while flown < end:
            self._ros.wait(advanced, STALL_SECONDS, poll=1.0)
            flown = min(self.recorder.elapsed, end)
            progress(flown)
        self.recorder.close()
        self.controller.transition("deactivate")
        return self._outcome()

    def _outcome(self) -> Outcome:
        entries, elapsed = self.recorder.entries, self.recorder.elapsed
        first, last = entries[TRUTH][0].sent, entries[TRUTH][-1].sent
        asked = {entry.stamp: entry.sent for entry in entries["odom"] if first < entry.sent < last}
        latency = [e.sent - asked[e.stamp] for e in entries["cmd_wrench"] if e.stamp in asked]
        times, arrays = self._series("diagnostics")
        reports = [{pair.key: pair.value for pair in array.status[0].values} for array in arrays]
        faults = {k[6:]: v for r in reports for k, v in r.items() if k.startswith("fault.")}
        solve_seconds = np.array([float(r.get("solve_seconds", "nan")) for r in reports])
        return Outcome(
            self._flight(times, solve_seconds),
            len(asked) / elapsed,
            len(latency) / elapsed,
            1e-9 * np.array(latency),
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
            **(self._mapped() if self.mission.sensor else {}),
        )

    def _mapped(self) -> dict[str, Any]:
        """The last map, and a route for each half second."""
        read, entries = self.recorder.read, self.recorder.entries
        routes = [messages.path(read(ROUTE, entry)).positions for entry in entries[ROUTE][::5]]
        maps = [messages.cloud(read(MAP, entry)).rays().ends for entry in entries[MAP]]
        return {"cells": maps[-1] if maps else None, "routes": routes}

    def _series(self, topic: str) -> tuple[np.ndarray, list[Any]]:
        """A topic's messages, and their times on the mission's clock."""
        heard = [self.recorder.read(topic, entry) for entry in self.recorder.entries[topic]]
        return self._times(topic), heard

    def _times(self, topic: str) -> np.ndarray:
        return 1e-9 * np.array(self.recorder.on_clock_of(TRUTH, topic))

    def _tubes(self) -> list[Tube]:
        tubes: list[Tube] = []
        topic = "ucenter_mpc/tube"
        for time, entry in zip(self._times(topic), self.recorder.entries[topic], strict=True):
            if not tubes or time >= tubes[-1].time + TUBE_SECONDS:
                markers = self.recorder.read(topic, entry).markers
                center = np.array([_xyz(marker.pose.position) for marker in markers])
                radius = np.array([_xyz(marker.scale) for marker in markers]) / 2
                tubes.append(Tube(time, center, radius))
        return tubes


def _held(times: np.ndarray, rows: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The latest row at each of the times `at`."""
    return rows[np.maximum(np.searchsorted(times, at, "right") - 1, 0)]


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z
