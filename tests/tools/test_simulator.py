import math
import warnings

import numpy as np
import pytest
from openfast_io.turbsim_file import TurbSimFile

from decks import change, old_deck
from support import edited_deck, needs_openfast, write_controller
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools import Study, attach, compare
from windloop.tools.loads import read_output
from windloop.tools.simulator import simulate, unsupported_settings
from windloop.tools.study.simulators import Simulator, find_simulator

RIGID = dict.fromkeys(["FlapDOF1", "EdgeDOF", "DrTrDOF", "TwFADOF1", "TwFADOF2", "TwSSDOF1"], False)
RIGID |= {"FlapDOF2": False, "TwSSDOF2": False}
ABOVE_RATED = {f"BlPitch({k})": 12 for k in (1, 2, 3)}
RECORDER = """
    actuators = {actuators}

    def step(self, m):
        self.log(error=m.yaw_error, north=m.yaw, wind=m.hub_wind_speed, psi=m.azimuth, floor=m.min_pitch)
        self.log(ax=m.tower_fore_aft_acceleration, ay=m.tower_side_side_acceleration)
        if m.lidar_type:
            self.log(beam=m.lidar_speed[0], x=m.lidar_x[0], y=m.lidar_y[0])
        return Command({command})
"""


def free_run(folder, torque=0, **edits):
    controller = write_controller(folder, f"def step(self, m):\n    return Command(0, {torque})")
    case = edited_deck(folder / "a", **edits)
    return Turbine(case), read_output(simulate(attach(case, controller, folder / "b")))


def test_in_a_vacuum_torque_slows_the_rotor_by_newtons_law(tmp_path):
    turbine, output = free_run(tmp_path, 10000, fst={"TMax": 10, "AirDens": 1e-9}, elastodyn=RIGID)
    inertia = 3 * turbine.blade.mass @ turbine.blade.arm**2 + 115926 + 534.116 * 97**2
    assert np.polyfit(output.time, output["RotSpeed"] * math.pi / 30, 1)[0] == pytest.approx(-97e4 / inertia, rel=1e-4)
    weight = 9.80665 * turbine.blade.mass @ turbine.blade.span * math.cos(math.radians(5))
    assert np.ptp(output["RootMxb1"]) / 2 == pytest.approx(weight / 1e3, rel=0.01)


def test_tower_rings_at_its_natural_frequency(tmp_path):
    start = RIGID | {"TwFADOF1": True, "TwFADOF2": True, "RotSpeed": 0, "TTDspFA": 0.3}
    turbine, output = free_run(tmp_path, fst={"TMax": 60, "AirDens": 1e-9}, elastodyn=start)
    swing = output["TTDspFA"] - output["TTDspFA"].mean()
    period = np.diff(output.time[1:][(swing[:-1] < 0) & (swing[1:] >= 0)]).mean()
    assert 1 / period == pytest.approx(turbine.tower.natural_modes()[0][0] / math.tau, rel=0.005)
    assert 1 / period == pytest.approx(0.324, rel=0.02)  # the NREL report's


def test_rigid_rotor_gives_the_torque_of_the_cp_table(tmp_path):
    edits = {"elastodyn": RIGID | {"GenDOF": False, "RotSpeed": 10}, "aerodyn": {"TwrPotent": 0}}
    turbine, output = free_run(tmp_path, fst={"TMax": 30}, inflow={"HWindSpeed": 9, "PLexp": 0}, **edits)
    expected = turbine.rotor.tables.torque(9, 10 * math.pi / 30, 0)
    assert output.skip(20)["RotTorq"].mean() == pytest.approx(expected / 1e3, rel=0.005)


def test_decks_it_cannot_model_are_refused(tmp_path):
    with pytest.raises(WindloopError, match="clamped tower"):
        free_run(tmp_path, elastodyn={"PtfmPDOF": True})


def held_run(folder, seconds=2, command="0.21, 43000", actuators=(), simulator="builtin", **edits):
    """At 16 m/s under fixed commands. Returns the output, and what the controller was sent."""
    usual = {"fst": {"TMax": seconds, "OutFileFmt": 4}, "inflow": {"HWindSpeed": 16}, "elastodyn": ABOVE_RATED}
    case = edited_deck(folder / "a", **{name: usual.get(name, {}) | edits.get(name, {}) for name in usual | edits})
    controller = write_controller(folder, RECORDER.format(command=command, actuators=actuators))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # attach names the timers
        deck = Deck(attach(case, controller, folder / "b"))
    if simulator == "builtin":
        simulate(deck.path)
    else:
        deck.elastodyn.add_outputs(["NacYaw", "TwHt1MLxt"])
        deck.save()
        find_simulator("openfast").run(deck.path)
    sent = np.genfromtxt(deck.path.with_suffix(".windloop.csv"), delimiter=",", names=True)
    return read_output(deck.path.with_suffix(".outb")), sent


def yawed(degrees, wind=0, **inflow):
    return {
        "elastodyn": {"NacYaw": degrees},
        "servodyn": {"YawNeut": degrees, "NacYaw_North": 10, "Ptch_Min": -1, "Ptch_Max": 90},
        "inflow": {"PropagationDir": wind, "SensorType": 1, "NumBeam": 1, **inflow},
    }


