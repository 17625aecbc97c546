import errno
import hashlib
import ipaddress
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import judge
import numpy as np
import psutil
import pytest
from ray_support import ray_cluster

from ucenter_ros.planning.dataset import DataSet, Recipe, open_dataset

RECIPE = ["quadrotor", "--seed", "4", "--shard-size", "16", "--min-success", "0.9"]
PROGRAM = [sys.executable, "-m", "ucenter_ros.cli.main", "generate"]
COMMAND = [*PROGRAM, *RECIPE]


def files(folder):
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.iterdir()}


@pytest.fixture
def generate(ucenter, tmp_path):
    def run(name, count, *options):
        return ucenter("generate", *RECIPE, "--count", count, "--out", tmp_path / name, *options)

    return run


@pytest.fixture
def plain(generate, tmp_path):
    assert generate("plain", 70)[0] == 0
    return tmp_path / "plain"


def test_the_manifest_describes_shards_that_pass_the_judge(plain):
    manifest = json.loads((plain / "manifest.json").read_text())
    assert manifest["complete"] and manifest["format_version"] == 1
    assert [entry["count"] for entry in manifest["shards"]] == [16, 16, 16, 16, 6]
    solved = 0
    for entry in manifest["shards"]:
        assert entry["sha256"] == files(plain)[entry["file"]]
        shard = np.load(plain / entry["file"])
        assert shard["index"][0] == entry["first"]
        cases = [
            {
                "start": start,
                "goal": goal,
                "obstacles": [
                    {"shape": "sphere", "center": s[:3], "radius": s[3]} for s in spheres
                ],
            }
            for start, goal, spheres in zip(
                shard["start"], shard["goal"], shard["spheres"], strict=True
            )
        ]
        problems = {"model": "quadrotor", "horizon": 40, "duration": 6.0, "cases": cases}
        assert judge.score(problems, shard["x"], shard["u"], shard["success"])["false_success"] == 0
        solved += shard["success"].sum()
    assert manifest["summary"]["statuses"]["solved"] == solved >= 68


def test_a_killed_run_resumes_to_the_same_data_set(generate, tmp_path):
    folder = tmp_path / "killed"
    with subprocess.Popen([*COMMAND, "--count", "320", "--out", folder, "--workers", "1"]) as run:
        while not (folder / "shard-00002.npz").exists():
            assert run.poll() is None
            time.sleep(0.005)
        run.kill()
    assert not json.loads((folder / "manifest.json").read_text())["complete"]
    first = (folder / "shard-00000.npz").stat()
    assert "resuming" in generate("killed", 320)[1]
    assert (folder / "shard-00000.npz").stat().st_mtime_ns == first.st_mtime_ns
    generate("plain", 320)
    assert files(folder) == files(tmp_path / "plain")


def test_damaged_shards_are_made_again_and_a_data_set_can_grow(generate, plain, tmp_path):
    generate("grown", 52)
    flipped, cut, other = (tmp_path / "grown" / f"shard-0000{n}.npz" for n in range(3))
    shutil.copy(flipped, other)
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    cut.write_bytes(cut.read_bytes()[:-100])
    assert generate("grown", 70)[1].count("damaged or short") == 4
    assert files(tmp_path / "grown") == files(plain)


def without_fingerprint(path):
    arrays = dict(np.load(path))
    del arrays["recipe"]
    np.savez(path, **arrays)


@pytest.mark.parametrize("listed", [True, False], ids=["finished", "killed"])
@pytest.mark.parametrize("released", [False, True], ids=["", "without fingerprints"])
def test_a_namesake_from_another_set_is_made_again(generate, tmp_path, listed, released):
    generate("other", 20, "--duration", 7)
    generate("set", 20)
    before, manifest = files(tmp_path / "set"), tmp_path / "set/manifest.json"
    shard = shutil.copy(tmp_path / "other/shard-00000.npz", tmp_path / "set")
    if released:
        without_fingerprint(shard)
    if not listed:
        manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"shards": []}))
    assert "shard-00000.npz is damaged or short, or another set's" in generate("set", 20)[1]
    assert files(tmp_path / "set") == before


def test_a_shard_that_was_edited_fails_its_checksum(generate, plain):
    before, arrays = files(plain), dict(np.load(plain / "shard-00001.npz"))
    np.savez(plain / "shard-00001.npz", **arrays | {"u": 2 * arrays["u"]})
    assert generate("plain", 70)[1].count("making it again") == 1
    assert files(plain) == before


