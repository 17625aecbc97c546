"""From any number of obstacles to a few half-spaces at each node, inside the compiled step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.mpc.traffic import WANDERING
from ucenter_ros.solver import lanes
from ucenter_ros.world import distances
from ucenter_ros.world.search import walls as wall

CAPACITY = 2048  # columns of the table; the work done depends on how many are in use
ESCAPE_SPEED = 1.0  # m/s at which the plan must get back behind a margin or a fence
REACTION = 0.3  # s before a change of attitude can move the vehicle much
SIDESTEP = 0.8  # slope of the plane ahead of a moving obstacle
_HELD = 1.0  # m between the ends of the plan and the reference
_FACING = -0.7  # cosine between the normals of two planes that make a passage
_BLOCK = 32


class Scene(NamedTuple):
    """The obstacles: `used` columns of a `distances` table that is `age` seconds old."""

    table: Array
    used: Array
    age: Array


class Planes(NamedTuple):
    """Planes (N+1, rows) that each touch an obstacle: beyond `normal . r = touch` is clear."""

    normal: Array  # (3, N+1, rows)
    touch: Array
    present: Array  # the vehicle's distance from the obstacle now
    speed: Array  # the obstacle's
    give: Array  # by which the margin may yield in a passage


def clearance(scene: Scene, points: Array, times: Array, block: int, refine: int) -> Array:
    """The least distance (P,) from points (P, 3) at their times to any obstacle."""

    def nearer(first: Any, size: int, least: Array) -> Array:
        gaps = _distances(scene, first, size, points, times, refine)
        return jnp.minimum(least, gaps.min(axis=0))

    return _over_solids(scene, block, nearer, jnp.full(len(points), distances.FAR))


def freed(scene: Scene, plan: Array, reference: Array, times: Array, margin: Array) -> Array:
    """The path to choose planes along: the last plan, unless they hold it back from a clear way.

    Planes along a plan that ends in front of a wall would keep every later plan there too. Then
    the path begins with the plan, which the vehicle can fly, and goes over to the reference.
    """
    gaps = clearance(scene, reference, times, _BLOCK // 2, 0)
    off = jnp.linalg.norm(plan - reference, axis=1, keepdims=True)
    held = (off[-1, 0] > _HELD) & (gaps.min() > 0.5 * jnp.clip(gaps[0], 0, margin))
    leash = 0.25 * margin + 3 * jnp.maximum(1 - times[:, None], 0)
    return jnp.where(
        held, reference + (plan - reference) * jnp.minimum(1, leash / (off + 1e-6)), plan
    )


def choose(
    scene: Scene, walls: Array, path: Array, times: Array, margin: Array, tube: Array, wander: Array
) -> tuple[Array, Array]:
    """Normals (N+1, rows, 3) and offsets (N+1, rows) such that `normal . r >= offset` is clear.

    `walls` are the map's planes. `path` is where the plan is expected, and `tube` the extra margin
    along each axis. `wander` is more of it for each m/s of an obstacle, which may turn.
    """
    mapped = Planes(
        jnp.moveaxis(walls[..., wall.NORMAL], -1, 0), walls[..., wall.TOUCH],
        walls[..., wall.PRESENT], jnp.zeros(walls.shape[:2]), walls[..., wall.GIVE],
    )  # fmt: skip
    planes = _nearer_half(_touching(scene, path, times, margin, walls.shape[1]), mapped, path)
    normal, level = planes.normal, distances.dot(planes.normal, path.T[..., None])
    wanted = margin + jnp.linalg.norm(normal * tube.T[..., None], axis=0)
    # In a doorway there is no room for the tube: each side gets half of the width.
    gaps, facing = (
        level - planes.touch,
        distances.dot(normal[..., None], normal[:, :, None]) < _FACING,
    )
    width = gaps + jnp.where(facing, gaps[:, None], distances.FAR).min(axis=2)
    wanted = jnp.minimum(wanted, jnp.maximum(width / 2, margin - planes.give))
    wanted += wander[:, None] * jnp.minimum(planes.speed, WANDERING)
    # From inside the margin, ask only for what a steady way out can give.
    reachable = planes.present + ESCAPE_SPEED * jnp.maximum(times[:, None] - REACTION, 0)
    offset = planes.touch + jnp.minimum(wanted, reachable)
    # A plane that is out of reach is kept at a distance that float32 handles well.
    return jnp.moveaxis(normal, 0, -1), jnp.maximum(offset, level - 10)


def _touching(scene: Scene, path: Array, times: Array, margin: Array, rows: int) -> Planes:
    """The planes of the nearest solids. Whatever normal is chosen, the far side of it is safe."""
    gaps, nearest = _nearest(scene, path, times, rows)
    # Planes from the two sides of an obstacle would hold a plan inside it. So from where the last
    # plan cuts one, all nodes take the planes of the node before: stop there, then slide round.
    cuts = gaps[:, 0] < 0.5 * jnp.minimum(margin, gaps[0, 0])
    nodes = jnp.arange(len(path))
    anchor = jnp.minimum(nodes, jnp.maximum(jnp.where(cuts, nodes, len(path)).min() - 1, 0))
    solids = scene.table[:, nearest[anchor]]
    point, then = path[anchor].T[..., None], scene.age + times[anchor, None]
    normal = _sidestep(jnp.stack(distances.normal(jnp, solids, point, then)), solids)
    return Planes(
        normal,
        touch=distances.support(jnp, solids, normal, scene.age + times[:, None]),
        present=distances.distance(jnp, solids, path[0], scene.age, 0),
        speed=jnp.linalg.norm(solids[distances.VELOCITY], axis=0),
        give=jnp.zeros_like(gaps),
    )


def _nearer_half(some: Planes, others: Planes, path: Array) -> Planes:
    """Of both together, as many as either has.

    With no map, each plane keeps its row, and so its multiplier from the last step.
    """
    both = Planes(*(jnp.concatenate(pair, axis=-1) for pair in zip(some, others, strict=True)))
    gaps = distances.dot(both.normal, path.T[..., None]) - both.touch
    rows, order = some.touch.shape[1], jnp.arange(gaps.shape[1])
    own, other = gaps[..., None], gaps[:, None]
    kept = ((other < own) | ((other == own) & (order < order[:, None]))).sum(axis=2) < rows
    place = (kept[:, None] & (order < order[:, None])).sum(axis=2)
    chosen = kept[:, None] & (place[:, None] == jnp.arange(rows)[:, None])
    return Planes(*(jnp.where(chosen, part[..., None, :], 0).sum(axis=-1) for part in both))


def _over_solids(scene: Scene, block: int, join: Callable[[Any, int, Any], Any], none: Any) -> Any:
    """`join(first, size, so_far)` over the table's columns.

    A CPU takes those in use, a block at a time. A GPU takes all at once, because a loop of unknown
    length would make the host wait for it.
    """

    def in_blocks() -> Any:
        count = -(-scene.used // block)
        return lax.fori_loop(0, count, lambda i, so_far: join(i * block, block, so_far), none)

    return lax.platform_dependent(cpu=in_blocks, default=lambda: join(0, CAPACITY, none))


def _distances(
    scene: Scene, first: Any, size: int, points: Array, times: Array, refine: int
) -> Array:
    solids = lax.dynamic_slice_in_dim(scene.table, first, size, axis=1)
    return distances.distance(jnp, solids[..., None], points.T, scene.age + times, refine)


def _nearest(scene: Scene, path: Array, times: Array, rows: int) -> tuple[Array, Array]:
    """For each node, the distances to its nearest obstacles and their columns, nearest first."""

    def merge(first: Any, size: int, best: tuple[Array, Array]) -> tuple[Array, Array]:
        gaps = jnp.concatenate([best[0], _distances(scene, first, size, path, times, 0).T], axis=1)
        columns = jnp.concatenate(
            [best[1], first + jnp.tile(jnp.arange(size), (len(path), 1))], axis=1
        )

        # Not `lax.top_k`, which is a library call.
        def take(gaps: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
            least = jnp.arange(rows + size) == gaps.argmin(axis=1)[:, None]
            return jnp.where(least, jnp.inf, gaps), (
                gaps.min(axis=1),
                (least * columns).sum(axis=1),
            )

        gaps, columns = lanes.scan(take, gaps, length=rows)[1]
        return gaps.T, columns.T

    shape = (len(path), rows)
    none = jnp.full(shape, distances.FAR), jnp.full(shape, CAPACITY - 1)
    return _over_solids(scene, _BLOCK, merge, none)


def _sidestep(normal: Array, solids: Array) -> Array:
    """Tilt the planes ahead of moving obstacles, so that the plan steps aside and does not flee."""
    velocity = solids[distances.VELOCITY]
    speed = jnp.linalg.norm(velocity, axis=0)
    heading = velocity / (speed + 1e-6)
    ahead = distances.dot(normal, heading)
    # Dead ahead there is no side to prefer, so lean to a level one.
    level = jnp.stack([-heading[1] + 0.1 * heading[2], heading[0], jnp.zeros_like(speed)])
    aside = normal - ahead * heading
    aside = aside.at[2].max(0.2 * aside[2])  # the ground may be near: rather not dive
    side = distances.unit(
        jnp, aside + jnp.where(distances.dot(aside, level) < -0.05, -0.1, 0.1) * level
    )
    tilt = SIDESTEP * jnp.maximum(ahead, 0) * jnp.clip(2 * speed - 0.4, 0, 1)
    return jnp.stack(distances.unit(jnp, normal + tilt * jnp.stack(side)))
