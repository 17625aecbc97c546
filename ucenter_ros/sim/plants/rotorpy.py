"""RotorPy's multirotor as the plant: rotor speeds with lag and limits, drag, and the ground."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ucenter_ros.errors import require
from ucenter_ros.models.vehicle import GRAVITY, VehicleSettings
from ucenter_ros.sim.missions import Mission
from ucenter_ros.sim.plants.base import RATE_GAIN, Plant

STOCK = ("crazyflie", "hummingbird", "px4_sihsim_quadx")
NOISE = (0.01, 0.03, 0.005, 0.02)  # sigma of position, velocity, attitude and rate, SI units
_XYZW, _WXYZ = [7, 8, 9, 6], [3, 0, 1, 2]


class Flaws(NamedTuple):
    """How the true vehicle differs from what the controller is told."""

    mass_error: float = 0.0  # as a share of `vehicle.mass`
    start_yaw: float = 0.0
    load_offset: tuple[float, float] = (0.0, 0.0)  # of the centre of mass along body x and y, m
    noise: float = 0.0  # as a multiple of NOISE
    seed: int = 0

    @classmethod
    def drawn(cls, seed: int) -> "Flaws":
        """10% heavy for an even seed and 10% light for an odd one, turned 1 to 3 rad, and noisy."""
        rng = np.random.default_rng([seed, 1, 1])
        yaw = rng.uniform(1, 3) * rng.choice((-1, 1))
        return cls(-0.1 if seed % 2 else 0.1, yaw, noise=1.0, seed=seed)


def stock(name: str) -> dict[str, Any]:
    """The parameters of one of RotorPy's own vehicles."""
    return dict(require(f"rotorpy.vehicles.{name}_params", "sim").quad_params)


def airframe(vehicle: VehicleSettings) -> dict[str, Any]:
    """RotorPy's parameters for an X quadrotor with the vehicle's mass, inertia, limits and lag.

    Drag and rotor speed come from the stock vehicle of the nearest mass, scaled by mass.
    """
    frame = min(map(stock, STOCK), key=lambda one: abs(math.log(one["mass"] / vehicle.mass)))
    for drag in ("c_Dx", "c_Dy", "c_Dz", "k_d", "k_z", "k_h"):
        frame[drag] *= vehicle.mass / frame["mass"]
    # Two rotors at full thrust and two at rest give the largest torque.
    y, x, twist = (2 * torque / vehicle.max_thrust for torque in vehicle.max_torque)
    k_eta = vehicle.max_thrust / 4 / frame["rotor_speed_max"] ** 2
    corners = ((x, y, 0), (x, -y, 0), (-x, -y, 0), (-x, y, 0))
    return {
        **frame,
        **dict(zip(("Ixx", "Iyy", "Izz"), vehicle.inertia, strict=True)),
        "mass": vehicle.mass,
        "rotor_pos": {f"r{i + 1}": np.array(corner) for i, corner in enumerate(corners)},
        "rotor_directions": np.array([1, -1, 1, -1]),
        "k_eta": k_eta,
        "k_m": twist * k_eta,
        "tau_m": max(vehicle.motor_time_constant, 0.005),
        "k_w": RATE_GAIN,
    }


class RotorPyPlant(Plant):
    """An independent, imperfect vehicle, with the ground at z = 0."""

    def __init__(
        self, mission: Mission, vehicle: VehicleSettings, command: str, flaws: Flaws
    ) -> None:
        super().__init__(mission, vehicle, command)
        frame = airframe(vehicle)
        frame["mass"] *= 1 + flaws.mass_error
        self._model = require("rotorpy.vehicles.multirotor", "sim").Multirotor(
            frame,
            control_abstraction="cmd_ctbr" if self._by_rates else "cmd_ctbm",
            enable_ground=True,
        )
        self._model.rotor_geometry[:, :2] -= flaws.load_offset  # its mixer is not told
        self._speeds = np.full(4, math.sqrt(frame["mass"] * GRAVITY / 4 / frame["k_eta"]))
        self._sigma = flaws.noise * np.repeat(NOISE, 3)
        self._rng = np.random.default_rng([flaws.seed, 1, 2])
        self.state[6:10] = _turned(self.state, np.array([0, 0, flaws.start_yaw]))

    def measure(self) -> np.ndarray:
        error = self._sigma * self._rng.standard_normal(12)
        attitude = _turned(self.state, error[6:9])
        return np.concatenate([self.state[:6] + error[:6], attitude, self.state[10:] + error[9:]])

    def _integrate(self, dt: float) -> None:
        model, x = self._model, self.state
        model.weight = model.mass * (self.wind - (0, 0, GRAVITY))  # our wind is an acceleration
        model.integrator_kwargs = {"method": "RK23", "first_step": dt, "atol": 1e-4}
        before = {"x": x[:3], "v": x[3:6], "q": x[_XYZW], "w": x[10:], "wind": np.zeros(3)}
        asked = {
            "cmd_thrust": self._wrench[0],
            "cmd_moment": self._wrench[1:],
            "cmd_w": self._rates,
        }
        after = model.step({**before, "rotor_speeds": self._speeds}, asked, dt)
        self._speeds = after["rotor_speeds"]
        self.state = np.concatenate([after["x"], after["v"], after["q"][_WXYZ], after["w"]])


def _turned(state: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """The state's attitude after a turn about a body axis."""
    return (Rotation.from_quat(state[_XYZW]) * Rotation.from_rotvec(angle)).as_quat()[_WXYZ]
