"""A study runs one version of its inputs, and knows afterwards which that was."""

import os
import shutil
import sys
import warnings

import pytest

from support import ROSCO_CASES, edited_deck, needs_rosco, write_controller
from windloop.bridge import WindloopError
from windloop.controllers.rosco import rosco_library
from windloop.tools import Contestant, Study, compare, run
from windloop.tools.study.batch import make_batch
from windloop.tools.study.planning import plan_study
from windloop.tools.study.simulators import Simulator, find_simulator

pytestmark = pytest.mark.slow
READER = """
import pathlib
table: pathlib.Path = pathlib.Path(__file__).with_name("default.txt")
tables: list[pathlib.Path] = []
tag: int = 0
def start(self, m):
    import importlib, numpy, pathlib, helper
    here = pathlib.Path(__file__).parent
    files = self.table, *self.tables, here / "beside.txt"
    self.torque = 1000 + helper.X + importlib.import_module("late").X + sum(float(f.read_text()) for f in files)
    self.torque += float(numpy.loadtxt(here / "numpy.txt"))
    with open(here / "notes.txt", "a") as file:
        file.write(f"{self.torque:g} ")
def step(self, m):
    return Command(0, self.torque)
"""


def plan_of(controllers, **options):
    study = Study(controllers, **{"winds": ["steady:7"], "time": 1, **options})
    return plan_study(study, find_simulator("builtin"))


def jobs_of(plan, out):
    return make_batch(plan, out).jobs


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_edits_between_runs_are_never_mixed_in_and_each_is_seen_on_resuming(tmp_path):
    mine, case, out = write_controller(tmp_path, READER), edited_deck(tmp_path / "deck"), tmp_path / "out"
    texts = dict.fromkeys(["default.txt", "listed.txt", "beside.txt", "numpy.txt"], "1000")
    texts |= {"helper.py": "X = 1000", "late.py": "X = 1000"}
    for name, text in {**texts, "gust.wnd": "0 7 0 0 0 0.2 0 0\n"}.items():
        (tmp_path / name).write_text(text)
    in_place = {tmp_path / name: ("1000", "20000") for name in texts}
    copied = {tmp_path / "mine.py": ("1000", "2000"), tmp_path / "gust.wnd": ("7", "9")}
    copied[case.with_name("ServoDyn.dat")] = "94.4", "50.5"
    pair = [Contestant(mine, {"tables": ["listed.txt"], "tag": tag}, folder=tmp_path) for tag in (1, 2)]
    options = {"case": case, "winds": [tmp_path / "gust.wnd"]}

    batch = make_batch(plan_of(pair, **options), out)
    jobs = batch.jobs
    first = jobs[0].execute()
    for path, (old, new) in copied.items():
        replace(path, old, new)
    second = jobs[1].execute()
    assert (tmp_path / "notes.txt").read_text() == "7000 7000 ", (first.error, second.error)
    assert all(second.figures[key] == first.figures[key] for key in ("power_kw", "tower_fa_del_knm"))
    assert batch.edited([first, second]) == sorted(copied)

    for path, (old, new) in in_place.items():
        replace(path, old, new)
        assert jobs[1].execute().error.startswith(f"{path} was edited during the study")
        notes = (tmp_path / "notes.txt").read_text()
        assert jobs[1].execute().error.startswith(f"{path} was edited during the study")
        assert (tmp_path / "notes.txt").read_text() == notes  # the remaining runs do not even start
        replace(path, new, old)

    for path, (old, new) in copied.items():
        replace(path, new, old)
    assert jobs_of(plan_of(pair[:1], **options), out)[0].stored() == first
    for path, (old, new) in (copied | in_place).items():
        replace(path, old, new)
        assert jobs_of(plan_of(pair[:1], **options), out)[0].stored() is None, path
        replace(path, new, old)


def test_python_is_as_anywhere_and_runs_cannot_pass_state_through_a_file(tmp_path):
    body = """
    tag: int = 0
    def start(self, m):
        import io, os, pathlib, types
        assert all(isinstance(f, types.BuiltinFunctionType) for f in (open, io.open, os.open, os.listdir))
        count = pathlib.Path(__file__).with_name("count.txt")
        count.write_text(count.read_text() + "1")
    def step(self, m):
        return Command(0, 1000)
    """
    mine, count = write_controller(tmp_path, body), tmp_path / "count.txt"
    count.touch()
    first, second = jobs_of(plan_of([f"{mine}[tag={tag}]" for tag in (1, 2)]), tmp_path / "out")
    assert (first.execute().error, count.read_text()) == ("", "1")
    assert second.execute().error.startswith(f"{count} was edited during the study")


def test_an_error_points_to_the_users_file_and_the_line_that_ran(tmp_path):
    body = """
    def step(self, m):
        return 1 / 0 if self.fails else Command(0, 0)
    fails: bool = False
    log: str = ""
    def finish(self):
        open(self.log, "w").write("another run's")
    """
    mine, log = write_controller(tmp_path, body), tmp_path / "log.txt"
    log.touch()
    pair = [Contestant(mine, {"log": str(log), "fails": fails}) for fails in (False, True)]
    other, job = jobs_of(plan_of(pair), tmp_path / "out")
    assert other.execute().status == "ok"
    replace(tmp_path / "mine.py", "1 / 0", "Command(0, 0)")
    error = job.execute().error
    assert f"{tmp_path / 'mine.py'}, line 4" in error
    assert "return 1 / 0" in error


