"""Forests and floor plans, drawn from a seed. The ground is at z = 0."""

import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.world import poses
from ucenter_ros.world.solids import BOX, CYLINDER, Obstacles

_FLIGHT_HEIGHT, _WIDTH = 1.5, 34.0  # m; the second is a forest's
_TRUNKS, _TREE_HEIGHT, _GLADE = (0.1, 0.3), 12.0, 1.2  # m: radii, height, and free about the ends
_ROOMS, _ROOM_SIDES = (4, 3), (3.0, 5.5)  # how many each way, and m
_DOOR, _WALL, _CEILING = 1.1, 0.15, 2.8  # m


class Scene(NamedTuple):
    """Solids, and two places between which there is a way."""

    obstacles: Obstacles
    start: np.ndarray
    goal: np.ndarray


def forest(seed: int, density: float = 0.15, across: float = 34.0) -> Scene:
    """Trunks, `density` to the square metre, to be crossed along x."""
    rng = np.random.default_rng([seed, 13])
    half = np.array([across, _WIDTH]) / 2
    places = rng.uniform(-half, half, (round(density * across * _WIDTH), 2))
    ends = np.column_stack([(-across / 2, across / 2), rng.uniform(-4, 4, 2), [_FLIGHT_HEIGHT] * 2])
    places = places[np.linalg.norm(places[:, None] - ends[:, :2], axis=2).min(axis=1) > _GLADE]
    radius, half_height = rng.uniform(*_TRUNKS, len(places)), np.full(len(places), _TREE_HEIGHT / 2)
    centres = np.column_stack([places, half_height])
    halves = np.column_stack([radius, radius, half_height])
    return Scene(_upright(CYLINDER, centres, halves, np.eye(3)), *ends)


def floor_plan(seed: int) -> Scene:
    """Rooms under a ceiling, at any angle to the axes, to be crossed from corner to corner.

    Just one way leads from any room to any other, so every other door is to a dead end.
    """
    rng = np.random.default_rng([seed, 14])
    lines = [np.append(0, rng.uniform(*_ROOM_SIDES, count).cumsum()) for count in _ROOMS]
    doors = _spanning_tree(rng)
    boxes: list[tuple[tuple[float, ...], ...]]
    boxes = [((0, 0, _CEILING), (lines[0][-1], lines[1][-1], _CEILING + _WALL))]
    for across, along in ((0, 1), (1, 0)):
        for i, line in enumerate(lines[across]):
            edges = [-_WALL / 2, lines[along][-1] + _WALL / 2]
            for j in range(_ROOMS[along]):
                pair = ((i - 1, j), (i, j)) if across == 0 else ((j, i - 1), (j, i))
                if pair in doors:
                    jamb = rng.uniform(lines[along][j] + 0.3, lines[along][j + 1] - 0.3 - _DOOR)
                    edges += [jamb, jamb + _DOOR]
            for begin, end in np.sort(edges).reshape(-1, 2):
                low, high = [0.0, 0.0, 0.0], [0.0, 0.0, _CEILING]
                low[across], high[across] = line - _WALL / 2, line + _WALL / 2
                low[along], high[along] = begin, end
                boxes.append((tuple(low), tuple(high)))
    lows, highs = np.array(boxes).transpose(1, 0, 2)
    half_turn = rng.uniform(0, math.pi)
    rotation = poses.arrays(((0, 0, 0), (math.cos(half_turn), 0, 0, math.sin(half_turn))))[1]
    start = np.array([lines[0][:2].mean(), lines[1][:2].mean(), _FLIGHT_HEIGHT])
    goal = np.array([lines[0][-2:].mean(), lines[1][-2:].mean(), _FLIGHT_HEIGHT])
    walls = _upright(BOX, (lows + highs) / 2 @ rotation.T, (highs - lows) / 2, rotation)
    return Scene(walls, rotation @ start, rotation @ goal)


def _spanning_tree(rng: np.random.Generator) -> set[tuple[tuple[int, ...], ...]]:
    """Pairs of neighbouring rooms, the lower first, that join all rooms without a loop."""
    groups = {room: number for number, room in enumerate(np.ndindex(*_ROOMS))}
    pairs = [(a, b) for a in groups for b in groups if a < b and math.dist(a, b) == 1]
    doors: set[tuple[tuple[int, ...], ...]] = set()
    for index in rng.permutation(len(pairs)):
        kept, merged = (groups[room] for room in pairs[index])
        if kept != merged:
            doors.add(pairs[index])
            groups = {room: kept if group == merged else group for room, group in groups.items()}
    return doors


def _upright(
    shape: int, centres: np.ndarray, halves: np.ndarray, rotation: np.ndarray
) -> Obstacles:
    count = len(centres)
    rotations = np.tile(rotation, (count, 1, 1))
    return Obstacles(
        np.full(count, shape), centres, halves, rotations, np.zeros((count, 3)), np.zeros(count)
    )
