"""The report's opening, its intervals, its files, and the plots and tables that a paper takes from it."""

import html
import re
import shutil
import subprocess
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from matplotlib.figure import Figure
from typer.testing import CliRunner

from support import ROOT
from windloop.bridge import WindloopError
from windloop.tools import Results, read_results
from windloop.tools.cli import app
from windloop.tools.report import latex_table, markdown_table, plot_ratios, plot_spectra, plot_trade_off
from windloop.tools.report.side_files import SideFiles
from windloop.tools.results.answer import answer
from windloop.tools.results.figures import BLADE_WORST
from windloop.tools.results.tables import wind_table
from windloop.tools.wind import Site

ABOUT = {"cut_in": 3, "cut_out": 25, "site": asdict(Site("I")), "turbine": "T", "simulated_in": "a test"}
ABOUT |= {"time": 600, "skip": 0, "rated_power_kw": 5000}
BLADE, TOWER, TRAVEL = "blade_del_knm", "tower_fa_del_knm", "pitch_travel_deg_s"
USUAL = {BLADE: 100, TOWER: 100, TRAVEL: 1, "power_kw": 5000, "status": "ok", "incident": "", "output": "none"}
ODD = r"_[a](b) <i>&amp; $x^2$ 5% #1 \input{z} ~|*c*`d`--e"


def study(folder, seeds=3, about=(), **controllers):
    """Against pi. A list has a value for each seed."""
    rows = [
        {"controller": name, "wind": "16", "wind_speed": 16, "wind_kind": "ntm", "seed": seed + 1}
        | {key: value[seed] if isinstance(value, list) else value for key, value in (USUAL | own).items()}
        for seed in range(seeds)
        for name, own in ({"pi": {}} | controllers).items()
    ]
    return Results.of(folder, rows, ABOUT | dict(about))


def test_the_opening_names_the_best_in_each_load_its_cost_and_what_went_wrong(tmp_path):
    results = study(
        tmp_path,
        ipc={BLADE: 70, TOWER: 95, TRAVEL: 4, "power_kw": 4975},
        damper={TOWER: 80, BLADE: 105},
        lucky={BLADE: [10, 60, 65]},
        greedy={"power_kw": 5100},
        tripping={BLADE: 1, "incident": ["", "tripped", ""]},
    )
    assert answer(results) == [
        "Against pi in 16 m/s, the largest gains are these: "
        "ipc has 30 % less blade flap DEL; damper has 20 % less tower FA DEL.",
        "In return, ipc has 4.0 times the pitch travel and 0.5 % less power; damper has 5.0 % more blade flap DEL.",
        "What went wrong: 1 of 18 runs tripped or did not start or stop (tripping); "
        "the mean power of greedy is above rated.",
    ]


def test_a_flapwise_gain_comes_with_the_worst_directions_change(tmp_path):
    def blade(flap, worst):
        return {BLADE: flap} | dict.fromkeys([BLADE_WORST.key, *BLADE_WORST.rose], worst)

    opening = answer(study(tmp_path, pi=blade(100, 100), mine=blade(70, 99)))[0]
    assert opening.endswith("mine has 30 % less blade flap DEL and 1.0 % less blade worst-direction DEL.")


@pytest.mark.parametrize(
    ("seeds", "mine", "words"),
    [
        (1, {BLADE: 70}, "30 % less blade flap DEL; it takes at least 3 seeds"),
        (2, {BLADE: [70, 80]}, r"less blade flap DEL \(unclear: needs 3 seeds\)"),
        (3, {}, "no controller lowers a main load.* No main figure of mine is clearly worse. No run failed"),
        (1, dict.fromkeys(USUAL, np.nan) | {"status": "failed"}, r"No controller has .* 1 of 2 runs failed \(mine\)"),
    ],
)
def test_the_opening_claims_no_more_than_the_runs_show(tmp_path, seeds, mine, words):
    assert re.search(words, " ".join(answer(study(tmp_path, seeds, mine=mine))))


@pytest.mark.parametrize(
    ("travel", "cell"),
    [
        ([1.6, 8], r"4.80 \(×4.8\) unclear: needs \d seeds"),
        ([3, 4, 7.4], r"4.80 \(×4.8\) at least \+\d+.\d %"),
        ([4.7, 4.8, 4.9], r"4.80 \(×4.8\) \[×4.6, ×5.1\]"),
        ([1, 1.1, 1.2], r"1.10 \(\+10.0 %\) \[-12.3, \+37.9\] unclear: needs 7 seeds"),
        ([0.999, 1, 1.002], r"1.00 \(\+0.0 %\) \[-0.3, \+0.4\] within the noise"),
        ([0, 4], r"2.00 \(\+100.0 %\) unclear"),
    ],
)
def test_a_cell_has_no_absurd_interval_and_calls_only_a_small_change_noise(tmp_path, travel, cell):
    results = study(tmp_path, len(travel), mine={TRAVEL: travel})
    assert re.fullmatch(cell, wind_table(results, "16").loc["Travel, deg/s", "mine"])


def test_another_baseline_inverts_the_design_loads_ratios_and_keeps_their_instants():
    results = read_results(ROOT / "tests" / "released" / "736c2ad")
    before, after = results.extremes(), results.against("soft").extremes()
    soft, pi = before.xs("soft", level="controller"), after.xs("pi", level="controller")
    assert soft["ratio"].notna().any() and after.xs("soft", level="controller")["ratio"].isna().all()
    assert pi["ratio"].to_dict() == pytest.approx((1 / soft["ratio"]).to_dict(), nan_ok=True)
    instants = before.filter(regex="^(time|blade|at_.*)$")
    pd.testing.assert_frame_equal(after.loc[instants.index, instants.columns], instants)
    with pytest.raises(WindloopError, match=r"no controller 'PI'\. It has pi, soft"):
        results.against("PI")


