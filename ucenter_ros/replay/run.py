"""A whole replay: from a bag and a parameter file to commands, a summary and a verdict."""

import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ucenter_ros import runtime
from ucenter_ros.control.settings import Settings, load_settings
from ucenter_ros.control.types import Goal
from ucenter_ros.errors import InputError
from ucenter_ros.files import atomic_write
from ucenter_ros.parameters.declare import updated
from ucenter_ros.replay import table
from ucenter_ros.replay.comparison import Comparison, tolerances
from ucenter_ros.replay.formats import Recording, open_recording
from ucenter_ros.replay.summary import Summary
from ucenter_ros.replay.timeline import Timeline
from ucenter_ros.replay.topics import NONE, ROLES, SCANS, choose, passed_over
from ucenter_ros.world import poses

if TYPE_CHECKING:
    from ucenter_ros.replay.player import Player, Step

File = str | Path
_TARGETS = ("goal", "path", "trajectory")


def replay(
    bag: File,
    params: File | Settings | None = None,
    *,
    out: File | None = None,
    topics: Mapping[str, str | None] | None = None,
    goal: Sequence[float] | None = None,
    check: bool = False,
    baseline: File | None = None,
    thrust_tolerance: float | None = None,
    torque_tolerance: float | None = None,
    skip: float = 0.0,
    watch: Callable[["Step"], None] | None = None,
) -> Summary:
    """Run the controller over a bag or an autopilot's log, open-loop. Bad input raises InputError.

    `topics` maps the node's topics to the bag's, as in {"odom": "/cf/odom"}, and `goal` replaces
    the bag's goals and paths. With `check`, or a `baseline` that `out` wrote earlier, the commands
    after the first `skip` seconds are compared. `watch` is shown every step.
    """
    settings = params if isinstance(params, Settings) else load_settings(params)
    _check_numbers(
        goal, thrust_tolerance=thrust_tolerance, torque_tolerance=torque_tolerance, skip=skip
    )
    protect(out, bag, baseline, None if isinstance(params, Settings) else params)
    asked: dict[str, str | None]
    asked = {**(topics or {}), **({} if goal is None else dict.fromkeys(_TARGETS, NONE))}
    with ExitStack() as stack:
        opened = stack.enter_context(open_recording(bag))
        if not (settings.map.enabled or _has_journal(opened)):  # spare their decoding
            asked |= {role: asked.get(role) or NONE for role in SCANS}
        choice = choose(opened, asked)
        timeline = Timeline(opened, choice)
        summary = Summary(choice.names, warnings=opened.warnings)
        summary.notes = opened.notes + passed_over(opened, choice, asked)
        settings = updated(settings, choice.source.parameters)
        if timeline.began_grounded():
            settings = updated(settings, {"flight.start": "ground"})
        if timeline.mapped():
            settings = updated(settings, {"map.enabled": True})
        if "odom.derive_twist" in choice.source.parameters:
            summary.notes.append("the state has no twist: it was derived from the poses")
        if (period := timeline.clock.period * 1e-9) > settings.supervisor.odom_timeout / 1.5:
            summary.notes.append(
                f"the state comes at only {1 / period:.3g} Hz: to replay it without coasting, "
                f"--set supervisor.odom_timeout={min(2.5 * period, 2):.2g}"
            )
        if check and baseline is None and not timeline.has_commands:
            raise InputError(
                f"{bag}: it has no commands (cmd_wrench) to check against: name their topic with "
                "--commands, or save a baseline with --out and check with --baseline"
            )
        if check or baseline is not None:
            tolerance = tolerances(settings.vehicle, thrust_tolerance, torque_tolerance)
            rows = None if baseline is None else table.read_rows(baseline)
            summary.comparison = Comparison(tolerance, skip, rows)
        file = stack.enter_context(atomic_write(out)) if out is not None else None
        if file:
            file.write(table.HEADER)

        player, begun = _player(timeline, settings, goal, skip), time.perf_counter()
        for step in player:
            summary.add(step)
            if file and step.command:
                file.write(table.line(step.command))
            if summary.comparison:
                summary.comparison.add(step)
            if watch:
                watch(step)
        summary.seconds = time.perf_counter() - begun
        _conclude(summary, player, timeline, opened, skip)
    return summary


