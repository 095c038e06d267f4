import math

import numpy as np
import pytest

from support import ROSCO_CASES, edited_deck, needs_rosco
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine, collective_model
from windloop.controllers.turbine.actuator import pitch_actuator
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile


def test_masses_match_the_nrel_report(turbine):
    blade = turbine.blade
    assert blade.mass.sum() == pytest.approx(17740, rel=0.015)
    assert turbine.tower.mass.sum() == pytest.approx(347460, rel=0.001)
    assert 3 * blade.mass @ blade.arm**2 + 115926 == pytest.approx(38759227, rel=0.015)
    assert turbine.tower.hub_height == pytest.approx(90, abs=0.01)


def test_quasi_steady_rotor_matches_the_nrel_report(tmp_path):
    steady = Turbine(edited_deck(tmp_path, aerodyn={"UA_Mod": 0}))
    assert steady.rotor.tables.cp.max() == pytest.approx(0.482, rel=0.02)
    assert steady.rotor.tables.best_ratio(0) == pytest.approx(7.55, abs=0.25)
    assert steady.rated_wind_speed == pytest.approx(11.4, abs=0.15)
    pitch = [math.degrees(steady.operating_point(wind).pitch) for wind in (12, 16, 20, 25)]
    assert pitch == pytest.approx([3.83, 12.06, 17.47, 23.47], abs=0.4)


def test_table_slopes_are_the_tables_derivatives(turbine):
    tables, at = turbine.rotor.tables, np.array([15.0, 1.25, 0.18])
    for i, step in enumerate(np.eye(3) * 1e-5):
        numeric = [(f(*(at + step)) - f(*(at - step))) / 2e-5 for f in (tables.thrust, tables.torque)]
        assert tables.slopes(*at)[:, i] == pytest.approx(numeric, rel=1e-5)


@pytest.mark.parametrize("wind", [4, 6, 9, 11.3, 12, 18, 25])
def test_operating_points_balance(turbine, wind):
    point = turbine.operating_point(wind)
    assert turbine.rotor.tables.torque(wind, point.rotor_speed, point.pitch) == pytest.approx(97 * point.torque)
    assert (point.pitch > 0) == (wind > turbine.rated_wind_speed)


def test_collective_model_has_openfasts_modes_and_the_tables_steady_gains(turbine):
    point = turbine.operating_point(16)
    model = collective_model(turbine, point)
    poles = sorted((p for p in np.linalg.eigvals(model.a) if p.imag > 1), key=abs)
    assert abs(poles.pop(0)) / math.tau == pytest.approx(0.3212, rel=0.02)  # side-side
    # Tower, flap and drivetrain of OpenFAST's averaged linearization at 16 m/s.
    assert [abs(p) / math.tau for p in poles[:3]] == pytest.approx([0.3335, 0.7545, 1.682], rel=0.04)
    assert [-p.real / abs(p) for p in poles[:3]] == pytest.approx([0.074, 0.54, 0.0235], rel=0.2)
    speed = model.select(inputs=["wind_speed", "pitch"], outputs=["rotor_speed"])
    by_wind, by_speed, by_pitch = turbine.rotor.tables.slopes(16, point.rotor_speed, point.pitch)[1]
    assert (speed.c @ np.linalg.solve(speed.a, speed.b))[0] == pytest.approx([by_wind / by_speed, by_pitch / by_speed])


@pytest.mark.parametrize(
    ("edits", "poles"),
    [
        ({}, [-math.tau * 1.6]),
        ({"servodyn": {"BPCutoff": 9999.9}}, []),
        (
            {
                "servodyn": {"BPCutoff": 9999.9, "PitSpr(1)": 6e4, "PitDamp(1)": 5e4},
                "elastodyn": {"PitchDOF": True, "PBrIner(1)": 4e3, "BlPIner(1)": 6e3},
            },
            [-3, -2],
        ),
    ],
)
def test_actuator_follows_the_deck(tmp_path, edits, poles):
    a, b, c, d = pitch_actuator(Deck(edited_deck(tmp_path, **edits)))
    assert sorted(np.linalg.eigvals(a)) == pytest.approx(poles)
    assert (d - c @ np.linalg.solve(a, b))[0, 0] == pytest.approx(1)


def test_editing_keeps_every_other_byte(tmp_path):
    path = tmp_path / "f.dat"
    text = b'--- head\r\nA DT study, caf\xe9\r\n\t0.5\tdt\t- step\r\n"a b.dat" File(1) - x\r\n1, 2 Nodes\r\n3 Last'
    path.write_bytes(text)
    file = InputFile(path)
    assert (file.number("DT"), file.text("File1"), file.numbers("nodes")) == (0.5, "a b.dat", [1, 2])
    file.set("DT", 0.25)
    file.set("Last", 3.0)
    file.save()
    assert path.read_bytes() == text.replace(b"0.5", b"0.25")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rated_power = 5.0e6", "rated_power = 5000", "Give W"),
        ("rotor_radius = 63.0", "rotor_radius = 120", "radius 120 m"),
        ("max_torque_rate =", "# ", "'max_torque_rate' is missing"),
        ("rated_speed_rpm", "rated_speed", "Did you mean 'rated_speed_rpm'"),
    ],
)
def test_bad_turbine_file(tmp_path, old, new, message):
    (tmp_path / "t.toml").write_text(NREL5MW.with_name("turbine.toml").read_text().replace(old, new))
    with pytest.raises(WindloopError, match=rf"t\.toml.*{message}"):
        _ = Turbine(NREL5MW, tmp_path / "t.toml").ratings


def test_cut_table_names_its_line(tmp_path):
    deck = edited_deck(tmp_path)
    blade = tmp_path / "AeroDyn_blade.dat"
    blade.write_text("".join(blade.read_text().splitlines(keepends=True)[:10]))
    with pytest.raises(WindloopError, match=r"AeroDyn_blade.dat, line 4: NumBlNds is 19, but 4 rows"):
        _ = Turbine(deck).rotor


@needs_rosco
def test_bundled_deck_has_the_physics_of_roscos(turbine):
    theirs = Turbine(ROSCO_CASES / "NREL-5MW" / "NREL-5MW.fst")
    assert theirs.ratings == turbine.ratings
    assert theirs.rotor.tables.cp == pytest.approx(turbine.rotor.tables.cp)
    assert theirs.tower.natural_modes()[0] == pytest.approx(turbine.tower.natural_modes()[0])
    assert theirs.blade.stiffness == pytest.approx(turbine.blade.stiffness)
