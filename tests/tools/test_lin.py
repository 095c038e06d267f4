import json
import re
import warnings

import numpy as np
import pytest

from lin_writer import DAMPING, DECAY, FREQUENCY, SPEED, lin_text, rotor, turned_tower, with_generator, write_point
from support import ROSCO_CASES, SHARED, edited_deck, needs_rosco, needs_shared
from windloop.bridge import WindloopError
from windloop.controllers.models import LinearModel, Schedule
from windloop.tools.linearization import campbell, plot_campbell, read_lin, to_schedule
from windloop.tools.linearization.lin_file import read_lin_file
from windloop.tools.linearization.naming import parse


@pytest.fixture
def folder(tmp_path):
    return write_point(tmp_path / "point")


def edit(path, old, new):
    path.write_text(re.sub(old, new, path.read_text(), count=1))


def test_isotropic_rotor_becomes_time_invariant_with_poles_shifted_by_the_rotor_speed(folder):
    (point,) = read_lin(folder)
    blade = FREQUENCY * (-DAMPING + 1j * np.sqrt(1 - DAMPING**2))
    poles = np.linalg.eigvals(point.model.a)
    for pole in (blade, -DECAY):
        for shift in (0, 1j * SPEED, -1j * SPEED):
            assert abs(poles - pole - shift).min() < 1e-9
    assert max(point.periodicity().values()) < 1e-9
    names = {mode.name: mode.eigenvalue for mode in point.modes()}
    assert names["flap 1 progressive"] == pytest.approx(blade + 1j * SPEED)
    assert names["flap 1 regressive"] == pytest.approx(blade - 1j * SPEED)


def test_b_c_and_d_give_the_blades_own_response_shifted_in_frequency(folder):
    def blade(s):
        return 1e3 * ((2 + 3 * s) / (s**2 + 2 * DAMPING * FREQUENCY * s + FREQUENCY**2) + 5)

    parts = ("0", "cos", "sin")
    model = read_lin(folder)[0].model.select(
        inputs=[f"blade_pitch_{p}" for p in parts], outputs=[f"RootMyc_{p}" for p in parts]
    )
    for w in (0, 0.9, 5.0):
        up, down = blade(1j * (w + SPEED)), blade(1j * (w - SPEED))
        same, cross = (up + down) / 2, (up - down) / 2j
        expected = [[blade(1j * w), 0, 0], [0, same, cross], [0, -cross, same]]
        assert model.frequency_response(w)[0] == pytest.approx(np.array(expected), abs=1e-6)


def test_averaged_model_follows_the_rotating_one_in_time(folder):
    from scipy.integrate import solve_ivp

    def periodic(t, x):
        m = rotor(SPEED * t)[3]
        return m["A"] @ x + m["B"] @ [0.3, *(0.1 * np.sin(SPEED * t + 2 * np.pi * np.arange(3) / 3))]

    time = np.linspace(0, 8, 161)
    tower = solve_ivp(periodic, (0, 8), np.zeros(11), t_eval=time, rtol=1e-9, atol=1e-12).y[0]
    ours = read_lin(folder)[0].model.simulate(time, {"wind_shear": 0.3, "blade_pitch_sin": 0.1})
    assert ours["TTDspFA"] == pytest.approx(tower, abs=1e-8)
    assert np.ptp(tower) > 1e-3


def test_operating_point_is_transformed_and_in_si(folder):
    model = read_lin(folder)[0].model
    x0 = dict(zip(model.states, model.x0, strict=True))
    assert [x0[n] for n in ("flap_0", "flap_cos", "flap_sin", "flap_sin_rate")] == pytest.approx([2, 1, 0, 0], abs=1e-9)
    assert model.y0 == pytest.approx([0.1, 7000, 0, 0], abs=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("analytic", "éolienne").encode("latin-1"),
        lambda text: re.sub(r"E([-+])", r"E\g<1>0", text).encode(),
        lambda text: re.sub(r"E([-+])", r"\g<1>0", text).encode(),
        lambda text: re.sub(r" ([TF]) 2 ", r" \1 ", text).encode(),
    ],
    ids=["crlf", "latin-1", "three-digit exponents", "no E", "no derivative order"],
)
def test_other_spellings_give_the_same_model(folder, change):
    clean = read_lin(folder)[0].model
    for path in folder.iterdir():
        path.write_bytes(change(path.read_text()))
    other = read_lin(folder)[0].model
    assert (other.a == clean.a).all()
    assert (other.x0 == clean.x0).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (r"(?s)(A: 11 x 11\n.{300}).*", r"\1", r"line \d+: row 2 of A is cut short"),
        (r"(?s)C: 4.*", "", "matrix C is missing"),
        (r"(?s)Order of inputs.*", "", "lists 0 of 4 inputs"),
        (r"(?s).*", "", "empty"),
        (r"E\+00\n$", "", "cut short in matrix D"),
        (r"-3.60+E\+01", "NaN", "of A holds NaN"),
        (r"-3.60+E\+01", "**********", "asterisks"),
        ("RootMyc1", "RootMxc1", "different models"),
        (r"Azimuth: \S+", "Azimuth: 0.1", "same azimuth"),
        (r"Azimuth: \S+", "Azimuth: ******", "no azimuth"),
        (r"Rotor Speed: \S+", "Rotor Speed: 0.7", "different operating points"),
    ],
)
def test_bad_file_is_named_with_its_cause(folder, old, new, message):
    edit(folder / "case.5.lin", old, new)
    with pytest.raises(WindloopError, match=rf"case\.5\.lin.*{message}"):
        read_lin(folder)