def test_an_edit_between_checking_and_starting_is_taken_whole(tmp_path):
    case = edited_deck(tmp_path / "deck")
    early = plan_of(["pi"], case=case)
    replace(case.with_name("ServoDyn.dat"), "94.4", "80.0")
    (job,), (late,) = (jobs_of(plan, tmp_path / "out") for plan in (early, plan_of(["pi"], case=case)))
    assert (job.identity, job.scenario.starts) == (late.identity, late.scenario.starts)


def test_a_file_that_the_controller_has_another_program_make_is_not_frozen(tmp_path):
    body = """
    torque: int = 0
    def start(self, m):
        import subprocess
        subprocess.run(f'echo {self.torque} > "{__file__}.txt"', shell=True)
        self.made = float(open(f"{__file__}.txt").read())
    def step(self, m):
        return Command(0, self.made)
    """
    mine = write_controller(tmp_path, body)
    study = Study([f"{mine}[torque=4000]", f"{mine}[torque=8000]"], ["steady:7"], time=1, simulator="builtin")
    with pytest.warns(UserWarning, match=r"mine\.py\.txt changed during the study"):
        low, high = compare(study, tmp_path / "out", jobs=1).runs["power_kw"]
    assert high / low == pytest.approx(2, rel=0.02)
    assert not (tmp_path / "out" / ".frozen").exists()


def test_a_run_is_not_redone_for_hidden_files_in_a_folder_that_it_listed(tmp_path):
    body = """
    def start(self, m):
        import os, pathlib
        here = pathlib.Path(__file__).parent
        os.listdir(here / "tables")
        (here / "tables" / "__pycache__").mkdir(exist_ok=True)
        (here / "tables" / f".swap{os.urandom(4).hex()}").touch()
    def step(self, m):
        return Command(0, 1000)
    """
    (tmp_path / "tables").mkdir()
    compare(Study([write_controller(tmp_path, body)], ["steady:7"], time=1, simulator="builtin"), tmp_path / "out")
    assert len(list(tmp_path.glob("tables/.swap*"))) == 1


@needs_rosco
def test_a_librarys_input_is_frozen_or_its_edit_is_named(tmp_path):
    for name in "DISCON.IN", "Cp_Ct_Cq.NREL5MW.txt":
        shutil.copy(ROSCO_CASES / "NREL-5MW" / name, tmp_path)
    infile, table = {"infile": tmp_path / "DISCON.IN"}, tmp_path / "Cp_Ct_Cq.NREL5MW.txt"
    both = [Contestant(name, infile) for name in (str(rosco_library()), "windloop.controllers.rosco:Rosco")]
    direct, wrapped = jobs_of(plan_of(both), tmp_path / "out")
    power = direct.execute().figures["power_kw"]
    table.write_text("not a table any more")
    assert direct.execute().figures["power_kw"] == power
    assert wrapped.execute().error.startswith(f"{table} was edited during the study")


def test_a_wind_files_speed_is_the_one_at_the_hub(tmp_path):
    (tmp_path / "mast.wnd").write_text("! RefHt_Uni = 10\n0 5 0 0 0 0.2 0 0\n")
    (job,) = jobs_of(plan_of(["pi"], winds=[tmp_path / "mast.wnd"]), tmp_path / "out")
    assert [job.identity["wind_speed"], job.scenario.steady.wind_speed] == pytest.approx([5 * 9**0.2] * 2, rel=1e-3)


def test_each_warning_of_planning_comes_once(monkeypatch):
    monkeypatch.setattr(Simulator, "check", lambda *_: [warnings.warn("odd deck", stacklevel=n) for n in (1, 1, 2)])
    with pytest.warns(UserWarning) as caught:
        plan_of(["pi"])
    assert [str(warning.message) for warning in caught] == ["odd deck"]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere every name is Unicode")
def test_names_that_are_not_utf8_work_or_are_named(tmp_path):
    folder = tmp_path / os.fsdecode(b"M\xfcller")
    case, wind = edited_deck(folder / "deck"), folder / os.fsdecode(b"b\xf6e.wnd")
    wind.write_text("0 7 0 0 0 0.2 0 0\n")
    compare(Study(["pi"], [wind], time=1, case=case, simulator="builtin"), folder / "out")
    assert "böe.wnd" in (folder / "out" / "summary.csv").read_text("utf-8")
    with pytest.raises(WindloopError, match=r"Müller/mine\.py:Mine is not UTF-8. Rename"):
        run(write_controller(folder, "def step(self, m): pass"), 7, tmp_path / "out", simulator="builtin")


@pytest.mark.filterwarnings("error:.*changed during the study")
def test_filling_the_cache_of_designs_changes_no_input(tmp_path, monkeypatch):
    body = """
    tag: int = 0
    def start(self, m):
        from windloop.controllers.models.cache import cached
        cached(str, self.tag)
    def step(self, m):
        return Command(0, 1000)
    """
    monkeypatch.setenv("WINDLOOP_CACHE", str(tmp_path / "cache"))
    names = [f"{write_controller(tmp_path, body)}[tag={tag}]" for tag in (1, 2)]
    compare(Study(names, ["steady:7"], time=1, simulator="builtin"), tmp_path / "out", jobs=1)
    assert len(list(tmp_path.glob("cache/*.pickle"))) == 2
    assert not [path for path in tmp_path.rglob("result.json") if str(tmp_path / "cache") in path.read_text()]
