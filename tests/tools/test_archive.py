"""A study travels in an archive, and gives the same figures elsewhere."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from support import ROOT, compile_library, edited_deck, needs_rosco
from windloop.bridge import WindloopError
from windloop.openfast_cases.deck import Deck
from windloop.tools import LoadCase, Rerun, Study, Variation, archive, read_results, read_study
from windloop.tools.archiving.machine_paths import HERE, MachinePaths, anchored
from windloop.tools.archiving.unpacking import unpack
from windloop.tools.cases.output_folder import claim
from windloop.tools.study.as_run import AsRun
from windloop.tools.study.inputs import Inputs
from windloop.tools.study.layout import Layout
from windloop.tools.study.planning import plan_study
from windloop.tools.study.running import carry_out
from windloop.tools.study.simulators import Simulator, find_simulator
from windloop.tools.study.workers import Workers
from windloop.tools.typed import parse_sweep
from windloop.tools.wind import Site
from windloop.tools.wind.turbulence import Turbulence

pytestmark = pytest.mark.filterwarnings("ignore:.*updates hit the limits")
USER = "ada_lovelace"
MINE = """
# Written in {home}/drafts
from pathlib import Path
import helper
from windloop.bridge import Command, Controller

class Mine(Controller):
    table: Path
    gain: float = 1.0

    def start(self, m):
        import elsewhere, platform
        platform.libc_ver()  # which reads Python's own executable
        beside = float((Path(__file__).parent / "../data/beside.txt").read_text())
        full = float(open("{home}/project/data/full.txt").read())
        self.pitch = self.gain * (helper.PITCH + elsewhere.PITCH + beside + full + float(self.table.read_text()))

    def step(self, m):
        return Command(self.pitch, 4e4)
