"""A* on a lattice about the start, whose nodes are made as the search comes to them.

A node near an obstacle moves, within its cell, to where there is most room. So a lattice much
coarser than a doorway's slack still has a node in the middle of that doorway.
"""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from ucenter_ros.world.kernels import (
    Point,
    apart,
    as_point,
    helper,
    index,
    kernel,
    put_row,
    row_of,
    shifted,
)
from ucenter_ros.world.search.space import SNUG, Space, gaps, leg_cost, needed, toll

GIVE = 0.02  # m by which a leg between two nodes may graze the margin
_GREED = 1.5  # the heuristic's weight; smoothing wins back most of what that gives away
_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_NEIGHBOURS = np.array([move for move in np.ndindex(3, 3, 3) if move != (1, 1, 1)]) - 1
# By sight there are also gentle climbs and descents, which stay in a lidar's view.
_RAMPS = _NEIGHBOURS[_NEIGHBOURS[:, :2].any(axis=1) & (_NEIGHBOURS[:, 2] != 0)] * (2, 2, 1)
_MOVES = {False: _NEIGHBOURS, True: np.vstack([_NEIGHBOURS, _RAMPS])}
_PASSAGE, _SURFACE, _COST = 3, 4, 5  # a node's columns, after its position
_PARENT, _CLOSED = 3, 4  # and after its cell


class Ending(Enum):
    """Why a search ended."""

    ARRIVED = 0
    SHUT_IN = 1  # every node within reach was tried
    GAVE_UP = 2


class Found(NamedTuple):
    """The way (n, 3) from the start to the goal, or else to the nearest node."""

    points: np.ndarray
    ending: Ending
    nodes: int


class _Graph(NamedTuple):
    values: np.ndarray  # (budget, 6)
    links: np.ndarray  # (budget, 5)
    table: np.ndarray  # a hash table of nodes, by their cells; -1 is empty
    ranks: np.ndarray  # a binary heap, in which a node may stand more than once
    queue: np.ndarray


def search(
    space: Space, goal: np.ndarray, bounds: np.ndarray, spacing: float, budget: int, enough: float
) -> Found:
    """Search within `bounds` (2, 3), making at most `budget` nodes.

    A way that has come within `enough` of the goal is taken to go straight on from there.
    """
    graph = _Graph(
        np.empty((budget, 6)), np.empty((budget, 5), np.int64),
        np.full(2 << budget.bit_length(), -1, np.int32), np.empty(4 * budget),
        np.empty(4 * budget, np.int64),
    )  # fmt: skip
    low, high, moves = as_point(bounds[0]), as_point(bounds[1]), _MOVES[space.by_sight]
    node, code, count = _search(
        space, as_point(goal), low, high, float(spacing), float(enough), moves, graph
    )
    way = [node]
    while way[-1]:
        way.append(graph.links[way[-1], _PARENT])
    points, ending = graph.values[way[::-1], :3], Ending(code)
    return Found(np.vstack([points, goal]) if ending is Ending.ARRIVED else points, ending, count)


@kernel
def _search(
    space: Space, goal: Point, low: Point, high: Point, spacing: float, enough: float,
    moves: np.ndarray, graph: _Graph,
) -> tuple[int, int, int]:  # fmt: skip
    """The last node, the `Ending`'s value, and the number of nodes."""
    values, links, start = graph.values, graph.links, space.departure.start
    count = waiting = index(1)
    nearest, least = index(0), math.inf
    put_row(values, nearest, start)
    values[0, _PASSAGE], values[0, _SURFACE] = gaps(space, start)
    values[0, _COST] = graph.ranks[0] = graph.queue[0] = 0
    links[0] = 0
    while waiting:
        node = _pop(graph, waiting)
        waiting -= 1
        if links[node, _CLOSED]:
            continue
        links[node, _CLOSED] = 1
        here = row_of(values, node)
        left = apart(here, goal)
        level = not space.by_sight or abs(goal[2] - here[2]) < 0.6 * spacing
        near = left < (2.0 if level else 0.9) * spacing  # the last leg too must stay in view
        if left < enough or (near and leg_cost(space, here, goal, GIVE) < math.inf):
            return node, 0, count
        rating = left + 0.01 * values[node, _COST]
        if rating < least and values[node, _SURFACE] >= space.margin:
            nearest, least = node, rating
        if count + len(moves) > len(values) or waiting + len(moves) > len(graph.queue):
            return nearest, 2, count
        for move in range(len(moves)):
            i, j, k = row_of(links, node)
            cell = i + moves[move, 0], j + moves[move, 1], k + moves[move, 2]
            slot = _slot(graph, cell)
            if graph.table[slot] < 0:
                centre = shifted(start, (float(cell[0]), float(cell[1]), float(cell[2])), spacing)
                if apart(centre, _clipped(centre, low, high)) > spacing / 2:
                    continue
                place, passage, surface = _roomiest(space, centre, low, high, spacing)
                put_row(values, count, place)
                values[count, _PASSAGE], values[count, _SURFACE] = passage, surface
                values[count, _COST] = math.inf
                put_row(links, count, cell)
                links[count, _CLOSED] = passage < needed(space, place)
                graph.table[slot] = count
                count += 1
            other = index(graph.table[slot])
            if links[other, _CLOSED]:
                continue
            cost = _cost_through(space, values, node, other)
            if cost < values[other, _COST]:
                values[other, _COST], links[other, _PARENT] = cost, node
                _push(graph, waiting, cost + _GREED * apart(row_of(values, other), goal), other)
                waiting += 1
    return nearest, 1, count