@pytest.mark.parametrize(("blades", "words"), [(1, "one blade"), (2, "two blades"), (4, "4 blades")])
def test_a_rotor_without_three_blades_is_read_only_at_rest(tmp_path, blades, words):
    with pytest.raises(WindloopError, match=words):
        read_lin(write_point(tmp_path, blades=blades))
    with pytest.raises(WindloopError, match="parked at different azimuths"):
        read_lin(write_point(tmp_path, blades=blades, speed=0))
    (point,) = read_lin(tmp_path / "case.1.lin")
    assert point.model.a == pytest.approx(rotor(0.1, blades)[3]["A"])
    assert f"flap_blade{blades}_rate" in point.model.states


def test_pitch_states_go_to_the_fixed_frame(folder):
    flapping = read_lin(folder)[0].model
    for path in folder.iterdir():
        flap = r"1st flapwise bending-mode DOF of blade (\d).*\), m"
        path.write_text(re.sub(flap, r"Blade pitch DOF (internal DOF index = DOF_BP(\1)), rad", path.read_text()))
    pitching = read_lin(folder)[0].model
    assert pitching.states == tuple(name.replace("flap", "pitch_angle") for name in flapping.states)
    assert pitching.a == pytest.approx(flapping.a)


@pytest.mark.parametrize("system", [with_generator, rotor], ids=["by the states", "by the deck"])
def test_another_zero_of_azimuth_gives_the_same_model(tmp_path, folder, system):
    deck = edited_deck(tmp_path / "turned", elastodyn={"AzimB1Up": 90 if system is rotor else 0})
    for k, azimuth in enumerate([0.1, 0.1 + 2 * np.pi / 3, 0.1 + 4 * np.pi / 3], 1):
        deck.with_suffix(f".{k}.lin").write_text(lin_text(azimuth + np.pi / 2, system=system(azimuth)))
    turned, straight = to_schedule(read_lin(deck.parent)).models[0], read_lin(folder)[0].model
    for name in "a", "b", "x0":
        assert getattr(turned, name) == pytest.approx(getattr(straight, name), abs=1e-8)


def test_a_yawed_decks_tower_is_taken_to_the_nacelles_axes_or_named(tmp_path):
    deck = edited_deck(tmp_path / "turned", elastodyn={"NacYaw": 60})
    for path, yaw in (deck.with_suffix(".1.lin"), 60), (tmp_path / "alone.lin", 60), (tmp_path / "straight.lin", 0):
        path.write_text(lin_text(0, system=turned_tower(np.radians(yaw))))
    turned, straight = (read_lin(path)[0].model for path in (deck.parent, tmp_path / "straight.lin"))
    for name in "a", "b", "c", "x0", "u0", "y0":
        assert getattr(turned, name) == pytest.approx(getattr(straight, name), abs=1e-6)
    with pytest.warns(UserWarning, match="NacYaw is not known"):
        read_lin(tmp_path / "alone.lin")
    edit(deck.with_suffix(".1.lin"), "TwrBsMxt", "RotTorq")
    with pytest.warns(UserWarning, match="stay in the tower's axes.*TwrBsMyt"):
        read_lin(deck.parent)


@pytest.mark.parametrize("wind", [0, np.nan])
def test_a_sweep_in_still_air_is_drawn_against_rotor_speed(tmp_path, wind):
    for root, speed in zip("abc", (1.2, 0.4, 0.8), strict=True):
        write_point(tmp_path, root, count=1, wind=wind, speed=speed)
    table = campbell(read_lin(tmp_path))
    progressive = table[table["name"] == "flap 1 progressive"]
    assert list(2 * np.pi * progressive["frequency_hz"]) == pytest.approx([6.4, 6.8, 7.2], abs=0.01)
    axes = plot_campbell(table).axes[0]
    assert axes.get_xlabel() == "Rotor speed, rpm"
    assert axes.lines[-1].get_ydata() == pytest.approx(9 * np.array([0.4, 0.8, 1.2]) / 2 / np.pi)


