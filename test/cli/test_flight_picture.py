"""The flight picture: its geometry, and that odd records and titles are still drawn."""

import dataclasses
import sys

import numpy as np
import pytest

from ucenter_ros.cli.plots.figure import check_picture
from ucenter_ros.cli.plots.flight import draw_flight
from ucenter_ros.cli.plots.overhead import outline
from ucenter_ros.control.types import BOX, CYLINDER, ELLIPSOID, Obstacles
from ucenter_ros.errors import InputError
from ucenter_ros.sim.record import Flight, Tube

ON_ITS_SIDE = np.array([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]])
SOLIDS = Obstacles(
    shape=np.array([ELLIPSOID, CYLINDER, CYLINDER, BOX]),
    center=np.array([[0.0, 3, 0], [3, -1, 0], [-3, -3, 0], [4, 4, 0]]),
    half=np.tile([0.5, 1.0, 1.5], (4, 1)),
    rotation=np.array([np.eye(3), np.eye(3), ON_ITS_SIDE, np.eye(3)]),
    velocity=np.zeros((4, 3)),
    stamp=np.zeros(4),
)


def replayed(steps):
    t = np.linspace(0, 8, steps)
    state = np.outer(t - 4, np.ones(13))
    wrench = np.cos(np.outer(t, [1, 2, 3, 4]))
    return Flight(
        t=t,
        state=state,
        wrench=wrench,
        goal=np.full((steps, 3), 2.0),
        estimate=wrench[:, :3],
        solve_seconds=1e-3 * (2 + np.sin(t)),
        clearance=1 + t,
        tubes=[Tube(0.0, state[:30, :3], np.full((30, 3), 0.2))] if steps >= 30 else [],
        obstacles=SOLIDS,
        margin=0.5,
        recorded=1.1 * wrench,
        status=np.where((t > 3) & (t < 4), "brake", "ok"),
    )


@pytest.mark.parametrize("index, area", [(0, np.pi / 2), (1, np.pi / 2), (2, 6), (3, 2)])
def test_a_shadow_has_the_area_of_its_solid_from_above(index, area):
    x, y = outline(SOLIDS, index).T
    assert np.sum(x * np.roll(y, -1) - y * np.roll(x, -1)) / 2 == pytest.approx(area, rel=2e-3)


def test_faults_are_named_and_a_title_stays_text(tmp_path):
    title = r"$\unknown{$ <b>.bag"
    draw_flight(replayed(100), tmp_path / "flight.svg", title)
    picture = (tmp_path / "flight.svg").read_text()
    for text in ("brake", "recorded", "2σ tubes", r"$\unknown{$ &lt;b&gt;.bag"):
        assert text in picture


@pytest.mark.parametrize("steps", [0, 3])
def test_a_flight_with_nothing_known_is_still_drawn(tmp_path, steps):
    flight = replayed(steps)
    unknown = ("state", "wrench", "goal", "estimate", "solve_seconds", "clearance")
    blank = dataclasses.replace(
        flight, **{name: getattr(flight, name) * np.nan for name in unknown}
    )
    draw_flight(blank, tmp_path / "flight.png")
    assert (tmp_path / "flight.png").read_bytes().startswith(b"\x89PNG")


def test_a_bad_ending_and_a_missing_extra_are_refused_early(monkeypatch):
    with pytest.raises(InputError, match=r"flight.doc: .* \.png, \.svg, \.pdf"):
        check_picture("flight.doc")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"pip install .*\[plot\]"):
        check_picture("flight.png")