@helper
def _cost_through(space: Space, values: np.ndarray, node: int, other: int) -> float:
    """Of coming to `other` by way of `node`. The leg is traced only if it may be the best."""
    here, there = row_of(values, node), row_of(values, other)
    length, spent = apart(here, there), values[node, _COST]
    if spent + length >= values[other, _COST]:
        return math.inf
    cost = spent + toll(space, here, there, (values[node, _SURFACE] + values[other, _SURFACE]) / 2)
    # No point of the leg is nearer than this to an obstacle that is so far from both ends.
    narrowest = min(values[node, _PASSAGE], values[other, _PASSAGE])
    sure = narrowest > 0 and narrowest * narrowest - length * length / 4 >= space.margin**2
    if sure or cost >= values[other, _COST]:
        return cost
    return spent + leg_cost(space, here, there, GIVE)


@helper
def _clipped(point: Point, low: Point, high: Point) -> Point:
    x, y, z = point
    return (
        min(max(x, low[0]), high[0]), min(max(y, low[1]), high[1]), min(max(z, low[2]), high[2])
    )  # fmt: skip


@helper
def _roomiest(
    space: Space, centre: Point, low: Point, high: Point, spacing: float
) -> tuple[Point, float, float]:
    """A place in a cell that is clear of the margin, if a short climb finds one, and its gaps."""
    place = _clipped(centre, low, high)
    passage, surface = gaps(space, place)
    step = spacing / 3
    for _ in range(3):
        if not space.margin - 3 * step < passage < space.margin + 1.5 * SNUG:
            break
        for axis in _AXES:
            for sign in (1.0, -1.0):
                tried = _clipped(shifted(place, axis, sign * step), low, high)
                wider, clearer = gaps(space, tried)
                if wider > passage + 0.2 * step:
                    place, passage, surface = tried, wider, clearer
                    break
        step /= 2
    return place, passage, surface


@helper
def _slot(graph: _Graph, cell: tuple[int, int, int]) -> int:
    """Where the table has the cell's node, or has room for it."""
    mask = len(graph.table) - 1
    slot = (cell[0] * 73856093 + cell[1] * 19349663 + cell[2] * 83492791) & mask
    while graph.table[slot] >= 0 and row_of(graph.links, index(graph.table[slot])) != cell:
        slot = (slot + 1) & mask
    return slot


@helper
def _push(graph: _Graph, size: int, rank: float, node: int) -> None:
    ranks, queue, place = graph.ranks, graph.queue, size
    while place and ranks[(place - 1) // 2] > rank:
        above = (place - 1) // 2
        ranks[place], queue[place] = ranks[above], queue[above]
        place = above
    ranks[place], queue[place] = rank, node


@helper
def _pop(graph: _Graph, size: int) -> int:
    ranks, queue, last = graph.ranks, graph.queue, size - 1
    first, place = queue[0], 0
    while 2 * place + 1 < last:
        below = 2 * place + 1
        if below + 1 < last and ranks[below + 1] < ranks[below]:
            below += 1
        if ranks[below] >= ranks[last]:
            break
        ranks[place], queue[place] = ranks[below], queue[below]
        place = below
    ranks[place], queue[place] = ranks[last], queue[last]
    return first