def test_warnings(tmp_path, folder):
    with pytest.warns(UserWarning, match="low precision"):
        read_lin(write_point(tmp_path / "coarse", digits=4))
    (folder / "case.1.ED.lin").write_text("a module's file")
    with pytest.warns(UserWarning, match="single modules"):
        assert len(read_lin(folder)[0].azimuths) == 12
    (folder / "case.3 (copy).lin").write_text((folder / "case.3.lin").read_text())
    with pytest.warns(UserWarning, match="duplicated azimuth"):
        read_lin([path for path in folder.iterdir() if "ED" not in path.name])
    with pytest.warns(UserWarning, match="uneven"):
        read_lin([folder / f"case.{k}.lin" for k in (1, 2, 3, 7)])


def test_points_are_grouped_ordered_and_scheduled(tmp_path):
    write_point(tmp_path, "b", wind=6, speed=0.8)
    write_point(tmp_path, "a", wind=9, count=4)
    (tmp_path / "parked.1.lin").write_text(lin_text(0, wind=0, speed=0))
    points = read_lin(tmp_path)
    assert [(p.wind_speed, len(p.azimuths)) for p in points] == [(0, 1), (6, 12), (9, 4)]
    assert (np.diff(points[1].azimuths) > 0).all()
    with pytest.warns(UserWarning, match="AzimB1Up is taken as 0"):
        assert to_schedule(points).rotor_speeds == pytest.approx([0, 0.8, 1.2])
    with pytest.raises(WindloopError, match="both at 6 m/s"):
        to_schedule([points[1], points[1]])


def test_campbell_follows_modes_through_a_crossing():
    def model(first, second):
        a = np.block([[np.zeros((2, 2)), np.eye(2)], [-(np.diag([first, second]) ** 2), -0.1 * np.eye(2)]])
        return LinearModel(a, [], [], [], ["tower_fa", "yaw", "tower_fa_rate", "yaw_rate"], [], [])

    table = campbell(Schedule([4, 8, 12], [1, 1, 1], [model(w, 2.1) for w in (1, 2, 3)]))
    assert list(2 * np.pi * table[table["name"] == "tower fore-aft 1"]["frequency_hz"]) == pytest.approx([1, 2, 3])
    assert [text.get_text().strip() for text in plot_campbell(table).axes[0].texts] == ["1P", "3P", "6P", "9P"]


@needs_shared
def test_real_files_give_the_toolboxs_recorded_modes():
    recorded = json.loads((SHARED / "lin" / "nrel5mw-v5" / "modes.json").read_text())
    for point, expected in zip(read_lin(SHARED / "lin"), recorded.values(), strict=True):
        poles = sorted((p for p in np.linalg.eigvals(point.full_model.a) if p.imag > 1), key=abs)
        assert np.array([(abs(p) / 2 / np.pi, -p.real / abs(p)) for p in poles]) == pytest.approx(
            np.array(expected), abs=1e-5
        )
        assert "generator" not in point.model.states
        assert len({mode.name for mode in point.modes()}) == 14


@needs_shared
def test_every_public_sample_loads():
    with pytest.warns(UserWarning) as caught:
        points = read_lin(SHARED / "public")
    assert sum(len(point.sources) for point in points) == len(list((SHARED / "public").rglob("*.lin")))
    assert any("BeamDyn" in str(warning.message) for warning in caught)


@needs_rosco
@pytest.mark.filterwarnings("ignore:.*(low precision|three blades)")
def test_the_floating_15_mw_sweep_loads():
    schedule = to_schedule(read_lin(ROSCO_CASES / "IEA-15-240-RWT"))
    assert (len(schedule.models), len(schedule.models[0].states)) == (20, 105)


