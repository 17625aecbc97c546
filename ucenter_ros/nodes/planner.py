"""`ucenter_planner`: the lifecycle node that serves batches of plans, and single paths."""

import sys
import time
import traceback
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from nav_msgs.srv import GetPlan
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSProfile

from ucenter_ros import runtime
from ucenter_ros.control import messages
from ucenter_ros.errors import InputError
from ucenter_ros.models.flight_limits import Limits
from ucenter_ros.nodes import outbound, process
from ucenter_ros.nodes.managed import ManagedNode
from ucenter_ros.nodes.plan_batch import fill_response, read_request, service_type
from ucenter_ros.nodes.planner_scene import Scene, Unplaced
from ucenter_ros.nodes.planner_worker import Checkpoint, Worker, yield_cpu
from ucenter_ros.parameters.declare import updated
from ucenter_ros.planning.controller_file import flight_groups
from ucenter_ros.planning.planner import Planner, pinned_shapes
from ucenter_ros.planning.settings import PlannerSettings
from ucenter_ros.planning.single_path import flight_values, path_poses, plan_path

# Deep enough that a burst of requests is answered, if only with "busy", rather than dropped.
SERVICE_QOS = QoSProfile(depth=256)
FRAME_PATIENCE = 1.0  # s for which a path waits for a transform
LOGGED_FROM = 10_000  # problems in a batch that is long enough to announce


class PlannerNode(ManagedNode):
    """Its services exist in every state, so that a call at the wrong time gets an answer."""

    def __init__(self) -> None:
        batch_type = service_type()
        super().__init__("ucenter_planner")
        self.declare_group(PlannerSettings)
        self._held = ExitStack()
        options = {"qos_profile": SERVICE_QOS, "callback_group": ReentrantCallbackGroup()}
        self.create_service(batch_type, "~/plan_batch", self._on_batch, **options)
        self.create_service(GetPlan, "~/plan", self._on_path, **options)

    def work(self, values: dict[str, Any]) -> str:
        return runtime.BATCH

    def configure(self, values: dict[str, Any]) -> None:
        self.retune(values)
        solving, shapes = self._settings.planner, pinned_shapes(self._settings)
        yield_cpu(solving.niceness)
        self._planner = Planner(solving.method, solving.workers or None, solving.cache_size)
        self._held.callback(delattr, self, "_planner")
        for shape in shapes:
            self.get_logger().info(f"compiling {shape} for the {self.device.upper()}")
            self._planner.pin(shape)
        self._scene = self._held.enter_context(closing(Scene(self, self._settings.map)))

    def activate(self) -> None:
        # Again, because a parameter file shared with the controller may give real-time priority.
        yield_cpu(self._settings.planner.niceness)
        # One for each service, so that a path does not wait for a batch.
        self._batches = Worker(self, self._settings.planner.queue_size)
        self._paths = Worker(self, self._settings.planner.queue_size)

    def deactivate(self) -> None:
        self._batches.stop()
        self._paths.stop()

    def cleanup(self) -> None:
        self._held.close()

    def retune(self, values: dict[str, Any]) -> None:
        self._settings = updated(PlannerSettings(), values)

    async def _on_batch(self, request: Any, response: Any) -> Any:
        try:
            self._check_active()
            planner, limits = self._planner, Limits(**flight_groups(self._settings)["limits"])
            batch = read_request(request, **flight_values(self._settings), limits=limits)
            if new := [str(shape) for shape in batch.by_shape() if shape not in planner.shapes]:
                self.get_logger().info(f"compiling {', '.join(new)}; see planner.shapes")
            if len(batch) >= LOGGED_FROM:
                self.get_logger().info(f"taking {len(batch)} problems")

            def job(checkpoint: Checkpoint) -> Any:
                return fill_response(type(response)(), batch, planner.solve(batch, checkpoint))

            return await self._batches.run(job)
        except Exception as error:
            response.message = self._refuse("plan_batch", error)
            return response

    async def _on_path(self, request: Any, response: Any) -> Any:
        """GetPlan has no field for a reason: a failure is an empty path, and a line in the log."""
        try:
            self._check_active()
            response.plan = await self._path(request)
        except Exception as error:
            self._refuse("plan", error)
        return response

    async def _path(self, request: Any) -> Path:
        planner, settings, scene, worker = self._planner, self._settings, self._scene, self._paths
        deadline = time.monotonic() + FRAME_PATIENCE
        while True:
            try:
                start, goal = scene.ends(messages.goal(request.start), messages.goal(request.goal))
                world = scene.world(start.frame)
                break
            except Unplaced:
                if time.monotonic() > deadline:
                    raise
                await worker.run(lambda _: time.sleep(0.1))

        def job(checkpoint: Checkpoint) -> Any:
            middle = np.nan_to_num((start.position + goal.position) / 2).clip(-1e8, 1e8)
            terrain = world.terrain(middle, settings.obstacles.margin)
            ends = start, goal.position, request.tolerance
            return plan_path(planner, settings, world.solids, *ends, checkpoint, terrain)

        x, dt = await worker.run(job)
        now = self.get_clock().now().nanoseconds
        departure = max(now, messages.nanoseconds(request.start.header.stamp))
        path = outbound.put_header(Path(), now, start.frame)
        for k, pose in enumerate(path_poses(x, goal.yaw)):
            stamped = outbound.put_header(
                PoseStamped(), departure + round(k * dt * 1e9), start.frame
            )
            outbound.put_xyz(stamped.pose.position, pose[:3])
            outbound.put_wxyz(stamped.pose.orientation, pose[3:])
            path.poses.append(stamped)
        return path

    def _check_active(self) -> None:
        if not self.active:
            state = "inactive" if self.configured else "unconfigured"
            raise InputError(f"the planner is {state}; it serves only while it is active")

    def _refuse(self, service: str, error: Exception) -> str:
        """Log why a request gets no plan, and return that."""
        if isinstance(error, InputError):
            self.get_logger().warning(f"{service}: {error}")
            return str(error)
        self.get_logger().error(f"{service} failed:\n{traceback.format_exc()}")
        return f"the planner failed: {type(error).__name__}: {error}"


def main() -> int:
    return process.run(PlannerNode)


if __name__ == "__main__":
    sys.exit(main())
