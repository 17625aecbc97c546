"""Numba's kernels come back from the cache, unless it is damaged."""

import pytest

from ucenter_ros.world import kernels


def twice(number):
    return 2 * number


def loads():
    fresh = kernels.kernel(twice)
    assert fresh(21) == 42
    return bool(fresh.stats.cache_hits)


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_damaged_file_is_replaced(tmp_path, monkeypatch, files):
    monkeypatch.setattr(kernels, "_FOLDER", tmp_path)
    assert not loads() and loads()
    (path,) = tmp_path.rglob(files)
    data = path.read_bytes()
    for damaged in (data[: len(data) // 2], data[:200] + bytes(200) + data[400:]):
        path.write_bytes(damaged)
        assert not loads() and loads()
