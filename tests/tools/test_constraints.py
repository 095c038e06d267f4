"""What the results and the report say of an optimizer's constraints."""

import json

import pandas as pd
import pytest

from support import write_controller
from windloop.tools import Study, compare, read_results, run

# In the 20 updates after the first second, solves 30 and 31 fail, and the wind sets how long the bound binds.
SCRIPTED = """
period: float = 0.05
def step(self, m):
    k, last = round(m.time / 0.05), 22 if m.hub_wind_speed < 10 else 28
    self.log(active_power=5e6)
    self.log_solve("solved", 0.0, fallback=k in (30, 31))
    if k == 30:
        self.log(saved_solve="case.failed-solve-1.npz")
    if not k:
        self.log(active_torque=0.0, active_rotor_speed=0.0, slack_rotor_speed=9.0)
    if 20 <= k < last:
        self.log(active_rotor_speed=1.0, slack_rotor_speed=0.01 * (k - 19))
    return Command(m.pitch[0], 2e4)
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fell back")
def test_shares_and_slack_are_pooled_over_solves_and_reported_with_units(tmp_path):
    mine = write_controller(tmp_path, SCRIPTED)
    compare(Study(["pi", mine], ["steady:9", "steady:14"], time=1.95, skip=1, simulator="builtin"), tmp_path / "out")
    results = read_results(tmp_path / "out")
    table = results.constraints().loc["mine.py:Mine"]
    assert list(results.constraints().index.unique("controller")) == ["mine.py:Mine"]
    assert list(table.index) == ["torque", "rotor_speed"] and table.loc["torque", "active_pct"] == 0
    assert list(table.loc["rotor_speed"]) == pytest.approx([100 * 10 / 36, 100 * 10 / 36, 0.039, 0.08, "rad/s"])
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["constraints"][1]["slack_max"] == 0.08 and len(summary["saved_solves"]) == 2
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<th>rotor_speed</th><td>27.8</td><td>27.8</td><td>0.039</td><td>0.08</td><td>rad/s</td>" in page
    assert all(path in page and (tmp_path / "out" / path).parent.is_dir() for path in summary["saved_solves"])


def test_an_mpcs_result_agrees_with_its_log(tmp_path):
    results = run("collective-mpc", "steady:9", tmp_path, time=10, skip=0, simulator="builtin")
    log, stored = pd.read_csv(tmp_path / "NREL-5MW.windloop.csv"), json.loads((tmp_path / "result.json").read_text())
    assert 0 < stored["active_pitch_command_pct"] == pytest.approx(100 * log["active_pitch_command"].sum() / len(log))
    assert set(results.constraints()["unit"]) == {"", "rad/s", "N·m"}
