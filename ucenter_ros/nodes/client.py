"""A client of `ucenter_planner` that takes and returns NumPy arrays."""

import secrets
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from numpy.typing import ArrayLike
from rclpy.executors import SingleThreadedExecutor

from ucenter_ros.errors import InputError
from ucenter_ros.models.flight_limits import Limits
from ucenter_ros.models.quadrotor import Vehicle
from ucenter_ros.nodes.plan_batch import (
    LIMIT_FIELDS,
    SOLIDS,
    check_size,
    put_arrays,
    read_response,
    service_type,
)
from ucenter_ros.planning import fields
from ucenter_ros.planning.batch import find_model
from ucenter_ros.planning.controller_file import CONTROLLER, controller_values
from ucenter_ros.planning.plans import Plans


class PlannerClient:
    """Calls the planner and waits for the answer.

    It has a ROS context of its own, so it needs no `rclpy.init` and can be called from a callback.
    Give each thread its own client.
    """

    def __init__(self, planner: str = "/ucenter_planner", connect_timeout: float = 30.0) -> None:
        self._type = service_type()
        self._context = rclpy.Context()
        self._context.init(args=[])
        name = f"planner_client_{secrets.token_hex(4)}"
        self._node = rclpy.create_node(name, context=self._context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)
        self._client = self._node.create_client(self._type, f"{planner}/plan_batch")
        if not self._client.wait_for_service(connect_timeout):
            self.close()
            raise TimeoutError(f"{planner}/plan_batch did not appear in {connect_timeout:g} s")

    def __enter__(self) -> "PlannerClient":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        if self._context.ok():
            self._executor.shutdown()
            self._node.destroy_node()
            self._context.shutdown()

    def plan(
        self,
        starts: ArrayLike,
        goals: ArrayLike = (),
        *,
        model: str = "quadrotor",
        spheres: ArrayLike = (),
        cylinders: ArrayLike = (),
        own_spheres: Iterable[ArrayLike] = (),
        own_cylinders: Iterable[ArrayLike] = (),
        margin: float = 0.0,
        horizon: int = 0,
        duration: float = 0.0,
        timeout: float | None = None,
        boxes: ArrayLike = (),
        own_boxes: Iterable[ArrayLike] = (),
        floor: ArrayLike = (),
        limits: Mapping[str, ArrayLike] | None = None,
        node_limits: bool = False,
        vehicle: Mapping[str, ArrayLike] | None = None,
        params: str | Path | None = None,
        node: str = CONTROLLER,
    ) -> Plans:
        """Plans from starts (B, 3) or (B, nx) to goals (B, 3). One start or goal serves all.

        Obstacles are rows [x, y, z, radius], and boxes [x, y, z, length, width, height, yaw]:
        (M, width) shared, or for `own_` one such array per problem. `floor`, and each entry of
        `limits` and `vehicle`, is as in a problem file, for all problems or one for each. `params`
        is a parameter file, whose controller `node` gives the entries that these leave out.

        Raises InputError if the request is refused, TimeoutError after `timeout` seconds, and
        ConnectionError if the planner goes away.
        """
        defaults = find_model(model)
        starts, goals = _table(starts, "starts", 3, defaults.states), _table(goals, "goals", 3)
        if model == "quadrotor":
            count = max(len(starts), len(goals))
            if not {len(starts), len(goals)} <= {1, count}:
                raise InputError(f"{len(starts)} starts do not go with {len(goals)} goals")
            starts, goals = (np.broadcast_to(a, (count, a.shape[1])) for a in (starts, goals))
        elif starts.shape[1] != defaults.states:
            raise InputError(f"starts: expected rows of {defaults.states}; got {starts.shape}")
        if horizon % 1:
            raise InputError(f"horizon is {horizon}; it must be a whole number")
        check_size(len(starts), horizon or defaults.horizon)

        request = self._type.Request(
            model=model,
            horizon=int(horizon),
            duration=float(duration),
            margin=float(margin),
            node_limits=bool(node_limits),
        )
        arrays: dict[str, Any] = {"starts": starts, "goals": goals}
        solids = (spheres, own_spheres), (cylinders, own_cylinders), (boxes, own_boxes)
        for (kind, (field, width)), (shared, own) in zip(SOLIDS.items(), solids, strict=True):
            tables = [_table(rows, f"own_{field}", width) for rows in own]
            arrays[field] = _table(shared, field, width)
            arrays[f"own_{field}"] = np.concatenate(tables) if tables else ()
            arrays[f"own_{kind}_counts"] = [len(table) for table in tables]
        flown = controller_values(params, node)
        limits = {**flown.get("limits", {}), **(limits or {})}
        for name, rows in _group(limits, "limits", Limits(), len(starts)).items():
            arrays[getattr(LIMIT_FIELDS, name)] = rows
        if vehicle := {**flown.get("vehicle", {}), **(vehicle or {})}:
            whole = _group(Vehicle()._asdict() | vehicle, "vehicle", Vehicle(), len(starts))
            arrays["vehicle"] = np.column_stack(list(whole.values()))
        if np.size(floor):
            arrays["floor"] = _each(floor, "floor", len(starts))
        put_arrays(request, **arrays)
        return read_response(self._call(request, timeout), model)

    def _call(self, request: Any, timeout: float | None) -> Any:
        deadline = time.monotonic() + (np.inf if timeout is None else timeout)
        future = self._client.call_async(request)
        try:
            while not future.done():
                if not self._client.service_is_ready():
                    raise ConnectionError("the planner went away before it answered")
                if (left := deadline - time.monotonic()) <= 0:
                    raise TimeoutError(f"the planner did not answer in {timeout:g} s")
                self._executor.spin_once(timeout_sec=min(left, 0.1))
        finally:
            future.cancel()
        return future.result()


def _group(given: Any, key: str, defaults: Any, count: int) -> dict[str, np.ndarray]:
    return {
        name: _each(value, f"{key}.{name}", count, *np.shape(getattr(defaults, name)))
        for name, value in fields.mapping(given, key, (), defaults._fields).items()
    }


def _each(values: ArrayLike, name: str, *shape: int) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(values, float), shape)
    except (TypeError, ValueError):
        one = f"{shape[1]} numbers" if shape[1:] else "a number"
        raise InputError(f"{name}: expected {one}, for all problems or for each") from None


def _table(values: ArrayLike, name: str, *widths: int) -> np.ndarray:
    try:
        table = np.atleast_2d(np.asarray(values, float))
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected rows of numbers, all of one length") from None
    if table.size == 0:
        return np.zeros((0, widths[0]))
    if table.ndim != 2 or table.shape[1] not in widths:
        raise InputError(
            f"{name}: expected rows of {' or '.join(map(str, widths))}; got shape {table.shape}"
        )
    return table