@pytest.mark.parametrize(
    "pattern",
    [
        pytest.param(SHARED / "lin/nrel5mw-v5/u12/*.lin", marks=needs_shared),
        pytest.param(SHARED / "public/lin-v2.5-sweep/ws03*.lin", marks=needs_shared),
        pytest.param(SHARED / "public/lin-single/Standstill.1.lin", marks=needs_shared),
        pytest.param(SHARED / "public/lin-single/BAR*.lin", marks=needs_shared),
        pytest.param(
            ROSCO_CASES / "IEA-15-240-RWT/IEA-15-240-RWT-UMaineSemi/linearizations/lin_10.*", marks=needs_rosco
        ),
    ],
    ids=lambda pattern: pattern.parent.name + pattern.name,
)
def test_agrees_with_openfast_toolbox_and_accepts_its_objects(pattern):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mbc = pytest.importorskip("openfast_toolbox.linearization.mbc", reason="openfast_toolbox is not installed")
        from openfast_toolbox.io.fast_linearization_file import FASTLinearizationFile

        files = sorted(map(str, pattern.parent.glob(pattern.name)))
        (ours,) = read_lin(files)
        theirs, data = mbc.fx_mbc3(files, verbose=False)
        others = read_lin((theirs, data)) + read_lin(map(FASTLinearizationFile, files))
    mine, file = ours.full_model, read_lin_file(files[0])
    for other in others:
        assert other.full_model.select(states=mine.states).a == pytest.approx(mine.a, rel=1e-3, abs=1e-6)

    x = [list(file.tables["x"].descriptions).index(text.strip()) for text in data["DescStates"]]
    u, y = (
        np.array([s.to_si for s in parse(g.descriptions, g.rotating, "")]) for g in (file.tables["u"], file.tables["y"])
    )
    mine = {"A": mine.a[x][:, x], "B": mine.b[x] * u, "C": mine.c[:, x] / y[:, None], "D": mine.d * u / y[:, None]}
    # With no rotating state the toolbox leaves rotating inputs and outputs as they are, so their cyclic parts
    # average to nothing. The analytic tests above show that transforming them is right.
    u, y = (
        np.flatnonzero(theirs["performedTransformation"] | ~np.array(g.rotating, bool))
        for g in (file.tables["u"], file.tables["y"])
    )
    # It also pairs a channel that is listed twice with the same two partners.
    listed = file.tables["y"].descriptions
    x, y = np.arange(len(x)), np.array([i for i in y if listed.count(listed[i]) == 1], int)
    for name, shared in {"A": np.ix_(x, x), "B": np.ix_(x, u), "C": np.ix_(y, x), "D": np.ix_(y, u)}.items():
        if mine[name].size:
            expected = theirs[f"Avg{name}"][shared]
            # With the generator locked, the toolbox adds the shaft's twist rate to a speed that has it already.
            exact = 1e-9 if "generator" in ours.full_model.states else 1e-4
            assert mine[name][shared] == pytest.approx(expected, rel=exact, abs=1e-12 * abs(expected).max()), name


def write_rippled(folder, degrees, torque=4e4):
    """``rotor`` with a generator, and a 3P ripple on the tower's rate, acceleration and deflection."""
    folder.mkdir(exist_ok=True)
    for k, azimuth in enumerate(np.radians(degrees), 1):
        states, inputs, outputs, m = rotor(azimuth)
        ripple = np.cos(3 * azimuth)
        states[7], outputs[0] = (*states[7][:2], ripple), (*outputs[0][:2], 0.1 + ripple)
        inputs += [("ED Generator torque, Nm", "F", torque)]
        outputs += [("ED YawBrTAxp, (m/s^2)", "F", ripple), ("SrvD GenTq, (kN-m)", "F", torque / 1e3)]
        outputs += [("SrvD -GenPwr, (kW)", "F", -0.11 * torque)]
        for name, grown in {"B": (0, 1), "C": (3, 0), "D": (3, 1)}.items():
            m[name] = np.pad(m[name], [(0, more) for more in grown])
        (folder / f"a.{k}.lin").write_text(lin_text(azimuth, system=(states, inputs, outputs, m)))
    return folder


@pytest.mark.parametrize(
    ("degrees", "said"), [([0], "one position"), ([0, 120, 240], "one position"), (range(0, 360, 60), "2 positions")]
)
def test_too_few_positions_are_named_and_leave_no_mean_in_a_vibration(tmp_path, degrees, said):
    with pytest.warns(UserWarning, match=said):
        model = read_lin(write_rippled(tmp_path, degrees))[0].model
    still = model.select(states=["tower_fa_rate"], outputs=["YawBrTAxp"])
    assert [*still.x0, *still.y0] == [0, 0]


def test_a_missing_file_does_not_bias_the_average(tmp_path):
    with pytest.warns(UserWarning, match="uneven"):
        model = read_lin(write_rippled(tmp_path, range(30, 360, 30)))[0].model
    assert model.select(outputs=["TTDspFA"]).y0 == pytest.approx([0.1])


def test_the_generators_outputs_follow_its_torque(tmp_path):
    (point,), (idle,) = (read_lin(write_rippled(tmp_path / f"{t}", range(0, 360, 90), t)) for t in (4e4, 0))
    assert point.model.select(inputs=["torque"], outputs=["GenTq", "-GenPwr"]).d.ravel() == pytest.approx([1, -110])
    assert "GenTq" in idle.model.outputs and "-GenPwr" not in idle.model.outputs
