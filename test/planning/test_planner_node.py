import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import judge
import numpy as np
import pytest
from nav_msgs.srv import GetPlan
from planning_support import client_arguments
from visualization_msgs.msg import Marker, MarkerArray

from ucenter_ros.control import messages
from ucenter_ros.errors import InputError
from ucenter_ros.nodes.client import PlannerClient
from ucenter_ros.nodes.demo.harness import harness
from ucenter_ros.nodes.outbound import put_xyz
from ucenter_ros.nodes.plan_batch import put_arrays, service_type
from ucenter_ros.planning.problem_file import parse_problems
from ucenter_ros.solver import Status

PlanBatch = service_type()
BATCH = "ucenter_planner/plan_batch"
SMALL = {"starts": [0, 0, 2], "goals": [5, 5, 2]}
LONG = {"starts": [0, 0, 2] * 20_000, "goals": [5, 5, 2] * 20_000, "spheres": [2, 2, 2, 1]}


def request(**fields):
    message = PlanBatch.Request(**{k: v for k, v in fields.items() if not isinstance(v, list)})
    put_arrays(message, **{k: v for k, v in fields.items() if isinstance(v, list)})
    return message


@pytest.fixture(scope="module")
def ros(tmp_path_factory):
    with harness(tmp_path_factory.mktemp("planner")) as node:
        yield node


@pytest.fixture(scope="module")
def node(ros):
    """An active planner, whose JAX logs every compilation."""
    parameters = {"planner.niceness": 1, "planner.queue_size": 4, "plan.obstacles": 3}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_LOG_COMPILES", "1")
        remote = ros.start("planner", parameters | {"planner.shapes": "quadrotor/0"})
    assert "unconfigured" in ros.call(PlanBatch, BATCH, request(**SMALL)).message
    assert not remote.transition("configure")
    ros.wait(lambda: "planner.shapes: horizon: 0 is outside" in remote.log)
    assert remote.set("planner.shapes", "quadrotor/40/3, mars/30").successful
    assert remote.transition("configure") and remote.transition("activate")
    return remote


@pytest.fixture(scope="module")
def name(ros, node):
    return f"{ros.get_namespace()}/ucenter_planner"


@pytest.fixture(scope="module")
def client(name):
    with PlannerClient(name, connect_timeout=180) as client:
        yield client


@pytest.mark.parametrize("model", ["quadrotor", "mars"])
def test_the_service_answers_as_the_file_does(client, planner, model):
    problems = judge.make(model, 20, 2)
    served = client.plan(**client_arguments(problems))
    for name, values in planner.solve(parse_problems(problems)).arrays().items():
        np.testing.assert_array_equal(served.arrays()[name], values)
    assert judge.score(problems, served.x, served.u)["strict"] == 1


def test_limits_boxes_and_a_controllers_vehicle_answer_as_in_a_file(client, planner):
    heavy = str(Path(__file__).parents[2] / "config/vehicles/heavy_3kg.yaml")
    wall = {"shape": "box", "center": [4, 0, 0], "size": [1, 9, 3], "yaw": 0.2}
    case = {"start": [0, 0, 1], "goal": [8, 0, 1]}
    cases = [case | {"obstacles": [wall]}, case | {"floor": 2}, case]
    shared = {"model": "quadrotor", "vehicle": heavy, "limits": heavy, "floor": 0.5}
    filed = planner.solve(parse_problems(shared | {"cases": cases}))
    own = [[4, 0, 0, 1, 9, 3, 0.2], [], []]
    served = client.plan(
        [[0, 0, 1]] * 3, [8, 0, 1], own_boxes=own, floor=[0.5, 2, 0.5], params=heavy
    )
    assert served.success.tolist() == [True, False, True]
    assert served.reasons == {1: "the start is below the floor"}
    np.testing.assert_array_equal(served.x, filed.x)


