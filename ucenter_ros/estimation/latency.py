"""The delay: how old the odometry is when it arrives, and when all of it is too long to fly."""

from ucenter_ros.copying import Copyable

_OTHER_CLOCK = 1.5  # s; stamps that have never been younger than this are on another clock
_MEMORY = 0.5  # s
_FEWEST = 3  # messages, since the first may have waited in a queue
_STALL = 0.1  # s beyond the usual age, past which one message counts no more
_STEP = 0.01  # s; it changes in such steps, and rarely, since a bag must record each change
_NEGLIGIBLE = 0.015  # s
_ONWARD = 0.02  # s of vehicle.command_delay, at most, that are taken to follow the arrival


class Latency(Copyable):
    """`seconds` is the usual age, or zero if that is negligible or cannot be known."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._usual, self._count, self._heard, self._shared = 0.0, 0, 0.0, False

    def note(self, age: float, heard: float) -> None:
        """Take the age of a message on arrival, and the time of that."""
        self._shared |= abs(age) < _OTHER_CLOCK
        if not self._shared:
            return
        self._count += 1
        share = max(1 / self._count, min((heard - self._heard) / _MEMORY, 0.2))
        most = _STALL if self._count > _FEWEST else _OTHER_CLOCK
        self._usual += share * min(max(age, 0.0) - self._usual, most)
        self._heard = heard
        if self._count >= _FEWEST and abs(self._usual - self.seconds) > 1.2 * _STEP:
            steps = round(self._usual / _STEP) if self._usual > _NEGLIGIBLE else 0
            self.seconds = round(steps * _STEP, 3)


def total_delay(told: float, latency: float) -> float:
    """From a stamp until its command acts, by vehicle.command_delay and the odometry's age."""
    return max(told, latency + min(told, _ONWARD))


class HandOver(Copyable):
    """Whether a delay is too long to fly. One that the vehicle showed stands until `forget`."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._shown = 0.0

    def cause(self, told: float, latency: float, shown: float, most: float) -> str:
        """Why to stop commanding, or nothing. `shown` is the delay found in flight, or zero."""
        if shown > most:
            self._shown = shown
        if total_delay(told, latency) > most:
            return f"the odometry is {latency:.2f} s old on arrival (see odom.measure_delay)"
        if self._shown > most:
            return f"the vehicle answers its commands {self._shown:.2f} s late"
        return ""
