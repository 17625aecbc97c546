"""What a release offered still works, and what it stored still opens.

Each folder here is one release: its modules, its calls, flags and parameters, and files that it
read or wrote. Plans and commands may improve, so the files must open whole, not give the same
numbers.
"""

import importlib
import inspect
import json
import lzma
import pkgutil
import shutil
from pathlib import Path

import numpy as np
import pytest

from ucenter_ros.cli.main import main
from ucenter_ros.control import Settings
from ucenter_ros.parameters.declare import declarations

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "release"))


@pytest.fixture
def surface(release):
    return json.loads((release / "surface.json").read_text())


def ucenter(*arguments):
    return main(list(map(str, arguments)))


def test_every_module_is_still_imported_by_its_old_name(release):
    modules = (release / "modules.txt").read_text().split()
    assert "ucenter_ros.control.mpc" in modules
    for name in modules:
        assert importlib.import_module(name)


def test_a_moved_class_is_the_same_class():
    from ucenter_ros.control.mpc import RobustMPC as old

    from ucenter_ros.mpc import RobustMPC

    assert old is RobustMPC
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("ucenter_ros.control.never_was")


def test_every_call_still_binds(surface):
    for place, arguments in surface["calls"].items():
        thing = pkgutil.resolve_name(f"ucenter_ros.{place}")
        if not arguments:
            continue
        signature = inspect.signature(thing)
        by_position = [name for name, positional, _ in arguments if positional]
        assert list(signature.parameters)[: len(by_position)] == by_position, place
        assert {name for name, _, _ in arguments} <= set(signature.parameters), place
        required = [(name, positional) for name, positional, needed in arguments if needed]
        signature.bind(
            *[name for name, positional in required if positional],
            **{name: None for name, positional in required if not positional},
        )


def test_every_flag_and_parameter_is_still_there(surface, capsys):
    assert set(surface["parameters"]) <= set(declarations(Settings))
    for command, flags in surface["flags"].items():
        with pytest.raises(SystemExit):
            ucenter(command, "--help")
        text = capsys.readouterr().out
        assert [flag for flag in flags if flag not in text] == []


def test_its_problem_file_gives_plans_with_the_same_arrays(release):
    assert ucenter("plan", release / "flights.yaml", "--out", release / "new.npz") == 0
    old, new = np.load(release / "plans.npz"), np.load(release / "new.npz")
    for key in old:
        if key.endswith("_names"):  # a legend may grow, but each code keeps its meaning
            assert list(new[key][: len(old[key])]) == list(old[key])
        else:
            assert new[key].shape == old[key].shape


def test_its_data_set_is_extended_as_it_is(release):
    shard = release / "dataset/shard-00000.npz"
    before = shard.read_bytes()
    recipe = ("quadrotor", "--seed", 1, "--shard-size", 8)
    assert ucenter("generate", *recipe, "--count", 16, "--out", shard.parent) == 0
    assert shard.read_bytes() == before
    assert shard.with_name("shard-00001.npz").exists()


def test_its_bag_parameter_file_and_baseline_replay_whole(release):
    shutil.unpack_archive(release / "bag.tar.xz", release)
    old = lzma.decompress((release / "commands.csv.xz").read_bytes()).decode()
    (release / "old.csv").write_text(old)
    code = ucenter(
        *("replay", release / "bag", "--params", release / "ucenter_mpc.yaml"),
        *("--baseline", release / "old.csv", "--out", release / "new.csv"),
    )
    assert code in (0, 1)  # 1: the commands differ
    old_rows, new_rows = old.splitlines(), (release / "new.csv").read_text().splitlines()
    assert len(new_rows) == len(old_rows) and new_rows[0].startswith(old_rows[0])
