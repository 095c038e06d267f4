"""A study's figures do not depend on its rivals, and what it has stored is kept for as long as it is true."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from support import ROSCO_CASES, edited_deck, needs_rosco, write_controller
from windloop.bridge import WindloopError
from windloop.tools import Contestant, Study, compare, read_results, run
from windloop.tools.cases.output_folder import MARKER, claim
from windloop.tools.report import page
from windloop.tools.study.batch import make_batch
from windloop.tools.study.planning import plan_study
from windloop.tools.study.resuming import check_winds, stored_runs
from windloop.tools.study.running import preview
from windloop.tools.study.simulators import Simulator, find_simulator
from windloop.tools.wind.turbulence import Turbulence

STEADY = "def step(self, m):\n    return Command(0, 1e4)"


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr(page, "write_report", lambda results: None)


def quick(controllers, **options):
    return Study(controllers, **{"winds": ["steady:8"], "time": 1, "seeds": 1, "simulator": "builtin", **options})


def jobs_of(study, out):
    return make_batch(plan_study(study, find_simulator("builtin")), out).jobs


@needs_rosco
def test_a_deck_whose_ratings_are_roscos_starts_at_its_steady_state_without_an_mpc(tmp_path):
    case = edited_deck(tmp_path / "deck", elastodyn={"GenIner": 600, "RotSpeed": 5})
    case.with_name("turbine.toml").unlink(missing_ok=True)
    shutil.copy(ROSCO_CASES / "NREL-5MW" / "DISCON.IN", case.parent)
    (job,) = jobs_of(quick([write_controller(tmp_path, STEADY)], case=case, winds=["steady:16"]), tmp_path / "out")
    assert (job.scenario.starts[0].rotor_speed, job.scenario.starts[0].pitch) == pytest.approx((1.267, 0.21), abs=0.01)


def test_a_rivals_lidar_does_not_change_a_gust_unasked():
    with pytest.raises(WindloopError, match=r"eog:12 must travel.*--lidar"):
        preview(quick(["pi", "collective-mpc[lidar=true]"], winds=["eog:12"], time=30))


@pytest.mark.filterwarnings("ignore:.*GenDOF")
@pytest.mark.parametrize(
    ("keys", "parked"),
    [({f"BlPitch({k})": 90 for k in "123"}, True), ({"GenDOF": False}, True), ({"BlPitch(1)": 90}, False)],
)
def test_a_parked_rotor_keeps_the_decks_start(tmp_path, keys, parked):
    case = edited_deck(tmp_path / "deck", elastodyn={"RotSpeed": 0, **keys})
    (job,) = jobs_of(quick(["pi"], case=case), tmp_path / "out")
    assert (job.scenario.starts[0] is None, job.scenario.parked) == (parked, parked)


def test_no_command_writes_over_anothers_results(tmp_path):
    compare(quick(["pi"]), out := tmp_path / "out")
    first = (out / "summary.json").read_bytes()
    for _ in "as it is marked now", "as it was before markers named their command":
        with pytest.raises(WindloopError, match="`windloop compare` wrote"):
            run("pi", "steady:8", out, time=1, simulator="builtin")
        with pytest.raises(WindloopError, match="`tune` would write over"), claim(out, command="tune"):
            pass
        (out / MARKER).write_text("windloop made this folder\n")
    assert preview(quick(["pi"], winds=["steady:8", "steady:9"]), out).startswith("1 × 1 s to run")
    compare(quick(["pi"], winds=["steady:9"]), out)
    assert (out / "summary.1.json").read_bytes() == first
    assert list(read_results(out).runs["wind"]) == ["steady:9"]


@pytest.mark.parametrize("first", ["turbsim", None])
def test_a_study_keeps_to_the_maker_of_its_winds(tmp_path, monkeypatch, first):
    monkeypatch.setattr(Turbulence, "write", lambda self, path, _: (path.parent.mkdir(), path.touch()))
    monkeypatch.setattr(Simulator, "turbsim", first)
    (job,) = jobs_of(study := quick(["pi"], winds=[16]), tmp_path)
    job.make_wind()
    monkeypatch.setattr(Simulator, "turbsim", None if first else "turbsim")
    assert jobs_of(study, tmp_path)[0].identity == job.identity
    job.drop_wind()
    later = jobs_of(study, tmp_path)
    assert later[0].identity == job.identity
    assert jobs_of(study, tmp_path / "new")[0].wind.path.name != job.wind.path.name
    if first:
        with pytest.raises(WindloopError, match="Put turbsim on PATH"):
            check_winds(later)


def test_the_built_in_simulator_does_not_stand_in_for_finished_openfast_runs(tmp_path):
    (job,) = jobs_of(quick(["pi"]), tmp_path)
    job.folder.mkdir(parents=True)
    (job.folder / "result.json").write_text('{"status": "ok", "simulator": "openfast"}')
    assert stored_runs([job]) == {}
    with pytest.raises(WindloopError, match="--simulator builtin"):
        stored_runs([replace(job, simulator=replace(job.simulator, stands_in=True))])


def test_a_moved_or_copied_project_resumes_until_a_file_of_it_changes(tmp_path):
    body = "table: Path\ndef step(self, m):\n    return Command(0, float(self.table.read_text()))"

    def job_in(folder):
        return jobs_of(quick([Contestant("mine.py:Mine", {"table": "t.txt"}, folder=folder)]), folder / "out")[0]

    mine = Path(write_controller(here := tmp_path / "here", body).rpartition(":")[0])
    mine.write_text(f"from pathlib import Path\n{mine.read_text()}")
    (here / "t.txt").write_text("1e4")
    power = job_in(here).execute().figures["power_kw"]
    (shutil.copytree(here, tmp_path / "copy") / "t.txt").write_text("2e4")
    assert job_in(tmp_path / "copy").stored() is None
    moved = job_in(here.rename(tmp_path / "there")).stored()
    assert moved.figures["power_kw"] == power
    assert str(tmp_path / "there" / "t.txt") in moved.read


def test_a_file_that_compiled_code_is_told_of_counts_though_it_changes_no_early_command(tmp_path):
    study = quick([write_controller(tmp_path, f"import ctypes\nTABLE = 'late.h5'\n{STEADY}")])
    (tmp_path / "late.h5").write_text("1")
    result = jobs_of(study, tmp_path / "out")[0].execute()
    assert jobs_of(study, tmp_path / "out")[0].stored() == result
    (tmp_path / "late.h5").write_text("2")
    assert jobs_of(study, tmp_path / "out")[0].stored() is None


@pytest.mark.slow
def test_an_edit_to_a_file_that_only_another_program_reads_redoes_the_runs(tmp_path):
    body = """
    def start(self, m):
        import subprocess
        self.torque = float(subprocess.check_output(["cat", __file__ + ".txt"]))
    def step(self, m):
        return Command(0, self.torque)
    """
    study, found = quick([write_controller(tmp_path, body)], time=12, keep="figures"), []
    for torque in "2e4", "2e4", "1e4":
        (tmp_path / "mine.py.txt").write_text(torque)
        found.append(compare(study, tmp_path / "out").runs.loc[0, ["power_kw", "wall_time_s"]].tolist())
    assert found[1] == found[0]
    assert found[2][0] < 0.7 * found[0][0]
