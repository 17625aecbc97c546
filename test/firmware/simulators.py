"""The real firmware in its own simulator: PX4 with SIH, and ArduCopter's SITL."""

import os
import signal
import socket
import subprocess
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from relay import LOCAL, Relay
from station import Station

from ucenter_ros.autopilot.firmware import ARDUCOPTER, PX4

PX4_PARAMETERS = {
    "COM_OF_LOSS_T": 0.2,
    "COM_OBL_RC_ACT": 5,
    "COM_RC_OVERRIDE": 3,
    "SIM_BAT_MIN_PCT": 80,
    "SDLOG_MODE": 0,  # one log for each flight
}
COPTER_PARAMETERS = {
    "GUID_OPTIONS": 8,
    "GUID_TIMEOUT": 0.2,
    "SERIAL1_BAUD": 921,
    "LOG_BACKEND_TYPE": 0,
}


@contextmanager
def running(command, log, **options):
    """In a process group of its own, which ends with the block."""
    with open(log, "ab") as output:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output,
            preexec_fn=os.setpgrp, **options,
        )  # fmt: skip
    try:
        yield process
    finally:
        for number in (signal.SIGINT, signal.SIGKILL):
            try:
                os.killpg(process.pid, number)
                process.wait(10)
            except (ProcessLookupError, subprocess.TimeoutExpired):
                pass


class Simulator:
    """`connection` is for autopilot.launch.py, and runs through `relay`."""

    def __init__(self, kind, folder, stack):
        if [name for _, name in socket.if_nameindex()] != ["lo"]:
            raise RuntimeError("firmware may broadcast: run it in a namespace with only loopback")
        self.kind, self.folder = kind, folder
        self._firmware = stack.enter_context(ExitStack())
        if kind == "arducopter":
            self.vehicle, self.station = "arducopter_sitl", Station(14550, ARDUCOPTER)
            self.relay = Relay(14540)
            self.connection = f"{self.relay.device}:921600"
        else:
            self.vehicle, self.station = "px4_sitl", Station(19410, PX4)
            self.relay = Relay(8888, 8889) if kind == "px4_dds" else Relay(14540, 14600)
            self.connection = "dds" if kind == "px4_dds" else f"udpin:{LOCAL}:14600"
        stack.enter_context(closing(self.relay))
        stack.enter_context(closing(self.station))
        if kind == "px4_dds":
            agent = [os.environ["UCENTER_XRCE_AGENT"], "udp4", "-p", "8889"]
            stack.enter_context(running(agent, folder / "agent.log"))
        self.boot()

    def boot(self):
        """Start the firmware, in place of any that runs."""
        self._firmware.close()
        command, variables = self._copter() if self.kind == "arducopter" else self._px4()
        options = {"cwd": self.folder, "env": os.environ | variables}
        self._firmware.enter_context(running(command, self.folder / "firmware.log", **options))

    def _px4(self):
        binary = Path(os.environ["UCENTER_PX4"]).resolve()
        variables = {f"PX4_PARAM_{name}": str(value) for name, value in PX4_PARAMETERS.items()}
        variables |= {"PX4_SIM_MODEL": "sihsim_quadx", "PX4_SIMULATOR": "sihsim"}
        return [binary, "-d", "-w", self.folder, binary.parents[1] / "etc"], variables

    def _copter(self):
        binary = Path(os.environ["UCENTER_ARDUCOPTER"]).resolve()  # build/sitl/bin/arducopter
        ours = self.folder / "ours.parm"
        ours.write_text("".join(f"{name} {value}\n" for name, value in COPTER_PARAMETERS.items()))
        defaults = binary.parents[3] / "Tools/autotest/default_params/copter.parm"
        command = [binary, "--model", "+", "--speedup", "1", "--defaults", f"{defaults},{ours}"]
        command += [
            "--serial0",
            f"udpclient:{LOCAL}:14550",
            "--serial1",
            f"udpclient:{LOCAL}:14540",
        ]
        return command, {}