def test_an_interrupted_larger_count_can_be_taken_back(generate, plain, monkeypatch):
    def add(self, shard, content, add=DataSet.add):
        add(self, shard, content)
        if shard == 6:
            raise KeyboardInterrupt

    before = files(plain)
    with monkeypatch.context() as patch:
        patch.setattr(DataSet, "add", add)
        assert generate("plain", 7000)[0] == 130
    manifest, larger = json.loads((plain / "manifest.json").read_text()), files(plain)
    assert not manifest["complete"] and manifest["summary"]["plans"] == 112
    code, printed = generate("plain", 70)
    assert code == 0 and "moved 3 shards" in printed
    surplus = (plain / "surplus").rename(plain.parent / "surplus")
    assert files(plain) == before and len(files(surplus)) == 3
    surplus.rename(plain / "surplus")
    assert "resuming: 112 of 112" in generate("plain", 112)[1]
    assert files(plain) | {"manifest.json": ""} == larger | {"manifest.json": ""}


def test_a_full_disk_leaves_the_finished_shards(generate, plain, tmp_path, monkeypatch):
    def fsync(descriptor):
        if (tmp_path / "full" / "shard-00001.npz").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        code, printed = generate("full", 70)
    assert code == 2 and "shard-00002.npz: cannot write it: No space left" in printed
    assert sorted(files(tmp_path / "full"))[1:] == ["shard-00000.npz", "shard-00001.npz"]
    assert "resuming: 32 of 70" in generate("full", 70)[1]
    assert files(tmp_path / "full") == files(plain)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--seed", 5], "this data set has seed 4, not 5"),
        (["--count", 10], "this data set has count 20, not 10"),
        (["--count", 0], "count: 0 is outside 1 to"),
        (["--dispersion", "nan"], "dispersion: nan is outside 0 to 10"),
        (["--shard-size", 10**6], "shard size: 1000000 is outside 1 to 25000"),
        (["--ray", "nowhere"], "expected HOST:PORT"),
    ],
)
def test_bad_options_change_nothing(generate, tmp_path, options, message):
    generate("set", 20)
    before = files(tmp_path / "set")
    code, printed = generate("set", 20, *options)
    assert code == 2 and message in printed
    assert files(tmp_path / "set") == before


def test_a_folder_has_one_writer_and_no_strangers(generate, tmp_path):
    with open_dataset(tmp_path / "set", Recipe("mars", 1, 0, 1.0, 30, 5.0, "auto", 1)):
        assert "another run is writing to it" in generate("set", 20)[1]
    (tmp_path / "set" / "manifest.json").write_text('{"name": "something else"}')
    assert "not the manifest of a data set" in generate("set", 20)[1]


def test_an_absent_cluster_is_refused_at_once(generate):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        code, printed = generate("set", 20, "--ray", f"127.0.0.1:{ours.getsockname()[1]}")
    assert code == 2 and "no cluster there" in printed


def test_a_ray_without_tokens_starts_no_cluster(generate, monkeypatch):
    monkeypatch.setattr("ucenter_ros.planning.cluster._WITH_TOKENS", (99, 0))
    code, printed = generate("set", 20, "--ray", "local")
    assert code == 2 and "has no tokens" in printed


def test_ray_on_loopback_gives_the_same_data_set(plain, ucenter, tmp_path):
    own = [str(Path(__file__).parents[2] / "examples/pendulum_model.py"), "--count", "4", "--out"]
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with ray_cluster(port) as (address, head):
        command = [*COMMAND, "--count", "70", "--out", tmp_path / "ray", "--ray", address]
        done = subprocess.run(command, capture_output=True, text=True, timeout=600)
        hosts = set()
        for process in psutil.Process(head).children(recursive=True):
            try:
                connections = process.net_connections()
            except psutil.NoSuchProcess:
                continue
            hosts |= {end.ip for c in connections for end in (c.laddr, c.raddr) if end}
        # Last, since this cluster ends when its client leaves.
        command = [*PROGRAM, *own, tmp_path / "client", "--ray", f"ray://127.0.0.1:{port}"]
        client = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert client.returncode == 0, client.stderr
    ucenter("generate", *own, tmp_path / "own")
    assert files(tmp_path / "client") == files(tmp_path / "own")
    assert done.returncode == 0, done.stderr
    assert "Ray workers used: 2" in done.stdout
    assert files(tmp_path / "ray") == files(plain)
    assert hosts and all(ipaddress.ip_address(h.removeprefix("::ffff:")).is_loopback for h in hosts)
