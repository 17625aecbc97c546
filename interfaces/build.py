"""Build ucenter_interfaces into the virtual environment of the Python that runs this script.

It uses the ROS 2 that is sourced, or else the ROS wheels in that environment, and does nothing
when the last build is up to date. In a colcon workspace you do not need it: build with
`--base-paths src/ucenter_ros src/ucenter_ros/interfaces`.

The wheels lack tf2_msgs, without which no node can hear /tf, so beside them it builds that
package's one message too.
"""

import hashlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy

PACKAGE = "ucenter_interfaces"
TF = "tf2_msgs"
SOURCE = Path(__file__).resolve().parent
PREFIX = Path(sys.prefix)
SITE = Path(sysconfig.get_path("platlib"))
STAMP = PREFIX / "share" / PACKAGE / "built-from"


def fingerprint(ros: Path) -> str:
    """Changes with the sources, the ROS that they are built against, and NumPy."""
    sources = [SOURCE / "CMakeLists.txt", Path(__file__), *sorted(SOURCE.glob("srv/*.srv"))]
    digest = hashlib.sha256(f"{ros} {numpy.__version__}".encode())
    for path in [*sources, ros / "share" / "rosidl_generator_py" / "package.xml"]:
        digest.update(path.read_bytes())
    return digest.hexdigest()


def find_ros() -> Path:
    """The first prefix that holds rosidl's generators."""
    for prefix in [*os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), str(PREFIX)]:
        if prefix and (Path(prefix) / "share" / "rosidl_default_generators").is_dir():
            return Path(prefix)
    sys.exit("rosidl_default_generators was not found: source a ROS 2, or run `make setup`")


def mend_wheels() -> None:
    """Point the wheels' CMake files away from the include folders of the machine that made them."""
    for path in PREFIX.glob("share/*/cmake/*Export.cmake"):
        text = path.read_text()
        mended = re.sub(r'/opt/python/[^;"]*/numpy/[^;"]*', lambda _: numpy.get_include(), text)
        mended = re.sub(r'/opt/python/[^;"]*', lambda _: sysconfig.get_path("include"), mended)
        if mended != text:
            path.unlink()  # it may be a hard link into an installer's cache
            path.write_text(mended)


def write_tf_package(folder: Path) -> Path:
    """Our own package's two build files, changed to generate tf2_msgs/TFMessage."""
    (folder / "msg").mkdir(parents=True)
    (folder / "msg" / "TFMessage.msg").write_text("geometry_msgs/TransformStamped[] transforms\n")
    edits = {
        PACKAGE: TF,
        '"srv/PlanBatch.srv"': '"msg/TFMessage.msg" DEPENDENCIES geometry_msgs',
        "rosidl_generate_": "find_package(geometry_msgs REQUIRED)\nrosidl_generate_",
        "<member_of_group>": "<depend>geometry_msgs</depend><member_of_group>",
    }
    for name in ("CMakeLists.txt", "package.xml"):
        text = (SOURCE / name).read_text()
        for old, new in edits.items():
            text = text.replace(old, new)
        (folder / name).write_text(text)
    return folder


def colcon_build(work: Path, ros: Path, source: Path = SOURCE) -> Path:
    """Build under `work`, and return the install prefix."""
    environment = dict(os.environ)
    environment["PATH"] = os.pathsep.join([str(PREFIX / "bin"), environment["PATH"]])
    for name in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"):
        environment[name] = os.pathsep.join(filter(None, [environment.get(name), str(ros)]))
    for tool in ("colcon", "cmake", "make", environment.get("CXX", "c++").split()[0]):
        if not shutil.which(tool, path=environment["PATH"]):
            sys.exit(f"building ucenter_interfaces needs {tool}, which is not installed")
    command = ["colcon", "build", "--merge-install", "--base-paths", str(source), "--cmake-args"]
    command += [
        "-DCMAKE_BUILD_TYPE=Release",
        "-DBUILD_TESTING=OFF",
        f"-DPython3_EXECUTABLE={sys.executable}",
        f"-DPYTHON_EXECUTABLE={sys.executable}",
        f"-DCMAKE_INSTALL_RPATH={PREFIX / 'lib'}",
    ]
    done = subprocess.run(
        command, cwd=work, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    if done.returncode:
        sys.exit(f"{done.stdout.decode(errors='replace')}\nbuilding {source.name} failed")
    return work / "install"


def install(built: Path, package: str = PACKAGE) -> None:
    """Copy the package without colcon's own scripts. Debian and others differ in its layout."""
    for old in PREFIX.glob(f"lib/lib{package}__*"):
        old.unlink()  # a running node keeps the library that it has loaded
    shutil.rmtree(SITE / package, ignore_errors=True)
    for library in built.glob("lib/*.so"):
        shutil.copy2(library, PREFIX / "lib")
    shutil.copytree(next(built.glob(f"**/*-packages/{package}")), SITE / package)
    for folder in (package, "ament_index"):
        shutil.copytree(built / "share" / folder, PREFIX / "share" / folder, dirs_exist_ok=True)


def main() -> None:
    if sys.prefix == sys.base_prefix:
        sys.exit("run this with a virtual environment's Python, such as .venv/bin/python")
    ros = find_ros()
    if ros == PREFIX and not importlib.util.find_spec(TF):
        print(f"building {TF} against {ros}", flush=True)
        mend_wheels()
        with tempfile.TemporaryDirectory() as work:
            install(colcon_build(Path(work), ros, write_tf_package(Path(work, TF))), TF)
    wanted = fingerprint(ros)
    if importlib.util.find_spec(PACKAGE) and STAMP.exists() and STAMP.read_text() == wanted:
        return
    print(f"building {PACKAGE} against {ros}", flush=True)
    STAMP.unlink(missing_ok=True)
    mend_wheels()
    with tempfile.TemporaryDirectory() as work:
        install(colcon_build(Path(work), ros))
    STAMP.write_text(wanted)


if __name__ == "__main__":
    main()
