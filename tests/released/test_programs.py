"""Programs that follow the manual of release 736c2ad still work: its names are there, and its examples run."""

import dataclasses
import math
import runpy
import tarfile
from pathlib import Path

import pytest

import windloop.tools
from support import needs_rosco
from windloop.bridge import Measurement
from windloop.bridge.loading import find_class
from windloop.bridge.settings import validate
from windloop.tools import Contestant, Study, compare, read_study, run

FILES = Path(__file__).with_name("736c2ad")
LINES = [line.split() for line in (FILES / "names.txt").read_text("utf-8").splitlines() if line.startswith("windloop")]


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    with tarfile.open(FILES / "examples.tar.xz") as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("examples"), filter="data")
    return folder


@pytest.fixture
def short_studies(monkeypatch):
    """An example's own studies last minutes. How well they control is tested on today's examples."""

    def shortened(study, *arguments, **options):
        return compare(dataclasses.replace(study, time=2, skip=0), *arguments, **options)

    monkeypatch.setattr(windloop.tools, "compare", shortened)


@pytest.mark.parametrize(("module", "names"), [(line[0], line[1:]) for line in LINES], ids=[line[0] for line in LINES])
def test_the_names_are_where_the_manual_showed_them(module, names):
    found = __import__(module, fromlist=names)
    assert [name for name in names if not hasattr(found, name)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "controller",
    [
        "casadi_mpc.py:CasadiMPC",
        "cost_term.py:QuietNacelle",
        "deflection_limit.py:LimitedTower",
        "own_mpc.py:OwnMPC",
        pytest.param("rosco_offset.py:RoscoOffset", marks=needs_rosco),
    ],
)
def test_a_controller_runs(examples, tmp_path, controller):
    row = run(str(examples / controller), "steady:16", tmp_path, time=6, simulator="builtin").runs.iloc[0]
    assert row["power_kw"] == pytest.approx(5000, rel=0.05) and not row["fallbacks"]


def test_the_dispatcher_makes_up_for_a_waked_turbine(examples):
    dispatcher = runpy.run_path(examples / "power_sharing.py")["PowerSharing"]()
    turbines = [Measurement.of(power=3.5e6), Measurement.of(power=2.5e6)]
    dispatcher.start(turbines)
    assert [dispatcher.step(turbines)[0]["power_setpoint"] for _ in range(2)] == pytest.approx([0.7, 0.8])


@pytest.mark.parametrize("name", ["iea15.toml", "more_energy.toml", "wake.toml"])
def test_a_controller_file_is_accepted(examples, name):
    config = Contestant.parse(str(examples / name)).config()
    assert validate(find_class(config["controller"]), config["settings"], name).keys() >= config["settings"].keys()


@needs_rosco
@pytest.mark.parametrize(
    ("name", "controllers"),
    [("extremes.toml", 3), ("faults.toml", 1), ("lifetime.toml", 4), ("pairings.toml", 10), ("trade_off.toml", 5)],
)
def test_a_study_opens(examples, name, controllers):
    assert len(read_study(examples / name).controllers) == controllers


@pytest.mark.slow
def test_load_limits(examples, tmp_path, short_studies):
    peaks = runpy.run_path(examples / "load_limits.py")["peaks"]
    peaks.__globals__["SKIP"] = 0
    table = peaks(tmp_path, "builtin")
    assert table.shape == (3, 6) and (table > 0).all(axis=None)


@pytest.mark.slow
def test_partial_wake(examples, tmp_path, short_studies, capsys):
    runpy.run_path(examples / "partial_wake.py")["main"](tmp_path, "builtin")
    assert math.isfinite(float(capsys.readouterr().out.partition("\npower held")[2].split()[0]))


@pytest.mark.slow
def test_set_point(examples, tmp_path, capsys):
    runpy.run_path(examples / "set_point.py")["main"](tmp_path, "builtin", 4, "0.9 MW, equal")
    assert float(capsys.readouterr().out.partition("0.9 MW, equal")[2].split()[0]) > 0


@pytest.mark.slow
def test_staircase(examples, tmp_path):
    runpy.run_path(examples / "staircase.py")["main"](tmp_path, 1, "builtin", "50 steps")
    assert (tmp_path / "staircase.png").stat().st_size > 10_000


@pytest.mark.slow
def test_mean_loads(examples, tmp_path, capsys):
    runs = compare(Study(["pi", "ipc-mpc"], ["steady:16"], time=4, skip=0, simulator="builtin"), tmp_path).runs
    main = runpy.run_path(examples / "mean_loads.py")["main"]
    main.__globals__.update(SKIP=0, STRETCH=2)
    main(tmp_path)
    printed = capsys.readouterr().out.partition("σ power")[2].split()[:2]
    assert list(map(float, printed)) == pytest.approx(runs["power_std_kw"].tolist(), abs=0.06)
