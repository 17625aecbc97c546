"""`ucenter_sim`: a mission's plant, wind, obstacles and goal, behind the controller's topics."""

import sys
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import AccelStamped, PoseStamped, TwistStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock as ClockMessage
from visualization_msgs.msg import MarkerArray

from ucenter_ros.control import messages
from ucenter_ros.control.settings import FlightSettings, Settings
from ucenter_ros.models.vehicle import VehicleSettings
from ucenter_ros.nodes import outbound, process
from ucenter_ros.nodes.managed import declare_group
from ucenter_ros.nodes.sim_sensor import SimSensor
from ucenter_ros.parameters.declare import updated
from ucenter_ros.sim.missions import mission, shown_by
from ucenter_ros.sim.plants import make_plant, placed
from ucenter_ros.sim.settings import SimSettings

FRAME, BODY = "map", "base_link"
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
HOLD_AFTER = 1.0  # s without a command
LOCKSTEP_PATIENCE = 0.25  # s to wait for the answer to one odometry message
WORLD_PERIOD = 50_000_000  # ns between reports of what has moved
REFRESH_PERIOD = 1_000_000_000  # ns between reports of every obstacle, for late listeners


class SimNode(Node):
    """Holds the vehicle, and the mission's clock, whenever no commands come."""

    def __init__(self) -> None:
        super().__init__("ucenter_sim")
        self._sim = sim = updated(SimSettings(), declare_group(self, SimSettings))
        airframe = declare_group(self, VehicleSettings, "vehicle.")
        settings = updated(Settings(), airframe | declare_group(self, FlightSettings, "flight."))
        self._mission = placed(shown_by(mission(sim.mission, sim.seed), sim.sensor), settings)
        self._plant = make_plant(sim.plant, self._mission, settings, sim.seed, sim.command)
        self._stamp = 1_000_000_000 if sim.lockstep else time.time_ns()
        self._flying = False
        self._commanded = self._published = time.monotonic()
        self._world_due = self._refresh_due = 0
        self._wrench: WrenchStamped | None = None
        self._rates: TwistStamped | None = None
        self._shown = self._mission.obstacles_at(0.0)
        self._aim: tuple[object, ...] = ()

        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._obstacles = self.create_publisher(MarkerArray, "obstacles", 10)
        self._sensor = self._mission.sensor and SimSensor(
            self, self._mission, sim.seed, not sim.lockstep
        )
        self._goal = self.create_publisher(PoseStamped, "goal", LATCHED)
        self._truth = self.create_publisher(Odometry, "~/truth", 100)
        self._wind = self.create_publisher(AccelStamped, "~/wind", 10)
        self._time = self.create_publisher(ClockMessage, "/clock", 1) if sim.lockstep else None
        self.create_subscription(WrenchStamped, "cmd_wrench", self._on_wrench, 10)
        if sim.command == "rates":
            self.create_subscription(TwistStamped, "cmd_rates", self._on_rates, 10)
        self.create_timer(
            1 / sim.rate, self._on_timer, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self.get_logger().info(f"{sim.mission} on the {sim.plant} plant: waiting for a command")

    def destroy_node(self) -> Any:
        if self._sensor:
            self._sensor.close()
        return super().destroy_node()

    def _on_wrench(self, message: WrenchStamped) -> None:
        self._wrench = message
        self._obey()

    def _on_rates(self, message: TwistStamped) -> None:
        self._rates = message
        self._obey()

    def _obey(self) -> None:
        if self._wrench is None:
            return
        stamp, rates = self._wrench.header.stamp, np.zeros(3)
        if self._sim.command == "rates":
            if self._rates is None or self._rates.header.stamp != stamp:
                return
            angular = self._rates.twist.angular
            rates = np.array([angular.x, angular.y, angular.z])
        wrench = messages.wrench(self._wrench)
        if not np.isfinite([*wrench, *rates]).all():
            self.get_logger().error("ignoring a non-finite command", throttle_duration_sec=1.0)
            return
        if not self._sim.lockstep:
            self._advance_to(time.time_ns())  # so that the command's real latency is flown
        self._plant.command(wrench, rates)
        self._commanded = time.monotonic()
        if not self._flying:
            self.get_logger().info("flying")
            self._flying = True
        if self._sim.lockstep and messages.nanoseconds(stamp) >= self._stamp:
            self._step()

    def _on_timer(self) -> None:
        now = time.monotonic()
        if self._flying and now - self._commanded > HOLD_AFTER:
            self.get_logger().warning("the commands have stopped: holding the vehicle")
            self._flying = False
        if not (self._sim.lockstep and self._flying) or now - self._published > LOCKSTEP_PATIENCE:
            self._step()

    def _advance_to(self, stamp: int) -> None:
        if self._flying and stamp > self._stamp:
            self._plant.advance(min((stamp - self._stamp) * 1e-9, HOLD_AFTER))
        self._stamp = stamp

    def _step(self) -> None:
        if self._time is None:
            self._advance_to(time.time_ns())
        else:
            self._advance_to(self._stamp + round(1e9 / self._sim.rate))
            tick = ClockMessage()
            tick.clock.sec, tick.clock.nanosec = divmod(self._stamp, 1_000_000_000)
            self._time.publish(tick)
        self._odometry.publish(outbound.odometry(self._plant.measure(), self._stamp, FRAME, BODY))
        self._published = time.monotonic()
        if self._flying and self._truth.get_subscription_count():
            # Stamped with the mission's own clock, which starts at zero and stops in a hold.
            elapsed = round(self._plant.time * 1e9)
            self._truth.publish(outbound.odometry(self._plant.state, elapsed, FRAME, BODY))
        if self._sensor:
            self._sensor.publish(self._stamp, self._plant.time, self._plant.state)
        if self._stamp >= self._world_due:
            self._world_due = self._stamp + WORLD_PERIOD
            self._show_world()

    def _show_world(self) -> None:
        solids = self._mission.obstacles_at(self._plant.time)
        changed = ((solids.center != self._shown.center) | (solids.half != self._shown.half)).any(1)
        if self._stamp >= self._refresh_due or not self._flying:
            self._refresh_due = self._stamp + REFRESH_PERIOD
            changed[:] = True
        if changed.any() and not self._sensor:
            rows = np.flatnonzero(changed)
            self._obstacles.publish(outbound.obstacles(solids, rows, self._stamp, FRAME))
        self._shown = solids
        goal = self._mission.goal_at(self._plant.time)
        aim = (*goal.position, goal.yaw)
        if aim != self._aim or self._plant.time == 0:  # only then, so that a user's goal stands
            self._goal.publish(outbound.goal(goal, self._stamp, FRAME))
        self._aim = aim
        if self._wind.get_subscription_count():
            wind = outbound.put_header(AccelStamped(), self._stamp, FRAME)
            outbound.put_xyz(wind.accel.linear, self._plant.wind)
            self._wind.publish(wind)


def main() -> int:
    return process.run(SimNode)


if __name__ == "__main__":
    sys.exit(main())
