"""Whatever is done to its input, each parser gives a sound answer or a clear error."""

import io
import json
import tomllib
import zipfile

import numpy as np
import pytest
import tomli_w

from lin_writer import write_point
from mutations import damaged_bytes, damaged_text, damaged_tree, file_survives, survives
from support import edited_deck
from windloop.bridge import WindloopError
from windloop.bridge.config import read_config
from windloop.controllers.models import LinearModel, Schedule
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.actuator import pitch_actuator
from windloop.controllers.turbine.ratings import read_ratings
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.input_file import InputFile
from windloop.openfast_cases.rosco_input import RoscoInput
from windloop.tools import Study, read_results, read_study
from windloop.tools.cases.contestant import Contestant
from windloop.tools.linearization import read_lin
from windloop.tools.loads import read_output
from windloop.tools.loads.output import write_outb
from windloop.tools.results.figures import BY_KEY
from windloop.tools.results.results import Results
from windloop.tools.wind import Wind
from windloop.tools.wind.files import read_bts, read_uniform, write_bts

CONFIG = """format = 1
controller = "pi"
python_path = ["lib"]
settings = { gain = 2.0 }
[limits]
max_pitch_deg = 90.0
[case]
deck = "a.fst"
[group]
size = 2
member = 1
"""
STUDY = """controllers = ["pi", { controller = "ipc-mpc", name = "mine", settings = { horizon = 20 } }]
winds = [12, "step:10:14"]
seeds = 2
time = 100
skip = 10
case = "a.fst"
[site]
shear = 0.14
wind_class = "II"
"""
ROSCO = """! An NREL 5-MW
-0.02 -0.01 ! PC_GS_KP - gains
97.0        ! WE_GearboxRatio
5.0e6       ! VS_RtPwr - W
122.91      ! PC_RefSpd
34.6        ! VS_MinOMSpd
0.0         ! PC_MinPit
0.0         ! PC_FinePit
1.57        ! PC_MaxPit
0.17        ! PC_MaxRat
0.0         ! VS_MinTq
47403       ! VS_MaxTq
40000       ! VS_MaxRat
"Cp.txt"    ! PerfFileName
"""


def finite(*arrays):
    assert all(np.isfinite(array).all() for array in arrays)


def written(path, text):
    path.write_text(text)
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("NREL-5MW.fst", "tower"),
        ("ElastoDyn.dat", "tower rotor"),
        ("ElastoDyn_blade.dat", "tower"),
        ("ElastoDyn_tower.dat", "tower"),
        ("ServoDyn.dat", ""),
        ("AeroDyn.dat", "rotor"),
        ("AeroDyn_blade.dat", "rotor"),
        ("airfoils/DU21_A17.dat", "rotor"),
    ],
)
def test_deck_files(tmp_path, name, parts):
    case = edited_deck(tmp_path)

    def read(_):
        turbine = Turbine(case)
        turbine.deck.check_files()
        finite(turbine.deck.controller_step, turbine.drivetrain.torque_gain, *pitch_actuator(turbine.deck))
        if "tower" in parts:
            finite(*turbine.tower.natural_modes(), turbine.blade.damping)
        if "rotor" in parts:
            finite(turbine.rotor.lift, turbine.rotor.drag, turbine.rotor.arm, 1 / turbine.rotor.density)

    file_survives(tmp_path / name, damaged_text, read, 15)


def test_damage_to_one_line_of_a_deck_changes_no_other_key(tmp_path):
    whole = InputFile(NREL5MW.with_name("ElastoDyn.dat"))
    keys = ["RotSpeed", "TipRad", "NacMass", "GBRatio", "TwrNodes"]

    def read(path):
        file = InputFile(path)
        for key in keys:
            row = whole.row(key)
            # A line that has only moved is read by its new position.
            kept = file.lines[row : row + 1] if len(file.lines) == len(whole.lines) else file.lines
            if whole.lines[row] in kept:
                assert file.number(key) == whole.number(key)
        file.set("TwrNodes", 7)
        file.add_outputs(["NacYaw"])
        file.save()
        assert InputFile(path).integer("TwrNodes") == 7

    file_survives(written(tmp_path / "a.dat", "".join(whole.lines)), damaged_text, read, 60)


