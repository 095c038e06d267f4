"""The tutorials, word for word. Steps that need OpenFAST are tests of their own, with shorter runs."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from support import ROOT, needs_openfast, needs_rosco
from windloop.openfast_cases.deck import Deck
from windloop.tools import read_results
from windloop.tools.loads import read_output

pytestmark = pytest.mark.slow
BLOCK = re.compile(r'(<!-- needs OpenFAST -->\n)?```(\w+)(?: title="(.*?)")?\n(.*?)```', re.S)


def follow(page, folder, with_openfast=False, shorten=lambda command: command):
    """Do the steps that need OpenFAST, or else all the others. Returns the names that the Python steps made."""
    names, environment = {}, dict(os.environ)
    if not with_openfast:
        folders = [entry for entry in os.get_exec_path() if not shutil.which("openfast", path=entry)]
        environment["PATH"] = os.pathsep.join(folders)
    for marked, language, title, text in BLOCK.findall((ROOT / "docs" / page).read_text("utf-8")):
        if bool(marked) != with_openfast:
            continue
        if title:
            (folder / title).write_text(text, "utf-8")
        elif language == "python":
            with contextlib.chdir(folder):
                exec(text, names)
        else:
            for program, *words in map(shlex.split, shorten(text).splitlines()):
                if program != "pip":  # the tests skip without what it would install
                    command = [sys.executable, "-m", "windloop.tools.cli"] if program == "windloop" else [program]
                    subprocess.run([*command, *words], cwd=folder, env=environment, check=True)
    return names


def sound(folder):
    """The results, in which no update was clipped or fell back."""
    results = read_results(folder)
    assert results.runs[["limited", "fallbacks"]].sum().tolist() == [0, 0]
    return results


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    follow("tutorials/controller.md", folder := tmp_path_factory.mktemp("controller"))
    return folder


def test_my_controller(controller):
    assert sound(controller / "first").runs["power_kw"][0] == pytest.approx(5000, rel=0.05)
    _, gentle, tight = sound(controller / "compared").runs["speed_std_rpm"]
    assert tight < gentle


@needs_openfast
def test_my_controller_in_openfast(controller):
    deck = Deck(controller / "wired" / "NREL-5MW.fst")
    deck.fst.set("TMax", 15)
    deck.save()
    follow("tutorials/controller.md", controller, with_openfast=True)
    assert read_output(deck.path.with_suffix(".outb"))["RotSpeed"][-1] == pytest.approx(12.1, rel=0.05)
    assert pd.read_csv(deck.path.with_suffix(".windloop.csv"))["pitch_1"].max() > 0.02


@needs_rosco
@needs_openfast
def test_an_mpc_for_my_turbine(tmp_path):
    def shorten(command):
        short = " --winds 16 --seeds 1 --time 20"
        if "compare" in command:
            return command.replace(" --out", f"{short} --out")
        loose = [f"--keep '{figure}<=9x'" for figure in ("speed_std_rpm", "max_speed_rpm", "shaft_del_knm")]
        loose += ["--keep 'power_kw>=0.98x' --keep 'pitch_travel_deg_s<=5'"]
        options = f"{short} --model one.npz --budget 1 --confirm-seeds 1 {' '.join(loose)} --out"
        return f"windloop linearize {deck} --winds 16 --out one.npz\n" + command.replace(" --out", options)

    follow("tutorials/turbine.md", tmp_path)
    deck = Deck(tmp_path / "turbine" / "NREL-2p8-127.fst")
    deck.fst.set("DT", 0.0125)
    deck.save()
    deck = deck.path.relative_to(tmp_path).as_posix()
    follow("tutorials/turbine.md", tmp_path, with_openfast=True, shorten=shorten)
    assert read_results(tmp_path / "mine/confirmation").about["time_steps"] == {"16": 0.025}
    assert sound(tmp_path / "results").pooled()["power_kw"].iloc[1] == pytest.approx(2800, rel=0.02)


@pytest.fixture(scope="module")
def floater_folder(tmp_path_factory):
    follow("tutorials/floating.md", folder := tmp_path_factory.mktemp("floater"))
    return folder


@needs_rosco
def test_a_floating_turbine(floater_folder):
    ratios = sound(floater_folder / "first").ratios().loc["collective-mpc"]
    assert ratios["power_kw"] == pytest.approx(1, abs=0.02) and ratios["tilt_std_deg"] < 0.8


@needs_rosco
@needs_openfast
def test_a_floating_turbine_in_openfast(floater_folder):
    def shorten(command):
        return re.sub(r"--time \d+ --skip \d+", "--time 20 --skip 5", re.sub(r"--winds \S+", "--winds 16", command))

    follow("tutorials/floating.md", floater_folder, with_openfast=True, shorten=shorten)
    assert sound(floater_folder / "results").pooled()["max_fairlead_kn"].between(2000, 6000).all()


def test_a_comparison_for_my_paper(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    (author := tmp_path / "author").mkdir()
    again = "windloop compare study.zip --out again"
    names = follow("tutorials/comparison.md", author, shorten=lambda text: "" if again in text else text)
    results = sound(author / "results")
    assert len(results.runs) == 12
    _, gentle, usual = results.ratios()["blade_worst_del_knm"]
    assert usual < gentle < 1
    spectra = [line for line in names["right"].lines if line.get_label() in results.controllers]
    baseline, _, individual = (line.get_ydata()[abs(line.get_xdata() - 0.2).argmin()] for line in spectra)
    assert individual < 0.3 * baseline
    table = (author / "table.tex").read_text("utf-8")
    assert r"\begin{tabular}" in table and r"blade\_weight" in table
    figure = (author / "figure.pdf").read_bytes()
    assert figure.startswith(b"%PDF") and b"/Subtype /Image" not in figure

    (reader := tmp_path / "reader").mkdir()
    shutil.move(author / "study.zip", reader)
    shutil.rmtree(author)
    monkeypatch.setenv("WINDLOOP_CACHE", str(tmp_path / "empty"))
    command = [sys.executable, "-m", "windloop.tools.cli", *again.split()[1:]]
    assert "of 12 runs are the same" in subprocess.check_output(command, cwd=reader, text=True)
    pd.testing.assert_frame_equal(read_results(reader / "again").pooled(), results.pooled(), rtol=1e-6)
