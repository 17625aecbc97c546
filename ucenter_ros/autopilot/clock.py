"""The autopilot's time on the bridge's clock."""

import math
from collections import deque

# How fast the offset may rise. Crystals need 1e-4; a simulator in lockstep runs some percent slow.
MAX_DRIFT = 0.05


class Clock:
    """Takes the quickest recent message to have been under way for half of the best round trip.

    A message that was held up therefore keeps its true, older time.
    """

    def __init__(self) -> None:
        self.remote = -math.inf  # the latest time of the autopilot's
        self._offset = math.inf  # the least of (arrival - remote time)
        self._local = -math.inf
        self._round_trips: deque[float] = deque(maxlen=5)

    @property
    def round_trip(self) -> float | None:
        return min(self._round_trips, default=None)

    def note_round_trip(self, seconds: float) -> None:
        self._round_trips.append(seconds)

    def local(self, remote: float, now: float) -> float:
        """When a sample that arrives `now` was taken. Each answer is later than the last."""
        elapsed = remote - self.remote
        allowed = self._offset + MAX_DRIFT * elapsed if elapsed > 0 else math.inf
        self._offset, self.remote = min(now - remote, allowed), remote
        taken = remote + self._offset - (self.round_trip or 0.0) / 2
        self._local = max(taken, self._local + 1e-4)
        return self._local
