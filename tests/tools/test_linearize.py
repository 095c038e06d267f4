import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq

from support import edited_deck, needs_openfast
from windloop.bridge import WindloopError
from windloop.controllers.models import LinearModel, Schedule, modes
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.blade import Blade
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools.linearization import linearize, sweep
from windloop.tools.linearization import trim as trimming
from windloop.tools.linearization.channels import model_channels
from windloop.tools.linearization.coarsening import coarsen
from windloop.tools.study.simulators import Simulator

SHIPPED = NREL5MW.with_name("model.npz")


class ScriptedOpenfast:
    """Says what OpenFAST says of a trim that runs out of time, and records what it was asked."""

    def __init__(self):
        self.asked = []

    def run(self, case, progress):
        self.asked.append([Deck(case).fst.number(key) for key in ("TrimCase", "TrimGain", "DT")])
        case.with_suffix(".1.lin").write_text("")
        return [" [WARNING] Steady state not found before end of simulation. Forcing linearization."]


def test_a_forced_linearization_is_retried_with_safer_gains_and_then_refused(tmp_path, turbine):
    openfast = ScriptedOpenfast()
    with pytest.raises(WindloopError, match=r"16 m/s.*had not converged"):
        trimming.trim(turbine, 16, 1, openfast, tmp_path / "t")
    _, gains, steps = np.transpose(openfast.asked)
    assert steps[0] > 0.04 and list(steps[1:]) == [0.0125] * 4
    assert gains / steps / (gains / steps)[0] == pytest.approx([1, 1, 1 / 4, 1 / 16, 1 / 64])


def trimmed(speed, *u0):
    model = replace(LinearModel([], [], [], [], [], ["pitch", "torque"], []), u0=u0)
    return SimpleNamespace(rotor_speed=speed, model=model)


@pytest.mark.parametrize("wind", [8, 24])
def test_a_trim_that_stops_short_starts_again_nearer(tmp_path, turbine, monkeypatch, wind):
    speeds, gain = [], turbine.drivetrain.torque_gain

    def outcome(deck, *_):
        """A rotor that settles at its start's pitch and torque, in less wind than the start was for."""
        pitch, torque = math.radians(deck.elastodyn.number("BlPitch(1)")), deck.servodyn.number("VS_RtTq")
        wanted = deck.elastodyn.number("RotSpeed") * math.pi / 30
        felt = 0.995 * wind * trimming._rotor_average(turbine)
        speed = brentq(
            lambda x: turbine.rotor.tables.torque(felt, x, pitch) - gain * torque, 0.9 * wanted, 1.1 * wanted
        )
        speeds.append(speed / wanted)
        return trimmed(speed, pitch, torque)

    monkeypatch.setattr(trimming, "_converged", outcome)
    trimming.trim(turbine, wind, 1, ScriptedOpenfast(), tmp_path / "t")
    assert len(speeds) == 2 and abs(speeds[0] - 1) > 0.004 and abs(speeds[1] - 1) < 0.001


def test_a_torque_trim_that_ends_above_rated_is_redone_by_pitch(tmp_path, turbine, monkeypatch):
    def outcome(deck, *_):
        by_pitch = deck.fst.integer("TrimCase") == 3
        speed = deck.elastodyn.number("RotSpeed") * math.pi / 30
        return trimmed(speed, 0.01 * by_pitch, turbine.rated_torque * (1 if by_pitch else 1.02))

    monkeypatch.setattr(trimming, "_converged", outcome)
    openfast = ScriptedOpenfast()
    assert trimming.trim(turbine, 11.4, 1, openfast, tmp_path / "t").model.u0[0] == 0.01
    assert [case for case, *_ in openfast.asked] == [2, 3]


def test_shipped_schedule_covers_the_operating_curve(turbine, tmp_path):
    # OpenFAST linearizes with quasi-steady airfoils, whose best tip-speed ratio is 8 % higher.
    deck = sweep.copy_deck(turbine.deck, tmp_path / "deck", sweep.REPLACED)
    sweep.make_linearizable(deck)
    deck.save()
    quasi_steady = Turbine(deck.path, turbine.file)
    schedule = Schedule.load(SHIPPED)
    assert schedule.wind_speeds == list(range(4, 26))
    assert schedule.turbine == pytest.approx(turbine.fingerprint)
    for wind, speed, model in zip(schedule.wind_speeds, schedule.rotor_speeds, schedule.models, strict=True):
        expected = turbine.operating_point(wind)
        assert speed == pytest.approx(quasi_steady.operating_point(wind).rotor_speed, rel=0.01)
        assert model.select(inputs=["pitch"]).u0[0] == pytest.approx(expected.pitch, abs=math.radians(0.8))
        gains = model.select(inputs=["torque"], outputs=["GenTq", "GenPwr"]).d.ravel()
        assert gains == pytest.approx([1, 0.944 * 97 * speed], rel=1e-3)
        assert min(mode.damping_ratio for mode in modes(model)) > 0