def test_a_turbine_turned_with_its_wind_is_the_same_turbine_in_the_towers_axes(tmp_path):
    (straight, _), (turned, sent) = held_run(tmp_path / "s"), held_run(tmp_path / "t", **yawed(60, -60))
    for channel in ("RootMyb1", "RotTorq", "RotThrust"):
        assert turned[channel] == pytest.approx(straight[channel], abs=1e-3 * abs(straight[channel]).max())
    pairs = "TwrBsM{}t", "TwHt1ML{}t", "YawBrTA{}p"
    for x, y in [("TTDspFA", "TTDspSS"), ("Wind1VelX", "Wind1VelY"), *((n.format("x"), n.format("y")) for n in pairs)]:
        expected = (straight[x] + 1j * straight[y]) * np.exp(1j * math.radians(60))
        assert turned[x] + 1j * turned[y] == pytest.approx(expected, abs=1e-3 * abs(expected).max()), x
    assert turned["NacYaw"] == pytest.approx(60)
    last = [sent[name][-1] for name in ("error", "north", "wind", "floor", "x", "y")]
    assert last == pytest.approx([0, math.radians(50), 16, math.radians(-1), -202.5, -4.33], abs=2e-3)


def test_timers_and_manoeuvres_overrule_the_library(tmp_path):
    timers = {"TimGenOn": 0.5, "TimGenOf": 1.5, "TPitManS(2)": 1, "PitManRat(2)": 8, "BlPitchF(2)": 16}
    output, _ = held_run(tmp_path, servodyn=timers)
    times = [0.475, 0.5, 1.25, 1.475, 1.5, 2]
    assert np.interp(times, output.time, output["GenTq"]) == pytest.approx([0, 43, 43, 43, 0, 0], abs=0.01)
    assert np.interp([1, 1.25, 2], output.time, output["BldPitch2"]) == pytest.approx([12.03, 14.03, 16], abs=0.01)
    assert output["BldPitch1"][-1] == pytest.approx(12.03, abs=0.01)


def test_the_ramp_spreads_a_command_over_the_librarys_step(tmp_path):
    servodyn = {"DLL_Ramp": True, "DLL_DT": 0.1, "BPCutoff": 9999}
    output, _ = held_run(tmp_path, 0.5, "0.21 + 0.01 * (m.time > 0.15), 43000", servodyn=servodyn)
    ramp = np.radians(np.interp([0.2, 0.225, 0.275, 0.3], output.time, output["BldPitch3"]))
    assert ramp == pytest.approx([0.21, 0.2125, 0.2175, 0.22], abs=1e-5)


def test_a_heavy_blade_swings_the_rotor_like_a_pendulum(tmp_path):
    start = RIGID | {"RotSpeed": 0, "Azimuth": 330, "TipMass(2)": 100}  # blade 2 is level, on its way down
    turbine, output = free_run(tmp_path, fst={"TMax": 1, "AirDens": 1e-9}, elastodyn=start)
    arm = turbine.blade.arm[-1]
    expected = 100 * 9.80665 * math.cos(math.radians(5)) * arm / (turbine.inertia + 100 * arm**2)
    assert np.polyfit(output.time, output["RotSpeed"] * math.pi / 30, 1)[0] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("version", ["5", "4.0", "3.5"])
def test_the_bundled_deck_is_supported_in_every_versions_spelling(tmp_path, version):
    assert unsupported_settings(Deck(NREL5MW if version == "5" else old_deck(tmp_path, version)), 660) == []


@pytest.mark.parametrize(
    ("module", "values"),
    [
        ("fst", {"CompElast": 2}),
        ("fst", {"CompAero": 0}),
        ("elastodyn", {"PtfmPitch": 3}),
        ("elastodyn", {"NacYaw": 30}),
        ("elastodyn", {"FlapDOF2": True, "FlapDOF1": False}),
        ("elastodyn", {"NacYaw": 90, "YawDOF": False, "TwSSDOF1": False, "TwSSDOF2": False}),
        ("aerodyn", {"Wake_Mod": 0}),
        ("aerodyn", {"UA_Mod": 4}),
        ("servodyn", {"TYawManS": 100}),
        ("servodyn", {"NumTStC": 1}),
        ("inflow", {"SensorType": 3}),
    ],
    ids=str,
)
def test_what_it_leaves_out_is_named_with_its_line(module, values):
    deck, key = Deck(NREL5MW), next(iter(values))
    for name, value in values.items():
        getattr(deck, module).set(name, value)
    (message,) = unsupported_settings(deck, 660)
    assert message.startswith(f"{getattr(deck, module).where(key)}: {key} is ")


def test_an_unknown_switch_is_warned_of_before_the_run(tmp_path):
    case = edited_deck(tmp_path)
    change(case.with_name("ElastoDyn_tower.dat"), r"^.*AdjSSSt\n", r"\g<0>True TwrTorsion - from a later version\n")
    with pytest.warns(UserWarning, match=r"ElastoDyn_tower\.dat, line 17: .* does not know TwrTorsion"):
        find_simulator("builtin").check(Deck(case), 10)


