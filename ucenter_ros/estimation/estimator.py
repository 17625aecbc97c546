"""All that the controller learns of its vehicle in flight, and the control that acts on it."""

import functools
import math

import numpy as np

from ucenter_ros.copying import Copyable
from ucenter_ros.estimation import steady
from ucenter_ros.estimation.observer import Estimate, observe, start
from ucenter_ros.estimation.response import Bank, Response
from ucenter_ros.estimation.rotors import RATE_LOOKAHEAD, Lagged, Rotors, allocate
from ucenter_ros.estimation.settings import ObserverSettings
from ucenter_ros.estimation.steady import Steady
from ucenter_ros.models.layout import (
    ANGULAR,
    ATTITUDE,
    LINEAR,
    RATES,
    THRUST,
    TORQUE,
    VELOCITY,
    Z,
)
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings
from ucenter_ros.world import poses

_TRUST_SECONDS = 1.5  # by which news that commands are no longer flown may be late
_TILTING = slice(0, 2)  # roll and pitch, of three axes


class Estimator(Copyable):
    """The observer, with what is steady and the attitude's response as its model.

    A control is a wrench as the accelerations that it really gives.
    """

    def __init__(self, vehicle: VehicleSettings, tuning: ObserverSettings) -> None:
        self.tuning, self._vehicle = tuning, vehicle
        self.estimate: Estimate | None = None
        self.steady = Steady.told(vehicle)
        self.learning = True  # off near the ground, whose push is nothing to learn
        self._announced = vehicle.command_delay
        self._sizes = vehicle.mass, *vehicle.inertia
        self._inertia = np.array(self._sizes)
        self._rotors, self._rate_loop, self._bank = Rotors(vehicle), Lagged(np.zeros(3)), Bank()
        lag = vehicle.motor_time_constant
        self._respond(Response(vehicle.command_delay, lag, rate_gain=vehicle.rate_gain))
        # What was known a while ago, older first: when, what was steady, the response and the
        # disturbance.
        self._trusted = 2 * ((-math.inf, self.steady, self._found(), np.zeros(6)),)

    @property
    def disturbance(self) -> np.ndarray:
        """The six accelerations that the learned model does not explain."""
        return np.zeros(6) if self.estimate is None else self.estimate.disturbance

    @property
    def scale(self) -> np.ndarray:
        """The wrench to ask for, for a unit of each control."""
        return self._scaled()[1]

    @property
    def lookahead(self) -> float:
        """A rate command is the rate that its torque would reach after this long."""
        rate_gain = self.response.rate_gain
        return max(RATE_LOOKAHEAD, 1 / rate_gain) if rate_gain else RATE_LOOKAHEAD

    def announce(self, delay: float) -> None:
        """The delay that the parameters and the stamps show. What was found beyond it stays."""
        if delay != self._announced:
            changed = max(self.response.delay + delay - self._announced, 0.0)
            self._announced, self._bank = delay, Bank()
            self._respond(self.response._replace(delay=changed))

    def sent(self, time: float, wrench: np.ndarray, rates: np.ndarray) -> None:
        """Note a command that is flown."""
        asked = allocate(wrench, self._vehicle) / self._inertia
        self._rotors.send(time, asked)
        self._rate_loop.send(time, rates)
        self._bank.sent(time, asked.tolist()[TORQUE][_TILTING], rates.tolist()[_TILTING])

    def mean(self, begin: float, end: float) -> np.ndarray:
        """The mean control that acts between two times."""
        control = self._rotors.mean(begin, end) * self._scaled()[0]
        if self.response.rate_gain:
            begin = min(begin, end - 1e-3)
            turned = self._rate_loop.at(end) - self._rate_loop.at(begin)
            control[TORQUE] = turned / (end - begin) - self.disturbance[ANGULAR]
        return control

    def observe(self, time: float, state: np.ndarray) -> Estimate:
        """Learn from a finite state of a vehicle that flies our commands."""
        offset = None
        if self.response.rate_gain:
            offset = (state[RATES] - self._rate_loop.at(time)) / self.lookahead
        self.estimate = observe(
            self.estimate, time, state, self, self._vehicle, self.tuning, self.steady.drag, offset
        )
        learning = self.learning and self.tuning.learn and self.tuning.enabled
        if learning and (
            found := self._bank.better(time, state[RATES][_TILTING].tolist(), self.response)
        ):
            self._change_response(found)
        if not 0 <= time - self.steady.time < steady.PERIOD - 1e-3:
            self._settle(time, state, learning)
        return self.estimate

    def watch(self, time: float, state: np.ndarray) -> None:
        """Follow a vehicle that someone else flies.

        Its thrust is unknown, but it must carry the weight, so its tilt still tells the wind.
        """
        _, self.steady, response, known = self._trusted[0]
        self._trusted = 2 * self._trusted[:1]
        self._respond(response._replace(delay=max(response.delay + self._announced, 0.0)))
        self._bank = Bank()
        upright = max(poses.matrix(state[ATTITUDE].tolist())[-1], 0.5)
        lift = (GRAVITY - known[Z] - self._pushed(state, 0.0)[Z]) / upright
        self.assume(np.array([lift, *-known[ANGULAR]]))
        seen = observe(
            self.estimate, time, state, self, self._vehicle, self.tuning, self.steady.drag
        )
        disturbance = np.concatenate([seen.disturbance[:Z], known[Z:]])
        self.estimate = start(time, state, disturbance)._replace(twist=seen.twist)

    def lift_off(self, gain: float) -> None:
        """The vehicle has left the ground, and shown its thrust gain."""
        self.estimate, self._bank = None, Bank()
        if self.tuning.learn and self.tuning.enabled:
            self.steady = self.steady.with_gain(gain)

    def assume(self, control: np.ndarray) -> None:
        """Take this control to have been acting, whatever was sent."""
        self._rotors.hold(control * self.scale / self._inertia)
        self._rate_loop.hold(self.lookahead * control[TORQUE])

    def restart(self) -> None:
        """The next state does not continue the last."""
        self._bank = Bank()
        if self.estimate is not None:
            self.estimate = self.estimate._replace(time=-math.inf)

    def unexplained(self, time: float, state: np.ndarray) -> np.ndarray:
        """The acceleration beyond that of a vehicle without drag, whose thrust is as asked."""
        more = (self.steady.gain - 1) * self._rotors.at(time)[THRUST]
        return self.disturbance[LINEAR] + self._pushed(state, more)

    def _pushed(self, state: np.ndarray, lift: float) -> poses.Floats:
        """The acceleration by the drag and a thrust."""
        q, (dx, dy, dz) = state[ATTITUDE].tolist(), self.steady.drag.tolist()
        u, v, w = poses.rotate(poses.conjugate(q), state[VELOCITY].tolist())
        return poses.rotate(q, (-dx * u, -dy * v, lift - dz * w))

    def _settle(self, time: float, state: np.ndarray, learning: bool) -> None:
        assert self.estimate is not None
        self.steady = steady.feel(self.steady, time, self.disturbance[LINEAR])
        if not learning:
            return
        lift = self._rotors.mean(time - steady.PERIOD / 2, time)[THRUST]
        self.steady, taken = steady.learn(
            self.steady, state, lift, self.disturbance[LINEAR], self.tuning.bandwidth
        )
        self.estimate = self.estimate.less(np.concatenate([taken, np.zeros(3)]))
        if not 0 <= time - self._trusted[1][0] < _TRUST_SECONDS:
            self._trusted = self._trusted[1], (time, self.steady, self._found(), self.disturbance)

    def _scaled(self) -> tuple[np.ndarray, np.ndarray]:
        return _scales(self._sizes, self.steady.gain, self.response.gain)

    def _found(self) -> Response:
        """The response, with only so much of its delay as was not announced."""
        return self.response._replace(delay=self.response.delay - self._announced)

    def _change_response(self, response: Response) -> None:
        """The torque estimate keeps asking for the torque that it did."""
        assert self.estimate is not None
        if response.rate_gain:  # a lag found for the torque was the loop's, and is in its delay now
            response = response._replace(lag=self._vehicle.motor_time_constant)
        before = self.scale
        self._respond(response)
        change = self.disturbance[ANGULAR] * (1 - (before / self.scale)[TORQUE])
        self.estimate = self.estimate.less(np.concatenate([np.zeros(3), change]))

    def _respond(self, response: Response) -> None:
        self.response = response
        self._rotors.delay = self._rate_loop.delay = response.delay
        self._rotors.lag = response.lag
        self._rate_loop.lag = 1 / response.rate_gain if response.rate_gain else 0.0


@functools.lru_cache(maxsize=4)
def _scales(
    sizes: tuple[float, ...], thrust: float, turning: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each control's gain, and the wrench for a unit of it. Yaw is never asked for harder."""
    gains = np.array([thrust, turning, turning, max(turning, 1.0)])
    return gains, sizes / gains
