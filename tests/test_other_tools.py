"""docs/other-tools.md: notebooks, python-control, MATLAB files, and libraries like Simulink's."""

import contextlib
import re

import numpy as np
import pytest
from scipy.io import loadmat

from support import ROOT, compile_library
from windloop.bridge import WindloopError
from windloop.controllers.models import LinearModel
from windloop.controllers.pi import BaselinePI
from windloop.tools import Study, compare, run
from windloop.tools.loads import read_output

CELLS = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "other-tools.md").read_text("utf-8"), re.S)
LIKE_SIMULINKS = """
#include <stdio.h>
static float torque;
void DISCON(float *swap, int *fail, char *infile, char *root, char *message) {
    FILE *file = swap[0] == 0 ? fopen("discon.in", "r") : NULL;
    if (file && fscanf(file, "%f", &torque)) fclose(file);
    swap[34] = 1, swap[46] = torque, *fail = 0;
}
"""


@pytest.mark.slow
def test_a_study_in_a_notebook(tmp_path):
    nbclient, nbformat, _ = map(pytest.importorskip, ("nbclient", "nbformat", "ipykernel"))
    writing, study = CELLS[0], CELLS[1].replace("time=60", 'time=20, simulator="builtin"')
    shown = [
        "from windloop.tools.loads import read_output\nread_output(results.folder / results.runs['output'][0])",
        "from windloop.controllers.models import Schedule\nfrom windloop.openfast_cases import NREL5MW\n"
        "(schedule := Schedule.load(NREL5MW.with_name('model.npz')))",
        "schedule.at(16)",
        "from windloop.tools.linearization import campbell, plot_campbell\nplot_campbell(campbell(schedule))",
        "from windloop.tools import tune\ntune('mine.py:Mine', 'tuned', minimize='speed_std_rpm', vary='speed_weight', "
        "budget=2, confirm=0, winds=['step:14:15'], time=10, simulator='builtin')",
    ]
    cells = [writing, study, writing.replace("2.0", "0.5"), study, *shown]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(notebook, cwd=tmp_path, kernel_name="python3")
    _, first, _, second, output, schedule, model, figure, tuning = (
        cell.outputs[-1].get("data") for cell in notebook.cells
    )
    assert "Blade flap DEL" in first["text/html"] and first["text/html"] != second["text/html"]
    assert "1 are already done" in str(notebook.cells[3].outputs)
    speed = read_output(next(tmp_path.glob("results/runs/pi/*/*.outb")))["RotSpeed"]
    shown_mean = re.search(r"<th>RotSpeed</th><td>rpm</td><td>([\d.]+)<", output["text/html"])[1]
    assert float(shown_mean) == pytest.approx(speed.mean(), abs=0.05)
    assert "<th>16</th><td>12.10</td>" in schedule["text/html"]
    assert "<th>tower fore-aft 1</th><td>0.3" in model["text/html"]
    assert figure["image/png"] and "speed_weight" in tuning["text/html"]


def test_a_failed_run_shows_in_a_notebook_as_text(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from windloop.bridge import Controller\nclass Mine(Controller):\n    def step(self, m): raise OSError('<b>')"
    )
    results = compare(Study([f"{tmp_path}/mine.py:Mine"], ["steady:8"], time=1, simulator="builtin"), tmp_path / "out")
    assert re.match("<p>1 of 1 runs failed.*&lt;b&gt;", results._repr_html_())


def test_a_model_without_states_or_with_odd_names_shows():
    shown = LinearModel([], [], [], [[2.0]], [], ["<u>"], ["y"])._repr_html_()
    assert "&lt;u&gt;" in shown and "<table" not in shown


@pytest.mark.parametrize("controller", [BaselinePI, BaselinePI(), "__main__:Mine"], ids=["class", "object", "cell"])
def test_a_controller_from_a_cell_is_refused_with_the_fix(tmp_path, controller):
    with pytest.raises(WindloopError, match="%%writefile"):
        run(controller, 12, tmp_path)


def test_a_model_goes_to_python_control_and_to_matlab(tmp_path):
    names = {}
    with contextlib.chdir(tmp_path):
        exec(CELLS[2] + CELLS[3], names)
    model, crossover = names["model"], names["crossover"]
    loop = -names["controller"](1j * crossover) * model.frequency_response(crossover).item()
    assert (abs(loop), 180 + np.angle(loop, deg=True)) == pytest.approx((1, names["phase_margin"]), rel=0.01)
    assert names["phase_margin"] > 30
    plant, schedule = loadmat(tmp_path / "plant.mat"), loadmat(tmp_path / "schedule.mat")
    assert {"Ts", "states", "inputs", "outputs", "x0", "u0", "y0"} <= plant.keys()
    assert np.array_equal(schedule["A"][..., schedule["wind_speeds"].ravel() == 16][..., 0], plant["A"])


def test_a_library_that_opens_discon_in_gets_it(tmp_path):
    (tmp_path / "like.c").write_text(LIKE_SIMULINKS)
    library = compile_library(tmp_path / "like.c")
    (tmp_path / "gains.txt").write_text("12000\n")
    run(f"{library}[infile={tmp_path}/gains.txt]", "steady:8", tmp_path / "out", time=1, simulator="builtin")
    assert read_output(tmp_path / "out" / "NREL-5MW.outb")["GenTq"][-1] == pytest.approx(12, rel=1e-3)
    with pytest.warns(UserWarning, match=r"opens discon\.in"):
        run(str(library), "steady:8", tmp_path / "bare", time=1, simulator="builtin")