@pytest.mark.slow
@pytest.mark.parametrize("release", ["2e84478", "736c2ad"])
def test_the_command_writes_a_releases_report_against_another_baseline(tmp_path, release):
    stored = (ROOT / "tests" / "released" / release / "summary.json").read_bytes()
    (tmp_path / "summary.json").write_bytes(stored)
    done = CliRunner().invoke(app, ["report", str(tmp_path), "--baseline", "soft"], catch_exceptions=False)
    assert done.stdout.startswith("Against soft")
    page, files = (tmp_path / "report.html").read_text("utf-8"), tmp_path / "report_files"
    assert re.search(r'against soft</h1>\s*<p class="answer">Against soft', page)
    assert (files / "pooled.md").read_text("utf-8").startswith("|  | soft | pi |")
    assert len(list(files.glob("*.svg"))) == len(list(files.glob("*.pdf"))) == page.count("<img") > 1
    assert (files / "ratios.pdf").read_bytes().startswith(b"%PDF") and (files / "pooled.tex").is_file()
    assert (tmp_path / "summary.json").read_bytes() == stored


def test_an_earlier_reports_files_go_and_a_users_stay_and_no_name_leaves_the_folder(tmp_path):
    folder, table = tmp_path / "report_files", pd.DataFrame({"pi": ["1"]})
    for names in ["wind-8"], ["../A", "a"]:
        files = SideFiles(tmp_path / "report.html")
        for name in names:
            files.table(table, name)
        files.finish()
        (folder / "mine.tex").touch()
    assert sorted(path.name for path in tmp_path.rglob("*.tex")) == ["__-a.tex", "a.tex", "mine.tex"]


def test_a_sweeps_best_choices_are_joined(tmp_path):
    points = {"a": (3, 60), "b": (2, 80), "beaten": (2.5, 85), "c": (1.5, 90), "failed": (np.nan, np.nan)}
    sweeps = {"mpc": {name: {"weight": f"${name}"} for name in points}}
    own = {name: {TRAVEL: x, BLADE: y} for name, (x, y) in (points | {"outside": (0.5, 10)}).items()}
    ax = plot_trade_off(Figure().subplots(), study(tmp_path, 1, {"sweeps": sweeps}, **own), BLADE)
    assert ax.lines[-1].get_xydata() == pytest.approx(np.array([points[name] for name in "cba"]))
    assert [text.get_text() for text in ax.texts] == [r"\$c", r"\$b", r"\$a"]


def test_a_spectrum_is_the_mean_over_the_seeds_and_never_over_some_of_them(tmp_path):
    time = np.arange(0, 200, 0.1)
    for size in 1, 3:
        rows = [f"{t:.1f}\t{size * np.sin(np.pi * t):.6f}" for t in time]
        (tmp_path / f"{size}.out").write_text("\n".join(["Time\tGenPwr", "(s)\t(kW)", *rows, ""]))
    both = {"output": ["1.out", "3.out"]}
    results = study(tmp_path, 2, pi=both, tripping=both | {"incident": ["", "tripped"]})
    (line,) = plot_spectra(Figure().subplots(), results, "GenPwr", 16).lines
    assert np.trapezoid(line.get_ydata(), line.get_xdata()) == pytest.approx((1 / 2 + 9 / 2) / 2, rel=0.01)
    with pytest.raises(WindloopError, match="not kept"):
        plot_spectra(Figure().subplots(), replace(results, folder=tmp_path / "elsewhere"), "GenPwr", 16)


def test_names_stay_text_in_markdown_and_in_a_legend(tmp_path):
    results = study(tmp_path, **{ODD: {BLADE: [69, 70, 71]}})
    page = MarkdownIt().enable(["table", "strikethrough"]).render(markdown_table(results, [BLADE]))
    cells = re.findall(r"<t[hd][^<>]*>([^<]*)</t[hd]>", page)
    assert list(map(html.unescape, cells[:-1])) == ["", "pi", ODD, "Blade flap DEL, kN·m", "100"]
    assert re.fullmatch(r"70.0 \(-30.0 %\) \[-32.\d, -27.\d\]", cells[-1])
    ax = plot_ratios(Figure().subplots(), results, [BLADE])
    assert [text.get_text().strip() for text in ax.legend().texts] == ["pi", ODD.replace("$", r"\$")]
    with pytest.raises(WindloopError, match="no figure 'blade'"):
        markdown_table(results, ["blade"])


def test_names_stay_text_in_latex(tmp_path):
    header = latex_table(study(tmp_path, **{ODD: {}})).splitlines()[2]
    assert header == (
        r" & pi & \_{[}a](b) $<$i$>$\&amp; \$x\textasciicircum 2\$ 5\% \#1 \textbackslash input\{z\} "
        r"\textasciitilde $|${*}c{*}`d`-{}-e \\"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with booktabs")
def test_a_table_compiles(tmp_path):
    table = latex_table(study(tmp_path, **{ODD: {BLADE: [69, 70, 71], TRAVEL: [4.7, 4.8, 4.9], "speed_std_rpm": 1}}))
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document, "utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout
