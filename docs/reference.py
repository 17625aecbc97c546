"""Write the parts of the manual that come from declarations: `python docs/reference.py`."""

import re
import textwrap
from pathlib import Path
from typing import Any

from ucenter_ros.autopilot.settings import BridgeSettings, Px4Settings
from ucenter_ros.control.faults import TABLE
from ucenter_ros.control.settings import NodeSettings, Settings
from ucenter_ros.parameters.declare import Parameter, declarations
from ucenter_ros.planning.settings import PlannerSettings
from ucenter_ros.sim.settings import SimSettings

ROOT = Path(__file__).parents[1]
FIRST = ("vehicle", "odom", "obstacles", "limits")  # what a new user sets

PAGE = """\
# Parameters

<!-- Written by docs/reference.py from the declarations. Edit those, and run it. -->

To fly your own vehicle, copy [config/ucenter_mpc.yaml](../config/ucenter_mpc.yaml) and set
`vehicle.*`. [tuning.md](tuning.md) tells when to touch the rest. The nodes and the `ucenter`
commands [read the file alike](parameter-files.md).

A wrong value is refused with its name, its value and what is allowed. Integers count as floats.
A *live* parameter can be set in flight, and compiles nothing; any other needs a new configure.
The controller passes to new weights and limits over `supervisor.blend_time`.
"""
FILE = """\
# Every parameter of ucenter_mpc, at its default. Copy it, keep what you change, and delete the
# rest. Setting `vehicle` is enough to fly another airframe. Live parameters can be set in flight.
# Written by docs/reference.py from the declarations.
/**:
  ros__parameters:
"""


def shown(value: Any) -> str:
    """A value as ROS's YAML takes it."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, str):
        return value if re.fullmatch("[a-z_]+", value) else f'"{value}"'
    return str(value).lower()


def groups(settings: Any) -> dict[str, dict[str, Parameter]]:
    """The declarations by the first part of their names; the bare names come under ''."""
    found: dict[str, dict[str, Parameter]] = {}
    declared = declarations(settings)
    order = {group: index for index, group in enumerate(FIRST)}
    for name in sorted(declared, key=lambda name: order.get(name.partition(".")[0], len(FIRST))):
        found.setdefault(name.rpartition(".")[0], {})[name] = declared[name]
    return found


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(
        "| " + " | ".join(c.replace("|", r"\|") for c in line) + " |\n" for line in lines
    )


def parameter_table(declared: dict[str, Parameter]) -> str:
    rows = [
        [f"`{name}`", f"`{shown(p.default)}`", p.unit, p.allowed, "yes" * p.live, p.meaning]
        for name, p in declared.items()
    ]
    return table(["Name", "Default", "Unit", "Allowed", "Live", "Meaning"], rows)


def parameters_page() -> str:
    parts = [PAGE, "## ucenter_mpc\n"]
    for group, declared in groups(Settings).items():
        parts += [f"### {group}\n", parameter_table(declared)]
    controller, planner = declarations(Settings), declarations(PlannerSettings)
    shared = sorted({f"`{name.partition('.')[0]}.*`" for name in planner if name in controller})
    parts += [
        "## ucenter_planner\n",
        f"It also has the controller's {', '.join(shared)}.\n",
        parameter_table({name: p for name, p in planner.items() if name not in controller}),
        "## ucenter_mpc and ucenter_planner\n",
        parameter_table(declarations(NodeSettings)),
        "## ucenter_mavlink and ucenter_px4\n",
        parameter_table(bridge := declarations(BridgeSettings)),
        "## ucenter_px4\n",
        parameter_table({n: p for n, p in declarations(Px4Settings).items() if n not in bridge}),
        "## ucenter_sim\n",
        "It also has the controller's `vehicle.*`.\n",
        parameter_table(declarations(SimSettings)),
    ]
    return "\n".join(parts)


def parameter_file() -> str:
    blocks = []
    for group, declared in (groups(Settings) | groups(NodeSettings)).items():
        lines, indent = ([f"    {group}:"], " " * 6) if group else ([], " " * 4)
        for name, item in declared.items():
            unit = f" ({item.unit})" if item.unit else ""
            live = "; live" if item.live else ""
            comment = f"{item.meaning} {item.allowed[0].upper()}{item.allowed[1:]}{unit}{live}."
            lines += [f"{indent}# {line}" for line in textwrap.wrap(comment, 92)]
            unset = "# " if item.default == () else ""  # ROS cannot read an empty list
            lines.append(f"{indent}{unset}{name.rpartition('.')[2]}: {shown(item.default)}")
        blocks.append("\n".join(lines) + "\n")
    return FILE + "\n".join(blocks)


def faults_page() -> str:
    rows = [[f"`{code}`", row.level.name, row.cause, row.response] for code, row in TABLE.items()]
    text = table(["Diagnostic", "Level", "Fault", "Response"], rows)
    page = (ROOT / "docs/faults.md").read_text("utf-8")
    return re.sub(r"(?m)^\| Diagnostic \|.*\n(\|.*\n)*", lambda _: text, page)


def generated() -> dict[Path, str]:
    """What each file should hold."""
    return {
        ROOT / "docs/parameters.md": parameters_page(),
        ROOT / "docs/faults.md": faults_page(),
        ROOT / "config/ucenter_mpc.yaml": parameter_file(),
    }


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content, "utf-8")
