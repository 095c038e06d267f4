"""The IEC transients, as the simulators read them from the files, against the standard's equations."""

import numpy as np
import pytest
from scipy.ndimage import median_filter

from support import edited_deck, needs_openfast, write_controller
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.tools import Study, compare
from windloop.tools.loads import read_output
from windloop.tools.simulator.inflow import read_inflow
from windloop.tools.wind import Site, Wind
from windloop.tools.wind.inflow_input import set_wind
from windloop.tools.wind.transients import DURATIONS

WATCHER = """
lidar: bool = False
def step(self, m):
    if self.lidar:
        self.log(seen=sum(m.lidar_speed) / 5)
    return Command(0.4, 43000)
"""


def standard(kind, hub_speed, t, y, z):
    """IEC 61400-1 edition 3, 6.3.2: speed and direction for class IB, a 126 m rotor and a 90 m hub."""
    sigma, profile, sign = 0.14 * (0.75 * hub_speed + 5.6), hub_speed * (z / 90) ** 0.2, -1 if "-" in kind else 1
    t = np.clip(t, 0, {"eog": 10.5, "ecd": 10, "edc": 6, "ews": 12}[kind[:3]])
    if kind == "eog":
        gust = min(1.35 * (56 - hub_speed), 3.3 * sigma / (1 + 0.1 * 126 / 42))
        return profile - 0.37 * gust * np.sin(3 * np.pi * t / 10.5) * (1 - np.cos(2 * np.pi * t / 10.5)), 0 * t
    if "ecd" in kind:
        turn = 180 if hub_speed < 4 else 720 / hub_speed
        return profile + 7.5 * (1 - np.cos(np.pi * t / 10)), sign * 0.5 * turn * (1 - np.cos(np.pi * t / 10))
    if "edc" in kind:
        turn = np.degrees(4 * np.arctan(sigma / (hub_speed * (1 + 0.1 * 126 / 42))))
        return profile + 0 * t, sign * 0.5 * turn * (1 - np.cos(np.pi * t / 6))
    size = (2.5 + 0.2 * 6.4 * sigma * (126 / 42) ** 0.25) * (1 - np.cos(2 * np.pi * t / 12))
    return profile + sign * (z - 90 if "ewsv" in kind else y) / 126 * size, 0 * t


def velocity(*arguments):
    speed, turn = standard(*arguments)
    return np.transpose([speed * np.cos(np.radians(turn)), -speed * np.sin(np.radians(turn))])


@pytest.mark.parametrize("travelling", [False, True])
@pytest.mark.parametrize("kind", DURATIONS)
def test_every_transient_is_the_standards_all_over_the_rotor(tmp_path, turbine, kind, travelling):
    case, time = edited_deck(tmp_path / "deck"), np.arange(0, 30, 0.13)
    for speed in 3.5, 25:
        wind = Wind.parse(f"{kind}:{speed}")
        deck = Deck(case)
        set_wind(deck, wind.order(turbine, Site(), 0, 30, tmp_path, None, onset=8, travelling=travelling).make())
        deck.save()
        field = read_inflow(Turbine(case), 30)
        for x, y, z in (-7.74, 0, 90), (-7.74, 60, 33), (-70, -40, 150):
            lead = (-7.74 - x) / speed * travelling  # the tips' circle is 7.74 m upwind of the tower
            found = field.velocity_at(time, np.array([[x, y, z]]))[:, :2]
            assert found == pytest.approx(velocity(kind, speed, time + lead - 8, y, z), abs=0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*hit the limits")
@pytest.mark.parametrize("simulator", ["builtin", pytest.param("openfast", marks=needs_openfast)])
def test_a_studys_lidar_makes_the_gust_travel_for_every_controller(tmp_path, simulator):
    law = write_controller(tmp_path, WATCHER)
    study = Study([f"{law}[lidar=false]", law], ["eog:25"], time=12, simulator=simulator, lidar=True)
    results = compare(study, tmp_path / "out")
    blind, seeing = (results.folder / name for name in results.runs["output"])
    output = read_output(blind)
    assert output["Wind1VelX"] == pytest.approx(standard("eog", 25, output.time - 6 - 7.74 / 25, 0, 90)[0], abs=0.03)
    log = np.genfromtxt(seeing.with_suffix(".windloop.csv"), delimiter=",", names=True)
    seen = median_filter(log["seen"], 5)  # OpenFAST extrapolates each new reading, which overshoots for one step
    assert log["time"][seen.argmax()] == pytest.approx(6 + 5.25 - (65 - 7.74) / 25, abs=0.2)


def test_a_users_uniform_gust_warns_that_the_lidar_cannot_see_it_come(tmp_path, turbine):
    (tmp_path / "mine.wnd").write_text("0 9 0 0 0 0.2 0 0\n5 12 0 0 0 0.2 0 0\n")
    with pytest.warns(UserWarning, match=r"mine\.wnd.*no preview"):
        Wind.parse(tmp_path / "mine.wnd").order(turbine, Site(), 0, 10, tmp_path, None, travelling=True)
