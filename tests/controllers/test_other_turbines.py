"""ROSCO's example turbines, with no turbine file and default weights, on the built-in simulator."""

import math

import numpy as np
import pytest

from support import ROSCO_CASES, needs_rosco
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine, collective_model
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.rosco_input import RoscoInput
from windloop.tools import Study, attach, compare
from windloop.tools.loads import read_output

pytestmark = [needs_rosco, pytest.mark.slow]
SMALL = ROSCO_CASES / "NREL_2p8_127" / "NREL-2p8-127.fst"
LARGE = ROSCO_CASES / "IEA-15-240-RWT" / "IEA-15-240-RWT-Monopile" / "IEA-15-240-RWT-Monopile.fst"


def test_ratings_come_from_the_decks_rosco_input_and_go_with_the_wired_case(tmp_path):
    ratings = Turbine(SMALL).ratings
    assert (ratings.power, ratings.speed) == (2.8e6, pytest.approx(12.1 * math.pi / 30, rel=1e-4))
    assert (ratings.limits.min_pitch, ratings.limits.max_pitch_rate) == (0, pytest.approx(0.1745))
    wired = Turbine(attach(SMALL, "collective-mpc", tmp_path))
    assert (wired.file.name, wired.ratings) == ("turbine.toml", ratings)


def test_another_turbines_rosco_input_is_refused():
    with pytest.raises(WindloopError, match=r"WE_GearboxRatio is not the 97 .* Write a turbine file"):
        _ = Turbine(SMALL, LARGE.with_name(f"{LARGE.stem}_DISCON.IN")).ratings


def test_a_rigid_tower_is_left_out_of_the_model():
    turbine = Turbine(SMALL)
    model = collective_model(turbine, turbine.operating_point(14))
    assert not [name for name in model.states if name.startswith(("tower", "shaft"))]
    assert not model.select(outputs=["tower_fa_acceleration"]).d.any()


def clamped(case, folder):
    deck = Deck(attach(case, "rosco", folder))
    deck.fst.set("DT", 0.0125)
    for axis in "Sg", "Sw", "Hv", "R", "P", "Y":
        deck.elastodyn.set(f"Ptfm{axis}DOF", False)
    deck.save()
    return deck


def test_only_a_rotor_that_gains_by_it_pitches_in_light_wind(tmp_path):
    """The 15-MW's ROSCO has such a schedule too, from another blade-element code."""
    assert not any(Turbine().light_wind_pitch[1]) and not any(Turbine(SMALL).light_wind_pitch[1])
    deck = clamped(LARGE, tmp_path / "deck")
    rosco, winds = RoscoInput(deck.path.with_name("DISCON.IN")), [4, 5, 6, 9]
    theirs = np.interp(winds, rosco.numbers("PS_WindSpeeds"), rosco.numbers("PS_BldPitchMin"))
    assert np.interp(winds, *Turbine(LARGE).light_wind_pitch) == pytest.approx(theirs, abs=0.005)
    study = Study(["collective-mpc", "nonlinear-mpc"], ["steady:5"], time=40, case=deck.path, simulator="builtin")
    for path in compare(study, tmp_path / "out").runs["output"]:
        assert read_output(tmp_path / "out" / path)["BldPitch1"][-1] == pytest.approx(math.degrees(theirs[1]), abs=0.7)


@pytest.mark.parametrize("case", [SMALL, LARGE], ids=["2.8-MW", "15-MW"])
def test_default_weights_hold_rated_power_without_working_the_actuator_hard(tmp_path, case):
    deck = clamped(case, tmp_path / "deck")
    rosco = RoscoInput(deck.path.with_name("DISCON.IN"))
    names = [f"{name}-mpc[hold=power]" for name in ("collective", "repetitive", "economic", "nonlinear")]
    runs = compare(Study(names, [18], 1, 80, case=deck.path, simulator="builtin"), tmp_path / "out").runs
    assert runs["power_kw"].tolist() == pytest.approx([rosco.numbers("VS_RtPwr")[0] / 1e3] * 4, rel=0.01)
    assert runs["pitch_travel_deg_s"].max() < 0.4 * math.degrees(rosco.numbers("PC_MaxRat")[0])
    assert runs[["fallbacks", "limited", "events"]].to_numpy().sum() == 0
