"""A client of `ucenter_planner` that takes and returns NumPy arrays."""

import secrets
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
import rclpy
from numpy.typing import ArrayLike
from rclpy.executors import SingleThreadedExecutor

from ucenter_ros.errors import InputError
from ucenter_ros.nodes.plan_batch import check_size, put_arrays, read_response, service_type
from ucenter_ros.planning.batch import find_model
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
    ) -> Plans:
        """Plans from starts (B, 3) or (B, nx) to goals (B, 3). One start or goal serves all.

        Obstacles are rows [x, y, z, radius]: (M, 4) shared, or for `own_` one such array per
        problem. Raises InputError if the request is refused, TimeoutError after `timeout` seconds,
        and ConnectionError if the planner goes away.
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
        )
        arrays: dict[str, Any] = {"starts": starts, "goals": goals}
        for kind, shared, own in (
            ("sphere", spheres, own_spheres),
            ("cylinder", cylinders, own_cylinders),
        ):
            tables = [_table(rows, f"own_{kind}s", 4) for rows in own]
            arrays[f"{kind}s"] = _table(shared, f"{kind}s", 4)
            arrays[f"own_{kind}s"] = np.concatenate(tables) if tables else ()
            arrays[f"own_{kind}_counts"] = [len(table) for table in tables]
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
