"""`ucenter doctor --connection`: listen to an autopilot as a bridge would, and command nothing."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from typing import Any

import numpy as np

from ucenter_ros.autopilot import dds
from ucenter_ros.autopilot.link import Link
from ucenter_ros.autopilot.mavlink import MavlinkLink
from ucenter_ros.autopilot.port import Port
from ucenter_ros.autopilot.settings import BridgeSettings, Px4Settings, choose_bridge
from ucenter_ros.cli.executables import require_ros
from ucenter_ros.cli.findings import Finding
from ucenter_ros.control.settings import load_settings
from ucenter_ros.control.types import Level
from ucenter_ros.parameters.declare import declarations, updated
from ucenter_ros.parameters.file import NotAddressed, read_parameters

PATIENCE = 6.0  # s for the link to come up
SAMPLE = 2.0  # s of odometry to judge
POLL = 0.005
STEP = 0.005  # s that the controller is taken to need for a command


def examine_connection(
    connection: str, system_id: str, params: str | None, node: str
) -> Iterator[Finding]:
    """It raises the streams and reads the parameters. No mode is asked for, and nothing is set."""
    bridge, given = choose_bridge(connection, system_id)
    delay = load_settings(params, node).vehicle.command_delay if params else None
    beside = "".join(node.rpartition("/")[:2]) + bridge  # in the controller's namespace
    said: list[str] = []

    def log(level: Level, text: str) -> None:
        said.append(text)

    with ExitStack() as stack:
        link: Link
        if bridge == "ucenter_px4":
            settings = updated(Px4Settings(), _from_file(params, beside, Px4Settings) | given)
            link, poll = _over_dds(settings, log, stack)
            timeout = settings.command_timeout
        else:
            plain = updated(BridgeSettings(), _from_file(params, beside, BridgeSettings) | given)
            port = stack.enter_context(closing(Port(plain.connection)))
            link = MavlinkLink(port, plain, log)
            poll, timeout = _reading(port, link, POLL), plain.command_timeout
        _listen(link, poll, PATIENCE, lambda now: not link.objections(now))
        link.estimates.clear()
        _listen(link, poll, SAMPLE, lambda now: link.heard == -math.inf)
        findings = list(judge(link, time.monotonic(), timeout, delay))
    yield from findings
    yield from (Finding("note", "autopilot", text) for text in dict.fromkeys(said))


def judge(link: Link, now: float, timeout: float, delay: float | None) -> Iterator[Finding]:
    """`timeout` is the bridge's for commands, and `delay` is vehicle.command_delay, if given."""
    if now - link.heard > SAMPLE:
        yield _failure("link", link.absence(now))
        return
    garbled = f"; {link.garbled} bytes were garbled" if link.garbled else ""
    name = link.firmware.name if link.firmware else "something"
    yield Finding("note" if garbled else "ok", "link", f"{name} is heard{garbled}")
    if status := link.status(now):
        yield Finding("ok", "mode", f"{status.mode}, {'armed' if status.armed else 'disarmed'}")
    objections = link.parameter_objections(now)
    yield from (_failure("parameters", text) for text in objections)
    yield from (_failure("parameters", text)._replace(verdict="note") for text in link.cautions())
    if link.parameters and not objections:
        values = ", ".join(f"{name} {value:.3g}" for name, value in link.parameters.items())
        yield Finding("ok", "parameters", values)
    if objections := link.stream_objections(now):
        yield from (_failure("odometry", text) for text in objections)
    elif len(link.estimates) > 1:
        yield _judge_rate(link, now, timeout)
        yield _judge_delay(link, delay)


def _judge_rate(link: Link, now: float, timeout: float) -> Finding:
    gap = np.diff([estimate.time for estimate in link.estimates]).max() * 1e-9
    text = f"{link.rate(now):g} Hz, with gaps of up to {1e3 * gap:.0f} ms"
    if gap > timeout:
        remedy = "a gap over command_timeout ends a flight: use a faster link, or fewer streams"
        return Finding("FAIL", "odometry", text, remedy)
    return Finding("ok", "odometry", text)


def _judge_delay(link: Link, given: float | None) -> Finding:
    trip = link.clock.round_trip
    text = f"the odometry is {1e3 * link.age:.1f} ms old when it arrives"
    text += "" if trip is None else f", and a round trip takes {1e3 * trip:.1f} ms"
    least = link.age + STEP + (trip or 0.0) / 2
    if given is not None and given < least:
        return Finding("note", "delay", text, f"set vehicle.command_delay to {least:.3f} or more")
    return Finding("ok", "delay", text)


def _failure(subject: str, objection: str) -> Finding:
    """An objection gives its remedy after its last colon."""
    text, _, remedy = objection.rpartition(": ")
    return Finding("FAIL", subject, text or remedy, remedy if text else "")


def _from_file(params: str | None, bridge: str, group: Any) -> dict[str, Any]:
    with suppress(NotAddressed):  # it need not have a section for the bridge
        given = read_parameters(params, bridge) if params else {}
        return {name: given[name] for name in declarations(group) if name in given}
    return {}


def _listen(
    link: Link, poll: Callable[[], None], seconds: float, done: Callable[[float], bool]
) -> None:
    end = time.monotonic() + seconds
    while (now := time.monotonic()) < end and not done(now):
        link.tick(now, engaged=False)
        poll()


def _reading(port: Port, link: MavlinkLink, wait: float) -> Callable[[], None]:
    def poll() -> None:
        port.wait(wait)
        port.drain(lambda data: link.receive(data, time.monotonic()))

    return poll


def _over_dds(settings: Px4Settings, log: Any, stack: ExitStack) -> tuple[Link, Callable[[], None]]:
    require_ros()
    from ucenter_ros.nodes.bridges.px4 import listener

    wire = dds.side_wire(settings, log)
    read = _reading(stack.enter_context(closing(wire[0])), wire[1], 0.0) if wire else lambda: None
    link = dds.DdsLink(lambda topic, fields: None, settings, log, wire[1] if wire else None)
    spin = stack.enter_context(listener(link, settings.topic_prefix))

    def poll() -> None:
        spin(POLL)
        read()

    return link, poll