def assert_replay_matches(
    bag: File, params: File | Settings | None = None, **options: Any
) -> Summary:
    """For a test suite: `replay` with `check`, raising AssertionError unless it passes.

    Damage, which fails it, and a few commands left uncompared are also given as Python warnings.
    """
    __tracebackhide__ = True
    summary = replay(bag, params, check=True, **options)
    for warning in summary.warnings:
        warnings.warn(f"{bag}: {warning}", stacklevel=2)
    if summary.difference:
        raise AssertionError(f"{bag}: {summary.difference}\n{summary}")
    return summary


def protect(output: File | None, *inputs: File | None) -> None:
    """Refuse an output that would replace an input, or lie in a bag's folder."""
    if output is None:
        return
    target = Path(os.path.realpath(output))
    if (
        target.suffix in (".db3", ".mcap", ".zstd", ".bag", ".ulg", ".tlog")
        or target.name == "metadata.yaml"
    ):
        raise InputError(
            f"{output}: will not write a file that is named like a log or part of a bag"
        )
    for given in inputs:
        source = given and Path(os.path.realpath(given))
        if source in (target, target.parent):
            raise InputError(f"{output}: writing it would change {given}: choose another place")


def _has_journal(recording: Recording) -> bool:
    kind = ROLES["errands"][0]
    return any(topic.kind == kind and topic.name.endswith("/errands") for topic in recording.counts)


def _check_numbers(goal: Sequence[float] | None, **amounts: float | None) -> None:
    if goal is not None and (len(goal) != 3 or not poses.within(goal)):
        raise InputError(f"the goal is {list(goal)}, but must be three finite numbers (m)")
    for name, amount in amounts.items():
        if amount is not None and not 0 <= amount < math.inf:
            raise InputError(
                f"{name.replace('_', '-')} is {amount}, but must be a number from 0 up"
            )


def _player(
    timeline: Timeline, settings: Settings, goal: Sequence[float] | None, skip: float
) -> "Player":
    """JAX is imported only here, so that bad input is refused at once."""
    if "jax" not in sys.modules:  # a program that already uses JAX keeps its own settings
        runtime.prepare("cpu")
    from ucenter_ros.replay.player import Player

    if not timeline.has_commands:
        # It would take the whole difference between its commands and the flown ones for wind.
        settings = updated(settings, {"observer.enabled": False})
    return Player(timeline, settings, None if goal is None else Goal(np.array(goal, float)), skip)


def _conclude(
    summary: Summary, player: "Player", timeline: Timeline, bag: Recording, skip: float
) -> None:
    summary.duration, summary.odometry, summary.faults = player.time, player.heard, player.faults
    if not summary.commands:
        reasons = [fault.message for *_, fault in player.faults.values()] + bag.warnings
        reasons = reasons or [f"it has only {player.heard} states"]
        raise InputError(
            f"{bag.path}: no odometry on {summary.topics['odom']} is usable: {'; '.join(reasons)}"
        )
    if doubt := timeline.clock.doubt:
        summary.notes.append(f"the times of logging {doubt}: it ran on the odometry's stamps")
    damage = "; ".join(bag.warnings)
    if damage:
        bag.warnings.append(f"replayed what could be read: {player.time:.2f} s")
    if not timeline.has_commands:
        summary.notes.append("no recorded commands: the disturbance observer was off")
    elif not player.paired:
        summary.notes.append("the recorded commands lack the odometry's stamps: paired by log time")
    elif player.skipped:
        summary.notes.append(
            f"skipped {player.skipped} odometry messages, as the recorded node did"
        )
    if summary.comparison:
        summary.comparison.finish(player.unanswered, damage)
        if not summary.comparison.compared:
            raise InputError(f"{bag.path}: there is no command to compare from {skip:g} s on")
        if left := summary.comparison.uncompared:
            (summary.warnings if summary.comparison.lost else summary.notes).append(
                f"{left} of {left + summary.comparison.compared} recorded commands were not "
                f"compared: they answer no odometry on {summary.topics['odom']}"
            )
        if summary.comparison.different and player.paired and "latency" not in summary.topics:
            summary.notes.append("ucenter_mpc/latency is not recorded: it was taken to be zero")
        if summary.comparison.different and player.began_in_flight and not skip:
            summary.notes.append(
                "the recording began in flight, from a state not in it: see --skip"
            )
