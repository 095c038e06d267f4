"""The study of Feng et al. (2022): a staircase from 6 to 17 m/s, under the economic MPC in six set-ups.

    python examples/staircase.py results [SECONDS_A_STEP] [openfast|builtin]

The paper holds each step for 100 s, in a uniform wind.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools import Contestant, Study, compare
from windloop.tools.cases.copying import copy_deck
from windloop.tools.loads import rainflow, read_output
from windloop.tools.wind import Site

PAPER = {"horizon": 100, "step_time": 0.2, "modes": 2}
SETUPS = {
    "no damping": {"tower_weight": 0},
    "one mode": {"modes": 1},
    "two modes": {},
    "50 steps": {"horizon": 50},
    "200 steps": {"horizon": 200},
    "no terminal constraint": {"terminal": False},
}
WINDS = np.arange(6, 18)


def figures(path: Path, hold: float) -> tuple[dict[str, float], pd.DataFrame]:
    output = read_output(path).skip(hold / 2)
    time = output.time
    velocity = {where: np.gradient(output[name], time) for where, name in (("top", "TTDspFA"), ("72 %", "TwHt1TDxt"))}
    settled = np.array(
        [output["GenPwr"][(time > (i + 0.6) * hold) & (time < (i + 1) * hold - 0.2)].mean() for i in range(12)]
    )
    row = {f"velocity σ {where}, mm/s": 1e3 * values.std() for where, values in velocity.items()}
    for where, name in ("base", "TwrBsMyt"), ("72 %", "TwHt1MLyt"):
        row[f"DEL {where}, kN·m"] = rainflow(output[name]).equivalent_load(4, output.duration)
    row |= {"power below rated, kW": settled[WINDS <= 11].mean(), "power above, kW": settled[WINDS >= 13].mean()}
    return row | {"mean power, kW": output["GenPwr"].mean()}, pd.DataFrame(velocity | {"power": output["GenPwr"]}, time)


def main(folder: Path, hold: float = 100, simulator: str = "auto") -> None:
    deck = copy_deck(Deck(NREL5MW), folder / "deck")
    deck.elastodyn.add_outputs(["TwHt1TDxt"])
    deck.save()
    entries = [Contestant("economic-mpc", PAPER | changes, name) for name, changes in SETUPS.items()]
    study = Study(entries, ["staircase:6:17"], time=12 * hold, case=deck.path, simulator=simulator, site=Site(shear=0))
    results = compare(study, folder / "study", progress=True)
    runs = results.runs.set_index("controller")
    rows, series = zip(*(figures(results.folder / path, hold) for path in runs["output"]), strict=True)
    table = pd.DataFrame(rows, runs.index).assign(
        **{"update p99, ms": runs["update_p99_ms"], "fallbacks": runs["fallbacks"]}
    )
    print(f"In {results.about['simulated_in']}\n{table.round(1).to_string()}")

    figure = Figure(figsize=(10, 6.5), layout="constrained")
    axes = figure.subplots(3, sharex=True)
    labels = {"top": "Velocity of the top, m/s", "72 %": "Velocity at 72 %, m/s", "power": "Power, kW"}
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        for name, frame, colour in zip(SETUPS, series, ("#999999", "#d55e00", "#0072b2"), strict=False):
            ax.plot(frame[column], linewidth=0.8, color=colour, label=name)
        ax.set(ylabel=label, xmargin=0)
    axes[-1].set_xlabel("Time, s")
    title = f"economic-mpc from 6 to 17 m/s, in {results.about['simulated_in']}"
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False, title=title)
    figure.savefig(folder / "staircase.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(float, sys.argv[2:3]), *sys.argv[3:])