def test_it_stands_in_for_openfast_only_where_it_leaves_nothing_out(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    find_simulator("auto").check(Deck(NREL5MW), 10)
    with pytest.raises(WindloopError, match=r"(?s)UA_Mod is 4.*--simulator builtin"):
        find_simulator("auto").check(Deck(edited_deck(tmp_path / "a", aerodyn={"UA_Mod": 4})), 10)
    with pytest.raises(WindloopError, match="TYawManS is 5"):
        find_simulator("builtin").check(Deck(edited_deck(tmp_path / "b", servodyn={"TYawManS": 5})), 10)


@pytest.mark.parametrize(
    ("command", "servodyn", "key"),
    [
        ("brake=True", {}, "HSSBrMode"),
        ("yaw_rate=0.01", {}, "YCMode"),
        ("dampers=[range(15)]", {}, "damper"),
        ("brake=True", {"HSSBrMode": 5, "HSSBrTqF": 0}, "HSSBrTqF"),
    ],
)
def test_a_command_that_nothing_would_obey_ends_the_run(tmp_path, command, servodyn, key):
    with pytest.raises(WindloopError, match=key):
        held_run(tmp_path, 0.1, f"0.21, 43000, {command}", servodyn=servodyn)


def test_a_brake_that_the_deck_hands_over_need_not_be_declared(tmp_path):
    output, _ = held_run(tmp_path, 2, "0.21, 43000, brake=True", servodyn={"HSSBrMode": 5})
    assert output["RotSpeed"][-1] < 11.5


def test_a_field_must_reach_down_the_tower_in_openfast(tmp_path):
    field = TurbSimFile()
    field.update(y=np.linspace(-70, 70, 3), z=np.linspace(20, 160, 3), t=np.arange(4.0), u=np.ones((3, 4, 3, 3)))
    field.write(str(path := tmp_path / "w.bts"))
    openfast, off = Simulator("openfast", "v5.0.0", "openfast"), dict.fromkeys(["TwrPotent", "TwrShadow", "TwrAero"], 0)
    openfast.check(Deck(edited_deck(tmp_path / "a", aerodyn=off)), 1, [path])
    with pytest.raises(WindloopError, match=r"ends 20\.0 m above the ground.*WrADTWR"):
        openfast.check(Deck(NREL5MW), 1, [path])


def test_a_run_too_long_for_the_memory_is_refused(tmp_path):
    with pytest.raises(WindloopError, match="GB of memory"):
        free_run(tmp_path, fst={"TMax": 9e8})


@needs_openfast
def test_its_frames_are_openfasts_with_the_nacelle_out_of_a_rising_wind(tmp_path):
    edits = yawed(50, -25, VFlowAng=8, WindVziList=40, FocalDistanceZ=20)
    edits["elastodyn"] |= {"AzimB1Up": 90, "TTDspSS": 0.2}
    edits["servodyn"] |= {"BPCutoff": 9999}  # OpenFAST starts that filter from zero
    (real, sent), (ours, given) = (held_run(tmp_path / s, 3, simulator=s, **edits) for s in ("openfast", "builtin"))
    for channel in ("Wind1VelX", "Wind1VelY", "Wind1VelZ", "NacYaw"):
        assert ours[channel] == pytest.approx(real[channel], abs=0.1), channel
    for channel in ("TTDspFA", "TTDspSS", "TwrBsMxt", "TwrBsMyt", "TwHt1MLxt"):
        assert np.std(ours[channel] - real[channel]) < 0.3 * np.std(real[channel]), channel
    for name, within in {"error": 0.01, "north": 0.01, "wind": 0.05, "beam": 0.02, "x": 0.6, "y": 0.6}.items():
        assert given[name] == pytest.approx(sent[name], abs=within), name
    assert given["psi"][40] == pytest.approx(sent["psi"][40], abs=0.02)


@pytest.mark.slow
@needs_openfast
def test_it_follows_openfast_under_pi_and_the_mpc_runs_there(tmp_path):
    options = {"winds": [14], "seeds": 1, "time": 40, "skip": 20}
    real = compare(Study(["pi", "collective-mpc"], simulator="openfast", **options), tmp_path / "a")
    ours = compare(Study(["pi"], simulator="builtin", **options), tmp_path / "b")
    assert list(real.runs["simulator"]) == ["openfast"] * 2
    assert real.runs.loc[1, ["fallbacks", "limited"]].sum() == 0
    assert real.runs.loc[1, "power_kw"] == pytest.approx(5000, rel=0.01)
    a, b = (read_output(results.folder / results.runs["output"][0]).skip(20) for results in (real, ours))
    assert b["Wind1VelX"] == pytest.approx(a["Wind1VelX"], abs=0.01)
    for channel, share in ("RotSpeed", 0.01), ("RootMyb2", 0.06), ("TwrBsMyt", 0.15), ("BldPitch1", 0.1):
        assert np.sqrt(np.mean((a[channel] - b[channel]) ** 2)) < share * a[channel].mean(), channel