"""
LIBRARY = """
#include <stdio.h>
const char *built = __FILE__;
static float pitch;
void DISCON(float *swap, int *fail, char *infile, char *root, char *message) {
    char name[999];
    if (swap[0] == 0) {
        fscanf(fopen(infile, "r"), " \\"%[^\\"]", name);
        fscanf(fopen(name, "r"), "%f", &pitch);
    }
    swap[41] = swap[42] = swap[43] = swap[44] = pitch; swap[46] = 4e4; swap[34] = 1; *fail = 0;
}
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def windloop(*words, cwd, **variables):
    command = [sys.executable, "-m", "windloop.tools.cli", *map(str, words)]
    return subprocess.run(command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True)


def finished(study, out):
    """Without the report, which takes longer than these runs."""
    with carry_out(study, out, Workers(1, None, False), None, flat=False) as results:
        return results


def contents(path):
    with zipfile.ZipFile(path) as zipped:
        return {name: zipped.read(name) for name in zipped.namelist()}


def rewritten(source, path, **changes):
    with zipfile.ZipFile(path, "w") as zipped:
        for name, content in (contents(source) | changes).items():
            zipped.writestr(name, content)
    return path


@pytest.mark.slow
def test_all_that_a_study_uses_travels(tmp_path):
    home = tmp_path / USER
    project = home / "project"
    write(
        home,
        {
            "project/laws/mine.py": MINE.format(home=home.as_posix()),
            "project/laws/helper.py": "PITCH = 0.01",
            "modules/elsewhere.py": "PITCH = 0.02",
            **{f"project/data/{name}.txt": "0.05" for name in ("beside", "full", "table", "pitch")},
            "project/data/private.txt": "no controller reads this",
            "project/best/tuned.toml": 'controller = "../laws/mine.py:Mine"\nsettings = {table = "../data/table.txt"}',
            "project/c/law.c": LIBRARY,
            "project/c/law.in": f'"{project.as_posix()}/data/pitch.txt"\n',
            "project/sensors.toml": "[generator_speed]\nnoise = 0.1",
            "project/gust.wnd": "0 15 0 0 0 0 0 0\n9 17 0 0 0 0 0 0\n",
        },
    )
    library = compile_library(project / "c" / "law.c")
    flown = edited_deck(home / "decks" / "flown", elastodyn={"NacMass": 3e5})
    deck = Deck(flown)
    deck.fst.set("EDFile", deck.elastodyn.path)  # by its full path
    deck.save()
    (project / "study.toml").write_text(f"""
        case = '{flown}'
        design_for = '{edited_deck(project / "design")}'
        controllers = ['c/{library.name}[infile={project}/c/law.in]', "best/tuned.toml"]
        winds = ["gust.wnd"]
        time = 3
        simulator = "builtin"
        sensors = "sensors.toml"
        variations = [{{tower_stiffness = 0.8}}]
    """)
    author = {"HOME": str(home), "LOGNAME": USER, "PYTHONPATH": str(home / "modules"), "WINDLOOP_CACHE": ""}
    done = windloop("compare", "study.toml", "--sweep", "gain=1,1.5", "--out", "results", cwd=project, **author)
    assert done.returncode == 0, done.stderr
    about = read_results(project / "results").about
    assert about["sweeps"] == {"tuned.toml": {f"tuned.toml[gain={x}]": {"gain": x} for x in (1, 1.5)}}
    assert (project / "results" / about["case"]).is_file()
    assert not Path(about["case"]).is_absolute()

    (project / "laws" / "helper.py").write_text("PITCH = 0.1")  # the results hold the one that ran
    done = windloop("archive", "results", "--out", tmp_path / "study.zip", cwd=project, **author)
    assert done.returncode == 0, done.stderr
    shutil.rmtree(home)
    assert not [name for name in contents(tmp_path / "study.zip") if name.startswith("as-run/controllers-2")]
    for name, content in contents(tmp_path / "study.zip").items():
        for private in USER, tmp_path.name, str(tmp_path.parent), str(ROOT), "no controller reads this":
            assert private.encode() not in name.encode() + content, name

    done = windloop("compare", "study.zip", "--out", "another place", cwd=tmp_path, WINDLOOP_CACHE="")
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stderr.startswith("An archive runs its author's code")
    assert "of 6 runs are the same as in the archive" in done.stdout
    then, now = (read_results(tmp_path / name).runs for name in ("study.zip", "another place"))
    assert then["tower_fa_del_knm"].nunique() == 6
    assert then["tower_fa_del_knm"].tolist() == now["tower_fa_del_knm"].tolist()


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Results, and their archive. Its controller leaves a mark when it is imported."""
    folder = tmp_path_factory.mktemp("small")
    code = """
import os, pathlib
from windloop.bridge import Command, Controller
if mark := os.environ.get("MARK"):
    pathlib.Path(mark).touch()
class Mine(Controller):
    def step(self, m):
        return Command(0.2, 4e4)
"""
    write(folder, {"mine.py": code})
    study = Study([f"{folder}/mine.py:Mine"], ["steady:15", "steady:16"], time=2, simulator="builtin")
    return finished(study, folder / "results"), archive(folder / "results", folder / "study.zip")


def test_reading_and_unpacking_run_no_code(small, tmp_path, monkeypatch):
    results, path = small
    monkeypatch.setenv("MARK", str(mark := tmp_path / "mark"))
    assert read_results(path).runs["power_kw"].tolist() == results.runs["power_kw"].tolist()
    study = read_study(unpack(path, tmp_path))
    assert not mark.exists()
    study.contestants[0].load()
    assert mark.exists()


def test_the_same_results_give_the_same_archive_wherever_they_are(small, tmp_path):
    moved = shutil.copytree(small[0].folder, tmp_path / "moved")
    assert archive(moved, tmp_path / "again.zip").read_bytes() == small[1].read_bytes()


def test_it_says_which_figures_differ_and_by_how_much(small):
    results, archived = small[0], read_results(small[1])
    runs = results.runs.assign(wall_time_s=99.0, update_p99_ms=99.0)
    assert Rerun(replace(results, runs=runs), archived).same
    runs = runs.assign(power_kw=runs["power_kw"] * [1.001, 0.975], blade_del_knm=[np.nan, runs["blade_del_knm"][1]])
    about = results.about | {"versions": results.about["versions"] | {"numpy": "99"}}
    done = Rerun(replace(results, runs=runs, about=about), archived)
    assert not done.same
    changes = done.differences.groupby("figure")["change_percent"].apply(list).to_dict()
    assert changes == {"power_kw": pytest.approx([0.1, -2.5]), "blade_del_knm": pytest.approx([np.nan], nan_ok=True)}
    assert "(-2.5 %) in mine.py:Mine" in str(done)
    assert f"numpy is {np.__version__}. Here it is 99." in str(done)
    failed = Rerun(replace(results, runs=results.runs.assign(status="failed")), archived)
    assert not failed.same
    assert "ok in the archive, and failed here" in str(failed)


@pytest.mark.parametrize("name", ["../x", "as-run/../../../x", "{folder}/x", "..\\x", "C:x", "winds/.."])
def test_no_name_leads_out_of_the_folder(small, tmp_path, name):
    path = rewritten(small[1], tmp_path / "bad.zip", **{name.format(folder=tmp_path): "text"})
    (out := tmp_path / "out").mkdir()
    with pytest.raises(WindloopError, match="would lie outside the archive"):
        unpack(path, out)
    assert sorted(tmp_path.rglob("*")) == [path, out]


def test_a_link_or_a_wind_leads_nowhere(small, tmp_path):
    (out := tmp_path / "out").mkdir()
    manifest = json.dumps({"format": 1, "anchored": [], "winds": ["../../x"]})
    path = rewritten(small[1], tmp_path / "bad.zip", **{"archive.json": manifest})
    with zipfile.ZipFile(path, "a") as zipped:
        (link := zipfile.ZipInfo("link")).external_attr = 0o120777 << 16
        zipped.writestr(link, str(tmp_path))
    with pytest.raises(WindloopError, match="not a whole windloop archive"):
        unpack(path, out)
    assert not (out / "archive" / "link").is_symlink()
    assert sorted(tmp_path.iterdir()) == [path, out]


def test_a_bad_archive_is_named(small, tmp_path):
    (cut := tmp_path / "cut.zip").write_bytes(small[1].read_bytes()[:999])
    with pytest.raises(WindloopError, match="not a whole windloop archive"):
        read_results(cut)
    with pytest.raises(WindloopError, match="format 99 is newer"):
        read_results(rewritten(small[1], tmp_path / "new.zip", **{"archive.json": '{"format": 99}'}))
    with pytest.raises(WindloopError, match="holds another study"):
        unpack(small[1], small[0].folder)
    with pytest.raises(WindloopError, match="exists, and is no windloop archive"):
        archive(small[0], cut)


def test_results_that_do_not_hold_their_study_are_refused(small, tmp_path):
    edited = shutil.copytree(small[0].folder, tmp_path / "edited")
    (edited / "as-run" / "controllers" / "mine.py").write_text("")
    with pytest.raises(WindloopError, match=r"mine\.py is no longer as the study ran it"):
        archive(edited, tmp_path / "study.zip")
    for release in "2e84478", "736c2ad":
        with pytest.raises(WindloopError, match=r"an earlier windloop wrote these results.*command again"):
            archive(ROOT / "tests" / "released" / release, tmp_path / "study.zip")
    assert not list(tmp_path.glob("*.zip"))


def kept(study, out):
    """The study that results would hold, with no run done."""
    AsRun(plan_study(study, find_simulator("builtin")), Inputs.under(out)).finish(out, [], {"versions": {}})
    return read_study(out / "as-run" / "study.toml")


def test_every_key_of_a_study_is_kept(tmp_path):
    site = Site("II", "A", 0, weibull_mean=8)
    study = Study(["pi"], [12.345678912345, "eog:12"], [3], 40, 5, simulator="builtin", site=site, sensors="field")
    study = replace(study, channels=["RotThrust:4"], keep="figures", output_step=0.05, pitch_actuator_hz=2)
    study = replace(study, variations=(Variation("heavy", blade_mass=[1, 1.1, 1]),), tower_gauges=(0.5,))
    study = replace(study, time_steps={"eog:12": 0.025})
    again = kept(study, tmp_path)
    for key in {each.name for each in fields(Study)} - {"controllers", "case", "turbine", "winds"}:
        was, now = getattr(study, key), getattr(again, key)
        assert list(now) == list(was) if isinstance(was, list | tuple) else now == was, key
    assert (again.wind_list, repr(again.site)) == (study.wind_list, repr(site))

    write(tmp_path, {"a/gust.wnd": "0 15 0 0 0 0 0 0\n"})
    cases = [LoadCase("1.4", speeds=["rated"], azimuths_deg=[0]), LoadCase("mine", wind=str(tmp_path / "a/gust.wnd"))]
    study = Study(["pi"], dlc=cases, seeds=1)
    first, second = kept(study, tmp_path).load_cases
    assert first == study.load_cases[0]
    assert second == replace(study.load_cases[1], wind=str(tmp_path / "as-run" / "winds" / "gust.wnd"))


@pytest.mark.slow
@pytest.mark.parametrize("there", ["turbsim", None])
def test_the_rerun_has_the_same_turbulence_whether_or_not_it_has_turbsim(tmp_path, monkeypatch, there):
    write_field = Turbulence.write  # another seed stands for TurbSim, which is slow
    monkeypatch.setattr(
        Turbulence, "write", lambda t, path, by: write_field(replace(t, seed=2) if by else t, path, None)
    )
    monkeypatch.setattr(Simulator, "turbsim", there)
    study = Study(["pi"], [16], 1, time=2, simulator="builtin", site=Site(shear=0))
    path = archive(finished(study, tmp_path / "results"), tmp_path / "study.zip")
    monkeypatch.setattr(Simulator, "turbsim", None if there else "turbsim")
    with claim(tmp_path / "again") as out:
        study = read_study(unpack(path, out))
    assert Rerun(finished(study, out), read_results(path)).same
    assert any(name.endswith(".bts") for name in contents(path)) == bool(there)


@needs_rosco
@pytest.mark.slow
def test_the_decks_input_for_rosco_travels(tmp_path):
    from windloop.controllers.rosco import shipped_input
    from windloop.openfast_cases.rosco_input import RoscoInput

    deck = Deck(edited_deck(tmp_path / "own" / "deck"))
    file = RoscoInput(shipped_input(deck))
    table = shutil.copy(file.table(deck), tmp_path / "own" / "Cp.txt")
    file.update({"PerfFileName": str(table), "PC_MaxRat": 0.1})
    write(tmp_path, {"own/servo/mine.IN": file.text})
    deck.servodyn.set("DLL_InFile", tmp_path / "own" / "servo" / "mine.IN")
    deck.save()
    study = Study(["rosco"], ["steady:16"], time=2, case=deck.path, simulator="builtin")
    path = archive(finished(study, tmp_path / "own" / "results"), tmp_path / "study.zip")
    shutil.rmtree(tmp_path / "own")
    (out := tmp_path / "out").mkdir()
    again = finished(read_study(unpack(path, out)), tmp_path / "again")
    assert again.about["controllers"]["rosco"]["all_settings"]["PC_MaxRat"] == 0.1
    assert Rerun(again, read_results(path)).same


@pytest.mark.skipif(os.name == "nt", reason="the paths are Unix's")
def test_no_copy_is_named_after_the_machine(monkeypatch):
    monkeypatch.setenv("HOME", "/home/ada")
    files = [Path(name) for name in ("/home/ada/p/a.py", "/home/ada/p/d/b", "/scratch/ada/c", "/scratch/all/x/d")]
    layout = Layout("own", files)
    assert [layout(path).as_posix() for path in files] == ["own/a.py", "own/d/b", "own-2/c", "own-3/d"]


@pytest.mark.skipif(os.name == "nt", reason="the paths are Unix's")
def test_only_the_machines_paths_are_taken_out():
    paths = MachinePaths([Path("/srv/My Project")])
    harmless = b'#!/usr/bin/env python\nx = (a)/tmp/b /c/d  # N/m/s, https://a.org/home/me, "A:\\nb\\nc" ../home/x'
    assert paths.cleaned(harmless) == harmless
    text = rb'"/Users/bo/a.dll" C:\Users\Bo\b.in /home/bo, /srv/My Project/c/d.txt'
    assert paths.cleaned(text) == b'"a.dll" b.in ., d.txt'
    assert paths.cleaned(b"\0-I/home/bo/inc\0") == b"\0-I_________inc\0"
    assert "Project".encode("utf-32-le") not in paths.cleaned("/srv/My Project".encode("utf-32-le"))
    assert anchored(b"/a/b/c /a/bc x/a/b", {"/a/b": "own"}) == HERE + b"/own/c /a/bc x/a/b"


def labels(controllers, *words):
    return [one.label for one in Study(controllers).swept(parse_sweep(words)).contestants]


def test_a_sweep_enters_each_combination():
    found = labels(["pi", "collective-mpc", "ipc-mpc"], "tower_weight=1,2", "blade_weight=0.5:0.5:1")
    assert found == [
        "pi",
        *(f"collective-mpc[tower_weight={a}]" for a in (1, 2)),
        *(f"ipc-mpc[tower_weight={a},blade_weight={b}]" for a in (1, 2) for b in (0.5, 1)),
    ]
    found = labels(["collective-mpc", "ipc-mpc"], "tower_weight=1,2")
    assert found[:2] == [
        "collective-mpc",
        "ipc-mpc[tower_weight=1]",
    ]
    assert labels(["rosco", "pi"], "IPC_KI=[1,0],[2,0]") == ["rosco[IPC_KI=[1, 0]]", "rosco[IPC_KI=[2, 0]]", "pi"]


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("blade_wieght=1,2", "no controller .* 'blade_wieght'.*blade_weight"),
        ("blade_weight=1", "two values or more"),
        ("blade_weight", "write KEY=A,B,C"),
        ("blade_weight=1,1", "listed twice"),
        ("tower_weight=1,2", "sets 'tower_weight' itself"),
    ],
)
def test_a_bad_sweep_is_named(word, message):
    with pytest.raises(WindloopError, match=message):
        labels(["pi", "ipc-mpc[tower_weight=3]"], word)
