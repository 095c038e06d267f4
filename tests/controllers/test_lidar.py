import math
from array import array
from types import SimpleNamespace

import numpy as np
import pytest

from support import edited_deck, needs_openfast, write_controller
from windloop.bridge import Measurement
from windloop.controllers.features import Lidar
from windloop.openfast_cases.deck import Deck
from windloop.tools import Study, attach, compare

DT, RANGE = 0.05, 60.0


def scan(*speeds):
    count = len(speeds)
    records = [1, count, 1, 0, *speeds, *[-RANGE] * count, *[0] * count, *[90] * count]
    return Measurement(array("f", [0] * 2000 + records), 0.0, DT)


def started(seconds):
    """On a rotor right above the tower, with a window of 6 m."""
    turbine = SimpleNamespace(rotor=SimpleNamespace(radius=20), tower=SimpleNamespace(apex=(0, 0)))
    lidar = Lidar(lidar_gain=1, lidar_smoothing=0.3, lidar_lead=0, lidar_preview=seconds)
    lidar.start(SimpleNamespace(turbine=turbine, dt=DT))
    return lidar


def test_a_wave_is_foreseen_when_and_as_steeply_as_it_arrives():
    def wind(time):
        return 15 + 0.1 * np.sin(0.5 * time)

    lidar, ahead = started(2), DT * np.arange(40)
    for time in DT * np.arange(1000):
        rates = lidar.preview(scan(*(wind(time + RANGE / 15) + bias for bias in (-1, 1))), None, [])["wind_preview"]
    passed = math.exp(-((0.5 * 6 / 15) ** 2) / 2)  # by the Gaussian window
    assert rates == pytest.approx(passed * 0.05 * np.cos(0.5 * (time + ahead)), abs=0.0015)


def test_a_beam_that_drops_out_is_no_gust_and_a_dead_lidar_is_reported_once():
    lidar, lost = started(4), []
    for speeds in [(12, 18)] * 20 + [(12, math.nan)] * 20 + [(-99, math.nan)] * 60:
        events = []
        assert not lidar.preview(scan(*speeds), None, events)["wind_preview"].any()
        lost.append(events == ["no lidar reading"])
    assert np.flatnonzero(lost).tolist() == [59]


@pytest.mark.slow
def test_preview_steadies_the_rotor_for_no_more_travel(tmp_path):
    study = Study(["ipc-mpc[lidar=false]", "ipc-mpc"], [18], 1, 150, simulator="builtin", lidar=True)
    ratios = compare(study, tmp_path).ratios().loc["ipc-mpc"]
    assert ratios["speed_std_rpm"] < 0.75 and ratios["pitch_travel_deg_s"] < 1.1


def test_attach_leaves_the_lidar_off_unless_asked_and_keeps_a_decks_own(tmp_path):
    plain, own = edited_deck(tmp_path / "a"), edited_deck(tmp_path / "b", inflow={"SensorType": 1, "NumBeam": 1})
    beams = [
        Deck(attach(deck, "ipc-mpc", tmp_path / f"{i}", settings={"lidar": asked})).inflow.integer("NumBeam")
        for i, (deck, asked) in enumerate([(plain, False), (plain, True), (own, True)])
    ]
    assert beams == [0, 5, 1]


@needs_openfast
@pytest.mark.filterwarnings("ignore:.*hit the limits")
def test_both_simulators_send_the_same_lidar_readings(tmp_path):
    body = """
    lidar: bool = True
    def step(self, m):
        self.log(**{f"{n}{i}": v for n in ("speed", "x", "z") for i, v in enumerate(getattr(m, f"lidar_{n}"))})
        return Command(0.2, 4e4)
    """
    logs = []
    for simulator in "openfast", "builtin":
        compare(
            Study([write_controller(tmp_path, body)], ["step:16:20"], time=4, simulator=simulator), tmp_path / simulator
        )
        logs.append(np.genfromtxt(next((tmp_path / simulator).rglob("*.windloop.csv")), delimiter=",")[[70, -10], 7:])
    assert logs[0].shape == (2, 15)
    assert logs[1] == pytest.approx(logs[0], rel=0.02)