@pytest.mark.slow
@needs_openfast
def test_the_command_remakes_the_shipped_model_from_a_turned_deck_and_cleans_up(tmp_path):
    turned = {
        "elastodyn": {"NacYaw": 60, "AzimB1Up": 90},
        "servodyn": {"YawNeut": 60},
        "inflow": {"PropagationDir": -60},
    }
    deck, ratings = edited_deck(tmp_path / "deck", **turned), NREL5MW.with_name("turbine.toml")
    listed = Deck(deck).elastodyn.path
    listed.write_text(listed.read_text().replace("RootMyc2", "ROOTMYC2"))
    made = linearize(deck, [20], tmp_path / "m.npz", turbine=ratings, azimuths=3, channels=["OoPDefl2"]).models[0]
    shipped = Schedule.load(SHIPPED).at(20)  # which was made on all of the deck's nodes, at its own time step
    alias, tip = (made.select(outputs=[f"{name}_cos"]).c for name in ("OoPDefl", "TipDxc"))
    assert alias == pytest.approx(tip)
    assert tip == pytest.approx(shipped.select(outputs=["TipDxc_cos"]).c, abs=0.01)
    made = made.select(outputs=shipped.outputs)
    for name in "bc":  # these turn with the deck's frames, as the modes do not
        assert np.linalg.norm(getattr(made, name) - getattr(shipped, name)) < 0.01 * np.linalg.norm(getattr(made, name))
    assert made.u0 == pytest.approx(shipped.u0, rel=0.005, abs=1e-9)
    assert [m.eigenvalue for m in modes(made)] == pytest.approx([m.eigenvalue for m in modes(shipped)], rel=0.005)
    assert {path.name for path in tmp_path.iterdir()} == {"deck", "m.npz"}


def test_every_azimuth_is_another_position_of_the_rotor(tmp_path, monkeypatch):
    def refuse(turbine, deck, winds, azimuths, *_):
        raise WindloopError(f"{len({k * 360 / azimuths % 120 for k in range(azimuths)})} of {azimuths}")

    monkeypatch.setattr(sweep, "find_simulator", lambda *_: Simulator("openfast", "v5.0.0", "openfast"))
    monkeypatch.setattr(sweep, "_trim_all", refuse)
    for asked, made in (3, 4), (4, 4), (12, 13):
        with pytest.raises(WindloopError, match=f"^{made} of {made}$"):
            linearize(NREL5MW, [8], tmp_path / "m.npz", azimuths=asked)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *((name, ["TipDyc1", "TipDyc2", "TipDyc3"]) for name in ("TipDyc", "tipdyc2", "TipDyc_cos")),
        ("Q_B2F1", ["Q_B1F1", "Q_B2F1", "Q_B3F1"]),
        ("Q_TFA1", ["Q_TFA1"]),
    ],
)
def test_a_blades_channel_stands_for_all_three(turbine, name, expected):
    assert [channel.name for channel in model_channels(turbine.deck, [name])] == expected


@pytest.mark.parametrize(("name", "message"), [("YawBrMpy", "Did you mean"), ("Spn1MLxb", "needs NBlGages")])
def test_a_channel_that_would_not_be_written_is_refused_first(tmp_path, monkeypatch, name, message):
    monkeypatch.setattr(sweep, "find_simulator", lambda *_: Simulator("openfast", "v5.0.0", "openfast"))
    with pytest.raises(WindloopError, match=message):
        linearize(NREL5MW, [8], tmp_path / "m.npz", channels=[name])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("gauges", [[], ["Spn1MLyb"]])
def test_a_blade_keeps_its_mass_on_fewer_nodes_and_its_nodes_for_a_gauge(tmp_path, turbine, gauges):
    deck = Deck(edited_deck(tmp_path, elastodyn={"BldNodes": 60, "NBlGages": 1}))
    fine = Blade(deck)
    coarsen(deck, turbine, model_channels(deck, gauges))
    coarse = Blade(deck)
    assert len(coarse.mass) == 60 if gauges else len(coarse.mass) <= 24
    for power in range(3):
        assert coarse.mass @ coarse.arm**power == pytest.approx(fine.mass @ fine.arm**power, rel=0.005)


def test_only_winds_that_are_missing_or_outdated_are_trimmed(tmp_path, monkeypatch):
    def trim(turbine, wind, azimuths, simulator, folder, *_):
        trimmed.append(wind)
        sweep.copy_deck(turbine.deck, folder, sweep.REPLACED)

    def asked(winds, **more):
        trimmed.clear()
        linearize(NREL5MW, winds, tmp_path / "m.npz", keep=tmp_path / "trims", jobs=1, **more)
        return trimmed

    trimmed = []
    monkeypatch.setattr(sweep, "find_simulator", lambda *_: Simulator("openfast", "v5.0.0", "openfast"))
    monkeypatch.setattr(sweep, "trim", trim)
    monkeypatch.setattr(sweep, "read_trim", lambda *_: "a point")
    monkeypatch.setattr(sweep, "to_schedule", lambda *_: Schedule.load(SHIPPED))
    assert asked([8]) == [8]
    assert asked([8, 16]) == [16]
    assert asked([8], channels=["YawBrMyp"]) == [8]


def test_out_must_be_a_model_file(tmp_path):
    with pytest.raises(WindloopError, match=r"ends in \.npz"):
        linearize(NREL5MW, [8], tmp_path / "case.fst")