def test_the_nodes_limits_hold_only_on_request(client):
    free = client.plan([0, 0, 1], [50, 0, 1])
    assert free.success.all() and "below the ground" in free.warnings[0]
    assert "limits.speed" in client.plan([0, 0, 1], [50, 0, 1], node_limits=True).reasons[0]
    faster = client.plan([0, 0, 1], [30, 0, 1], node_limits=True, limits={"speed": 7}, floor=0.5)
    assert faster.success.all() and not faster.warnings
    assert np.linalg.norm(faster.x[0, :, 3:6], axis=1).max() == pytest.approx(7, abs=0.05)


def test_the_service_names_every_status():
    assert all(getattr(PlanBatch.Response, status.name) == status for status in Status)


def test_no_batch_size_compiles(node, client):
    before = node.log.count("Compiling")
    for count in (1, 7, 100, 1000):
        assert client.plan([[0, 0, 2]] * count, [1, 0, 2]).success.sum() == count
    assert node.log.count("Compiling") == before > 0


def test_four_clients_each_get_their_own_answer(name):
    def ask(number):
        with PlannerClient(name, connect_timeout=180) as own:
            return own.plan([[0, 0, 2]] * (10 + number), [number, 3, 2], timeout=180)

    with ThreadPoolExecutor(4) as threads:
        for number, plans in enumerate(threads.map(ask, range(4))):
            np.testing.assert_allclose(plans.x[:, -1, 0], [number] * (10 + number), atol=1e-3)


def test_a_bad_problem_fails_alone(client):
    goals = np.array([[5.0, 5, 2]] * 4)
    own = [[], [], [], [[3, 3, 2, -1]]]
    before = client.plan([-5, -5, 2], goals[:1], cylinders=[0, 0, 0, 1])
    goals[1], goals[2] = np.nan, [0, 0, 9]
    plans = client.plan([-5, -5, 2], goals, cylinders=[0, 0, 0, 1], own_spheres=own)
    invalid = Status.INVALID_INPUT
    assert plans.status.tolist() == [Status.SOLVED, invalid, Status.INFEASIBLE, invalid]
    assert plans.reasons[2] == "the goal is inside an obstacle"
    np.testing.assert_array_equal(plans.x[0], before.x[0])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "holds no problem"),
        (SMALL | {"model": "marz"}, "did you mean 'mars'"),
        (SMALL | {"model": "mars"}, "goals: a Mars problem has none"),
        (SMALL | {"starts": [0, 0]}, "starts: 2 numbers, but 1 goals need 3"),
        (SMALL | {"horizon": -4}, "horizon: -4 is outside"),
        (SMALL | {"duration": float("nan")}, "duration: nan is not"),
        (SMALL | {"spheres": [1, 2, 3]}, "spheres: 3 numbers is not a multiple of 4"),
        (SMALL | {"spheres": [1, 2, 3, 1] * 65}, "65 obstacles; the limit is 64"),
        (SMALL | {"own_sphere_counts": [2**32 - 1]}, "add up to 4294967295, not to the 0 given"),
        (SMALL | {"own_cylinder_counts": [0, 0]}, "2 counts for 1 problems"),
        (SMALL | {"boxes": [0] * 6}, "boxes: 6 numbers is not a multiple of 7"),
        (SMALL | {"boxes": [9, 9, 9, 1, 1, 1, 0] * 65}, "65 boxes; the limit is 64"),
        (SMALL | {"fence_min": [0, 0]}, "fence_min: 2 numbers; give none, 3 for all problems"),
        ({"model": "mars", "floor": [0]}, "floor: a Mars problem has none"),
        ({"goals": [0] * 60_003}, "20001 problems; the limit is 20000"),
    ],
)
def test_a_malformed_request_is_refused_with_the_reason(ros, node, fields, message):
    response = ros.call(PlanBatch, BATCH, request(**fields))
    assert not response.accepted and message in response.message and not response.x