def damaged_toml(data, rng):
    try:
        return tomli_w.dumps(damaged_tree(tomllib.loads(data.decode()), rng)).encode()
    except TypeError:  # TOML has no null
        return damaged_text(data, rng)


@pytest.mark.parametrize("damage", [damaged_text, damaged_toml])
@pytest.mark.parametrize("kind", ["configuration", "study", "turbine"])
def test_toml_files(tmp_path, turbine, kind, damage):
    def ratings(path):
        found = read_ratings(path, turbine.deck)
        assert 0 <= found.min_speed < found.speed < np.inf and 0 < found.power < np.inf

    def study(path):
        found = read_study(path)
        assert 0 <= found.skipped < found.time and found.seed_list and found.contestants and found.wind_list

    text, read = {
        "configuration": (CONFIG, read_config),
        "study": (STUDY, study),
        "turbine": (NREL5MW.with_name("turbine.toml").read_text(), ratings),
    }[kind]
    file_survives(written(tmp_path / "a.toml", text), damage, read, 50)


def test_roscos_input(tmp_path, turbine):
    def read(path):
        file = RoscoInput(path)
        assert file.named_files() == {}
        file.set("PC_GS_KP", [1.5, 2.5])
        assert file.numbers("PC_GS_KP") == [1.5, 2.5]
        finite(read_ratings(path, turbine.deck).power)

    file_survives(written(tmp_path / "DISCON.IN", ROSCO), damaged_text, read, 60)


def test_lin_files(tmp_path):
    def read(path):
        for point in read_lin(path.parent):
            finite(point.model.a, point.model.b, point.model.c, point.model.d)

    file_survives(write_point(tmp_path, count=3) / "case.2.lin", damaged_text, read, 100)


@pytest.mark.parametrize("layout", ["text", "plain", "packed"])
def test_outputs(tmp_path, layout):
    path, time = tmp_path / ("a.out" if layout == "text" else "a.outb"), np.arange(40) / 4
    if layout == "text":
        path.write_text("Title\nTime\tA\tB\n(s)\t(m)\t(kN)\n" + "".join(f"{t}\t{t:.3E}\t1.000E+00\n" for t in time))
    elif layout == "plain":
        write_outb(path, 0.25, {"A": ("m", time), "B": ("kN", time * 0 + 1)}, "Title")
    else:
        head = [np.int16([1]), np.int32([2, 40]), np.float64([4, 0]), np.float32([4, 1, 0, 0]), np.int32([0])]
        labels = "".join(f"{label:10}" for label in ("Time", "A", "B", "(s)", "(m)", "(kN)")).encode()
        rows = np.int16([4 * time, time * 0 + 1]).T
        path.write_bytes(b"".join(map(bytes, [*head, labels, np.int32(4 * time), rows.copy()])))

    def read(path):
        output = read_output(path)
        assert output.data.shape[1] == len(output.names) == len(output.units)
        assert output.duration > 0
        finite(output.time, output["A"])

    file_survives(path, damaged_text if layout == "text" else damaged_bytes, read, 100)


def test_full_field_wind(tmp_path):
    velocity = 12 + np.random.default_rng(0).normal(size=(3, 6, 3, 3))
    write_bts(tmp_path / "a.bts", 0.1, np.arange(-1.0, 2), np.arange(89.0, 92), velocity, velocity[..., 0], (90, 12))

    def read(path):
        field = read_bts(path)
        finite(field["u"], Wind.parse(path).speed)
        assert all(field[axis][-1] >= field[axis][0] for axis in "tyz")

    file_survives(tmp_path / "a.bts", damaged_bytes, read, 120)


def test_uniform_wind(tmp_path):
    def read(path):
        rows = read_uniform(path)
        assert rows.shape[1] == 8 and (np.diff(rows[:, 0]) > 0).all() and abs(Wind.parse(path).speed) < 2000

    text = "! a ramp\n" + "".join(f"{t} {10 + t} 0 0 0 0.2 0 0\n" for t in range(5))
    file_survives(written(tmp_path / "a.wnd", text), damaged_text, read, 200)
    with pytest.raises(WindloopError, match=r"line 2: .*decimal commas"):
        read_uniform(written(tmp_path / "a.wnd", text.replace(".", ",")))


