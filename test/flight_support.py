"""The `rotors` plant behind a real `ucenter_mpc`, over DDS, each step waiting for its command."""

import numpy as np
from geometry_msgs.msg import TwistStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rig import other_pilot
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger

from ucenter_ros.control import Settings, messages
from ucenter_ros.nodes import outbound
from ucenter_ros.sim.missions import Mission, hover
from ucenter_ros.sim.plants.rotors import RotorsPlant
from ucenter_ros.sim.wind import Wind

PERIOD = 0.02
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Aircraft:
    """The default vehicle, at first on the ground, in a wind of 3 m/s unless told otherwise."""

    def __init__(self, ros, truth, via, start="ground", wind=3.0):
        place = hover((0, 0, 0 if start == "ground" else 2))
        world = Mission("flight", place, 0.0, (), wind=Wind(air=(wind, 0.0, 0.0)))
        self.ros, self.plant = ros, RotorsPlant(world, Settings().vehicle, via, truth)
        self.stamp, self.thrust = 100 * 10**9, np.nan
        self._clock = ros.create_publisher(Clock, "clock", 1)
        self._odometry = ros.create_publisher(Odometry, "odom", 1)
        self._engaged = ros.create_publisher(Bool, "engaged", LATCHED)
        self._wrenches = ros.listen(WrenchStamped, "cmd_wrench")
        self._rates = ros.listen(TwistStamped, "cmd_rates")
        self.phases = ros.listen(String, "ucenter_mpc/phase", LATCHED)
        flight = {"flight.start": start, "flight.takeoff_height": 2.0}
        ros.start("mpc", {"use_sim_time": True, "autostart": True, **flight}).wait_for("active")
        ros.wait(lambda: self.phases and self._odometry.get_subscription_count())
        ros.wait(lambda: self._publish() or ros.pause(0.1) or (self._wrenches and self._rates))

    def ask(self, name):
        return self.ros.call(Trigger, f"ucenter_mpc/{name}", Trigger.Request())

    def engage(self, engaged):
        self.ros.wait(self._engaged.get_subscription_count)
        self._engaged.publish(Bool(data=engaged))
        self.ros.wait(lambda: (self.phases[-1].data == "standby") != engaged)

    def fly(self, seconds, pilot=None):
        """The true states. With a `pilot`, someone else flies to that place."""
        return np.array([self._step(pilot) for _ in range(round(seconds / PERIOD))])

    def until(self, phase, seconds):
        states = []
        while self.phases[-1].data != phase:
            assert len(states) * PERIOD < seconds, f"still {self.phases[-1].data}"
            states.append(self._step(None))
        return np.array(states)

    def _publish(self):
        self.stamp += round(PERIOD * 1e9)
        message = outbound.odometry(self.plant.measure(), self.stamp, "map", "base_link")
        self._clock.publish(Clock(clock=message.header.stamp))
        self._odometry.publish(message)

    def _step(self, pilot):
        self._publish()
        latest = self._wrenches, self._rates
        self.ros.wait(
            lambda: all(messages.nanoseconds(m[-1].header.stamp) == self.stamp for m in latest)
        )
        wrench, rates = messages.wrench(self._wrenches[-1]), self._rates[-1].twist.angular
        self.thrust, command = wrench[0], (wrench, np.array([rates.x, rates.y, rates.z]))
        if pilot is not None:
            command = other_pilot(self.plant.state, pilot)
            command[0][0] /= self.plant.truth.thrust
        self.plant.command(*command)
        self.plant.advance(PERIOD)
        return self.plant.state.copy()