def test_lifecycle_calls_and_refusals_do_not_wait_for_a_long_batch(ros, node, client):
    futures = [ros.send(PlanBatch, BATCH, request(**LONG))]
    ros.wait(lambda: "20000 problems" in node.log)
    futures += [ros.send(PlanBatch, BATCH, request(**SMALL)) for _ in range(3)]
    assert "busy: 4 requests" in ros.call(PlanBatch, BATCH, request(**SMALL)).message
    assert node.state() == "active" and not futures[0].done()
    assert node.transition("deactivate")
    ros.wait(lambda: all(future.done() for future in futures))
    assert all("deactivated" in future.result().message for future in futures)
    with pytest.raises(InputError, match="the planner is inactive"):
        client.plan(**SMALL)
    assert node.transition("activate")
    assert client.plan(**SMALL).success.all()


def test_a_client_that_leaves_harms_nobody(node, name, client):
    with PlannerClient(name, connect_timeout=180) as leaving, pytest.raises(TimeoutError):
        leaving.plan([[0, 0, 2]] * 2000, [5, 5, 2], timeout=0.001)
    assert client.plan(**SMALL).success.all() and node.state() == "active"


def test_every_thread_yields_to_the_controller(node):
    threads = os.listdir(f"/proc/{node.process.pid}/task")
    assert min(os.getpriority(os.PRIO_PROCESS, int(thread)) for thread in threads) >= 1


def test_a_path_goes_round_the_markers(ros, node):
    pillar = Marker(type=Marker.CYLINDER)
    pillar.header.frame_id = "map"
    put_xyz(pillar.scale, np.array([2.0, 2.0, 10.0]))
    publisher = ros.create_publisher(MarkerArray, "obstacles", 10)

    def path(goal, tolerance=0.0, frame="map"):
        ask = GetPlan.Request(tolerance=tolerance)
        ask.start.header.frame_id = ask.goal.header.frame_id = frame
        put_xyz(ask.start.pose.position, np.array([-5.0, 0, 2]))
        put_xyz(ask.goal.pose.position, np.array(goal, float))
        ask.goal.pose.orientation.z = 1.0
        return ros.call(GetPlan, "ucenter_planner/plan", ask).plan

    def heard():
        publisher.publish(MarkerArray(markers=[pillar]))
        return not path([0, 0, 2]).poses

    ros.wait(heard)
    times, positions, yaws, frame = messages.path(path([5, 0, 2], frame=""))[:4]
    assert frame == "map"
    np.testing.assert_allclose(yaws[[0, -1]], [0, np.pi / 2], atol=0.05)
    np.testing.assert_allclose(np.diff(times), 5 / 40, atol=1e-5)
    np.testing.assert_allclose(positions[[0, -1]], [[-5, 0, 2], [5, 0, 2]], atol=1e-3)
    assert 1.499 < np.linalg.norm(positions[:, :2], axis=1).min() < 1.7
    moved = messages.path(path([1, 0, 2], tolerance=1.0)).positions[-1]
    assert 1.5 <= np.linalg.norm(moved[:2]) < 1.7
    assert not path([np.nan, 0, 2]).poses
    assert not path([5, 0, 2], frame="elsewhere").poses
    ros.wait(lambda: "elsewhere" in node.log)


def test_the_example_runs(name):
    example = Path(__file__).parents[2] / "examples" / "plan_batch_client.py"
    done = subprocess.run([sys.executable, example, name], capture_output=True, text=True)
    assert "solved 200 of 200" in done.stdout, done.stdout + done.stderr


def test_the_client_takes_a_whole_float_and_names_other_slips(client):
    assert client.plan(**SMALL, horizon=40.0).success.all()
    with pytest.raises(InputError, match="whole number"):
        client.plan(**SMALL, horizon=40.5)
    with pytest.raises(InputError, match="starts: expected rows of numbers"):
        client.plan([[0, 0, 2], [0, 0]], [5, 5, 2])


def test_another_shape_compiles_on_demand_and_shutdown_is_clean(ros, node, client):
    """Ends the shared planner, so it must stay last."""
    before = node.log.count("Compiling")
    assert client.plan(**SMALL, spheres=[[9, 0, n, 0.5] for n in range(4)]).success.all()
    assert node.log.count("Compiling") > before
    assert node.transition("deactivate") and node.transition("cleanup")
    node.process.terminate()
    assert node.process.wait(180) == 0 and "Traceback" not in node.log