def damaged_member(data, rng):
    """Inside the archive, whose checksums would otherwise catch it all."""
    source, packed = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    chosen = rng.choice(source.namelist())
    with zipfile.ZipFile(packed, "w") as archive:
        for name in source.namelist():
            content = source.read(name)
            if name == chosen:
                other = source.read(rng.choice(source.namelist()))
                huge = content.replace(b"(2,", b"(99999999,").replace(b" " * 7 + b"\n", b"\n")
                content = rng.choice([damaged_bytes(content, rng), other, huge])
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize("damage", [damaged_bytes, damaged_member])
def test_model_files(tmp_path, damage):
    model = LinearModel([[-1.0]], [[2.0]], [[3.0]], [[0.0]], ["x"], ["u"], ["y"])
    Schedule([8, 12], [1, 1.2], [model, model], {"rotor radius": 63}).save(tmp_path / "a.npz")

    def read(path):
        schedule = Schedule.load(path)
        found = schedule.at(10, clamp=True)
        finite(found.a, found.b, schedule.rotor_speeds)
        assert damage is damaged_member or (found.a, found.b, found.states) == (-1, 2, ("x",))

    file_survives(tmp_path / "a.npz", damage, read, 40)


@pytest.mark.parametrize(
    "damage", [damaged_text, lambda data, rng: json.dumps(damaged_tree(json.loads(data), rng)).encode()]
)
def test_summaries(tmp_path, damage):
    run = {"wind": "12", "wind_kind": "ntm", "wind_speed": 12.0, "seed": 1, "status": "ok"} | dict.fromkeys(
        [*BY_KEY][:2], 2
    )
    about = {"format": 1, "site": {"wind_class": "I", "weibull_shape": 2.0}, "cut_in": 3.0, "cut_out": 25.0}
    runs = [run | {"controller": name} for name in "ab"]
    Results.of(tmp_path, runs, about).lifetime()

    def read(path):
        results = read_results(path.parent)
        assert len(results.paired()) == len(results.runs)
        assert results.baseline in results.ratios().index
        results.lifetime()

    file_survives(written(tmp_path / "summary.json", json.dumps(about | {"runs": runs}, indent=1)), damage, read, 20)


def damaged_spec(*specs):
    return lambda rng: damaged_text(rng.choice(specs).encode(), rng).decode(errors="surrogateescape")


def test_wind_specs():
    def read(text):
        wind = Wind.parse(text)
        assert all(0.5 <= speed <= 70 for speed in wind.speeds) and Wind.parse(str(wind)) == wind

    survives(damaged_spec("12", "etm:12", "step:10:14", "staircase:6:17"), read, 300, naming="wind")


@pytest.mark.slow
def test_controller_specs():
    def read(text):
        contestant = Contestant.parse(text)
        assert contestant.library or contestant.config()["controller"]

    survives(damaged_spec("pi", "ipc-mpc[horizon=20]", "collective-mpc[tower_weight=2, horizon=9]"), read, 30)


@pytest.mark.parametrize(
    ("name", "megabytes", "read"),
    [
        ("a.dat", 20, InputFile),
        ("a.toml", 1, read_config),
        ("DISCON.IN", 1, RoscoInput),
        ("a.wnd", 100, read_uniform),
        ("a.lin", 1000, read_lin),
        ("a.outb", 2000, read_output),
        ("summary.json", 200, lambda path: read_results(path.parent)),
    ],
)
def test_size_limits(tmp_path, name, megabytes, read):
    with (tmp_path / name).open("wb") as file:
        file.truncate(megabytes * 10**6 + 1)
    try:
        with pytest.raises(WindloopError, match=f"{name}: .* limit for such a file is {megabytes} MB"):
            read(tmp_path / name)
    finally:
        (tmp_path / name).unlink()


@pytest.mark.parametrize(("given", "message"), [({"seeds": 10**12}, "up to 1000"), ({"time": 2e5}, "at most 100000 s")])
def test_study_limits(given, message):
    with pytest.raises(WindloopError, match=message):
        Study(["pi"], **given)
