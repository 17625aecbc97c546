"""The package's own consistency: the direction of imports, its extras and its version."""

import ast
import graphlib
import importlib
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import ucenter_ros

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "ucenter_ros").rglob("*.py"))
LEVELS = (
    ("runtime", "parameters"),
    ("solver",),
    ("models",),
    ("world", "estimation"),
    ("mpc",),
    ("control", "planning"),
    ("sim", "replay", "autopilot"),
    ("nodes", "cli"),
)
LEVEL = {part: level for level, parts in enumerate(LEVELS) for part in parts}
# The files beside the rooms are helpers, which lie lowest.
LEVEL |= {path.stem: 0 for path in (ROOT / "ucenter_ros").glob("*.py")}
ROOMS = sorted(path.parent.name for path in (ROOT / "ucenter_ros").glob("*/__init__.py"))
ROS = re.compile(r"rclpy|rcl_interfaces|tf2_ros|ucenter_interfaces|\w+_msgs|builtin_interfaces")


def part_of(path):
    return path.relative_to(ROOT / "ucenter_ros").parts[0].removesuffix(".py")


def imports(path):
    """Every name that a file imports, split at its dots, at any depth of nesting."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_run_one_way():
    edges = {
        (path, name[1])
        for path in SOURCES
        for name in imports(path)
        if name[0] == "ucenter_ros" and name[1] != "__version__"
    }
    assert any(target == "solver" for _, target in edges)
    assert [(path, to) for path, to in edges if LEVEL[to] > LEVEL[part_of(path)]] == []


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def test_no_import_runs_in_a_circle():
    modules = {module_of(path) for path in SOURCES}

    def home(name):
        return ".".join(name) if ".".join(name) in modules else ".".join(name[:-1])

    graph = {module_of(path): set(map(home, imports(path))) & modules for path in SOURCES}
    assert "ucenter_ros.mpc.robust" in graph["ucenter_ros.control.pilot"]
    graphlib.TopologicalSorter(graph).prepare()  # raises, and names the circle


def test_no_folder_but_the_solver_is_crowded():
    files = [p for top in ("ucenter_ros", "test", "benchmarks") for p in (ROOT / top).rglob("*.py")]
    sizes = Counter(path.parent for path in files)
    assert {folder.name for folder, size in sizes.items() if size > 20} <= {"solver"}


@pytest.mark.parametrize("room", ROOMS)
def test_each_room_says_its_job_and_names_its_face(room):
    module = importlib.import_module(f"ucenter_ros.{room}")
    assert module.__doc__
    if room not in ("nodes", "cli"):  # whose faces are executables
        assert module.__all__ and all(hasattr(module, name) for name in module.__all__)


def test_only_the_nodes_import_ros():
    users = {part_of(p) for p in SOURCES if any(ROS.fullmatch(name[0]) for name in imports(p))}
    assert users == {"nodes"}


def test_every_extra_that_a_message_names_exists():
    text = "".join(path.read_text() for path in SOURCES)
    named = set(re.findall(r'require\([^()]*, "([\w-]+)"\)', text))
    offered = set(re.findall(r'^ {8}"([\w-]+)": ', (ROOT / "setup.py").read_text(), re.MULTILINE))
    assert {"ros", "plot"} <= named <= offered


@pytest.mark.parametrize("file", ["setup.py", "package.xml", "interfaces/package.xml"])
def test_one_version(file):
    found = re.search(r'(?:version="|<version>)(\d+\.\d+\.\d+)', (ROOT / file).read_text())
    assert found[1] == ucenter_ros.__version__


def test_a_node_without_ros_says_what_to_install():
    program = (
        "import sys; sys.modules['rclpy'] = None\n"
        "from ucenter_ros.cli.executables import mpc; sys.exit(mpc())"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 2
    assert "[ros]" in done.stderr and "Traceback" not in done.stderr


def test_package_xml_has_what_the_nodes_and_launch_files_use():
    files = [*SOURCES, *(ROOT / "launch").glob("*.py")]
    used = {name[0] for path in files for name in imports(path) if ROS.fullmatch(name[0])}
    used |= {"tf2_msgs", "ros2bag", "rosbag2_storage_default_plugins"}
    declared = re.findall("<exec_depend>(.*)</", (ROOT / "package.xml").read_text())
    assert used <= set(declared)
