import codecs
import errno
import json
import os

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ucenter_ros import files
from ucenter_ros.errors import InputError
from ucenter_ros.files import atomic_write, check_writable, read_document, read_text

TEXT = "name: Zürich\nmass: 1\n"


@pytest.fixture
def read(tmp_path):
    def run(content, suffix="yaml"):
        path = tmp_path / f"file.{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_document(path)

    return run


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (codecs.BOM_UTF32_BE, "utf-32-be"),
    ],
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, mark, encoding, ending):
    path = tmp_path / "file"
    path.write_bytes(mark + TEXT.replace("\n", ending).encode(encoding))
    assert read_text(path) == TEXT


def test_yaml_numbers_mean_what_they_look_like(read):
    values = read("[1e-3, 1E3, -.5, +2., 010, 09, 0x10, '1e3', 1.2.3]")
    assert values == [0.001, 1000.0, -0.5, 2.0, 10, 9, 16, "1e3", "1.2.3"]
    assert type(values[5]) is int


def test_a_merged_key_may_be_overridden(read):
    text = "a: [[&a {x: 1, y: 1}, &b {<<: *a, x: 2}]]\nb: {<<: [*b, *a], y: 3}"
    assert read(text) == {"a": [[{"x": 1, "y": 1}, {"x": 2, "y": 1}]], "b": {"x": 2, "y": 3}}


def test_merges_of_merges_stay_small(read):
    lines = [f"m{n + 1}: &m{n + 1} {{<<: [*m{n}, *m{n}]}}" for n in range(60)]
    assert read("\n".join(["m0: &m0 {x: 1}", *lines]))["m60"] == {"x": 1}


def doubling(first, line, count=40):
    return "\n".join([f"a0: &a0 {first}", *(line.format(n=n + 1, m=n) for n in range(count))])


MULTIPLIED = {
    "aliases stand for more": doubling("[1, 2]", "a{n}: &a{n} [*a{m}, *a{m}]"),
    "aliases stand for more than": doubling("x" * 10**5, "a{n}: &a{n} [*a{m}, *a{m}]", 13),
    "merges copy more": doubling("{k: 1}", "a{n}: &a{n} {{<<: *a{m}, k{n}: 1}}", 2500),
    "aliases are nested too deeply": doubling("[]", "a{n}: &a{n} [*a{m}]", 2000),
    "inside its own anchor": "a: &a [*a]",
}


@pytest.mark.parametrize("message", MULTIPLIED)
def test_what_aliases_or_merges_multiply_is_refused(read, message):
    with pytest.raises(InputError, match=message):
        read(MULTIPLIED[message])


def test_a_name_is_shown_on_one_line_in_any_encoding():
    name = os.fsdecode(b"Z\xfcrich\n\x1b[2J ") + "Zürich 飛行.yaml"
    assert files.printable(name) == r"Z\xfcrich\n\x1b[2J Zürich 飛行.yaml"


@pytest.mark.parametrize(
    ("suffix", "content", "message"),
    [
        ("json", " \n", "the file is empty"),
        ("json", '{"a": 1,\n "b": }', "line 2, column 7: not JSON"),
        (
            "json",
            '{"a": {"b": "}\\":"}, "b": 1,\n"a": 2}',
            "line 2, column 1: .* 'a' is given twice",
        ),
        ("json", "[" * 100_000, "nested too deeply"),
        ("yaml", "a: 1\nb: 2\na: 3", "line 3, column 1: .* 'a' is given twice"),
        ("yaml", "a:\n\tb: 1", r"line 2, column 1: not YAML: .*'\\t'"),
        ("yaml", "a:\xa01\nb: 2", "line 1 holds a no-break space"),
        ("yaml", "```yaml\na: 1\n```", "line 1, column 1: .* nothing may begin with '`'"),
        ("yaml", "a: 1\nb: \x1a", "line 2: .* control character 0x1a"),
        ("yaml", "a: !!python/name:math.pi", "line 1, column 4: not YAML"),
        ("yaml", "a: !!bool perhaps", "a value cannot be read"),
        ("yaml", "- " * 5000, "nested too deeply"),
        ("yaml", "a: 1\n# Zürich".encode("cp1252"), "line 2: not UTF-8 text; save the file as"),
        ("yaml", TEXT.encode("utf-16")[:-1], "not UTF-16-LE text"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_malformed_file_is_named_with_the_cause(read, suffix, content, message):
    with pytest.raises(InputError, match=f"file.{suffix}: .*{message}"):
        read(content, suffix)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.binary(max_size=12) | st.text('ab1.e:-[]{},"&*!<\n ', max_size=20))
def test_any_content_is_read_or_refused_by_name(read, content):
    for suffix in ("json", "yaml"):
        try:
            read(content, suffix)
        except InputError as error:
            assert f"file.{suffix}: " in str(error)


def test_what_is_missing_or_too_large_is_refused(read, tmp_path, monkeypatch):
    for path, cause in ((tmp_path / "none", "No such file"), (tmp_path, "Is a directory")):
        with pytest.raises(InputError, match=f"cannot read it: {cause}"):
            read_text(path)
    with open(tmp_path / "sparse", "wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 256 MiB"):
        read_text(tmp_path / "sparse")
    monkeypatch.setattr(files, "MAX_YAML_CHARACTERS", 10)
    assert read(json.dumps([0] * 10), "json") == [0] * 10
    with pytest.raises(InputError, match="for YAML; use a .json file"):
        read(json.dumps([0] * 10))


def test_a_file_is_replaced_only_at_the_end_and_keeps_its_mode_and_links(tmp_path):
    path, link = tmp_path / ("n" * 250), tmp_path / "link"
    path.write_bytes(b"old")
    path.chmod(0o600)
    link.symlink_to(path)
    with atomic_write(link) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new" and path.stat().st_mode & 0o777 == 0o600
    assert link.is_symlink() and sorted(tmp_path.iterdir()) == [link, path]


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)],
)
def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, failure, raised):
    path = tmp_path / "file"
    path.write_bytes(b"old")
    with pytest.raises(raised), atomic_write(path) as file:
        file.write(b"new")
        raise failure
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


def test_a_place_is_checked_without_leaving_a_file(tmp_path):
    check_writable(tmp_path / "new" / "file")
    assert list((tmp_path / "new").iterdir()) == []
    os.mkfifo(tmp_path / "pipe")
    for name in ("new", "pipe", "pipe/file"):
        with pytest.raises(InputError, match=f"{name}: cannot write it"):
            check_writable(tmp_path / name)
