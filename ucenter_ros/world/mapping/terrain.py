"""What a control step knows of the map."""

from typing import NamedTuple

from ucenter_ros.world.mapping.field import NO_FIELD, Field
from ucenter_ros.world.mapping.occupancy import NOTHING_SEEN, Seen


class Terrain(NamedTuple):
    """A finished snapshot, in the odometry's frame. The same object until something changes."""

    marked: Field = NO_FIELD  # of the voxel markers
    scanned: Field = NO_FIELD  # of the scans, within the window
    remembered: Field = NO_FIELD  # of the scans, beyond the window and coarser
    seen: Seen = NOTHING_SEEN
    by_sight: bool = False  # whether the vehicle must keep to what was seen
    slopes: tuple[float, float] = (0.0, 0.0)  # the steepest descent and climb that are in view
    gaze: float | None = None  # rad from the nose to the middle of a view that is not all round
    halted: bool = False  # something is around that is not known, so the vehicle must stop

    @property
    def fields(self) -> tuple[Field, Field, Field]:
        return self.marked, self.scanned, self.remembered

    @property
    def mapped(self) -> bool:
        """Whether it has anything to say about where to fly."""
        return self.by_sight or bool(self.marked.cells or self.scanned.cells)


NO_TERRAIN = Terrain()
