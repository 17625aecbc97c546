"""The tools' reader against the real rcl: on a file as it is, and on the copy that a node gets."""

import array

import pytest
import rclpy
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ucenter_ros.errors import InputError
from ucenter_ros.nodes.arguments import with_clean_files
from ucenter_ros.parameters.file import NotAddressed, read_parameters

NODE = "/fleet/uav1/mpc"
VALUES = """y N yes Off TRUE tRue null ~ 010 -017 08 00 0x1F 0b1 0o7 1e3 1E-3 -.5 +2. 1.2.3 12:30
    2020-01-01 .inf -.INF +.inf .nan inf -Infinity NaN 0x1p3 1e400 9223372036854775808 ٣ 'y' "1e3"
    '010' '' [1,2] [1.,.inf] [y,n] [a,'1'] Zürich "a\\tb\\U0001F681" = <<"""
TAGGED = ["!!str 5", "!!float 3", "!!python/tuple [1.0, 2.0]"]
PATTERNS = ["/**", "/*", "/*/*/*", "/**/mpc", "/*/mpc", "/fleet/**", "/fleet/*/mpc", "/**/uav1/*"]
PATTERNS += [NODE, NODE[1:], "/**/fleet/**/mpc", "/fleet/uav1/mpc/**", "/fleet/uav2/mpc", "/**/sim"]


@pytest.fixture(scope="module")
def readers(tmp_path_factory):
    """What the tools, rcl, and one of our nodes make of a text."""
    folder, context = tmp_path_factory.mktemp("rcl"), rclpy.Context()
    context.init(args=[])
    path = folder / "p.yaml"

    def by_rcl(arguments):
        node = rclpy.create_node(
            "mpc", namespace="/fleet/uav1", context=context, cli_args=arguments,
            start_parameter_services=False, enable_rosout=False,
        )  # fmt: skip
        values = {name: item.value for name, item in node._parameter_overrides.items()}
        node.destroy_node()
        return {k: list(v) if isinstance(v, array.array) else v for k, v in values.items()}

    def read(text, plain=True, before=()):
        path.write_text(text, "utf-8")
        arguments = ["--ros-args", *before, "--params-file", str(path)]
        try:
            tools = read_parameters(path, NODE)
        except NotAddressed:
            tools = {}
        return tools, plain and by_rcl(arguments), by_rcl(with_clean_files(arguments, folder))

    yield read
    context.shutdown()


def test_values_mean_what_they_mean_to_rcl(readers):
    lines = [f"    p{n}: {value}\n" for n, value in enumerate([*VALUES.split(), *TAGGED])]
    tools, rcl, node = readers("/**:\n  ros__parameters:\n" + "".join(lines))
    assert len(rcl) == len(lines) and repr(tools) == repr(rcl) == repr(node)


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.sampled_from(PATTERNS), st.sampled_from("ab")), min_size=1, max_size=4)
)
@example([("/**", "a"), (NODE, "a"), ("/**", "b")])
def test_sections_apply_as_they_do_in_rcl(readers, sections):
    parts = [
        f"{p}:\n  ros__parameters:\n    g: {{{k}: {n}}}\n" for n, (p, k) in enumerate(sections)
    ]
    try:
        tools, rcl, node = readers("---\n".join(parts[:2]) + "".join(parts[2:]))
    except InputError as error:
        assert any(cause in str(error) for cause in ("twice", "join", "would run without"))
        return
    assert tools == rcl == node


def test_a_parameter_on_the_command_line_does_not_reorder_the_file(readers):
    text = "/**/mpc: {ros__parameters: {a: 1}}\n/**: {ros__parameters: {a: 2}}"
    tools, _, node = readers(text, before=["-p", "a:=0"])
    assert tools == node == {"a": 2}


def test_namespaces_may_be_nested(readers):
    text = "fleet:\n  uav1:\n    mpc:\n      ros__parameters:\n        a:\n          b.c: 1\n"
    assert readers(text) == ({"a.b.c": 1},) * 3


def test_what_rcl_cannot_parse_means_the_same_to_node_and_tools(readers):
    text = (
        "/**: {ros__parameters: &all {mixed: &m [1, 0.5], same: *m, large: 1_000}}\n"
        "/**/mpc: {ros__parameters: {<<: *all, large: 2_000}}\n"
        "/camera: {ros__parameters: {streams: [{width: 640}], serial: }}\n"
    )
    tools, _, node = readers(text, plain=False)
    assert tools == node == {"mixed": [1, 0.5], "same": [1, 0.5], "large": 2000}
