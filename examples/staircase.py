"""The study of Feng et al. (2022): a staircase from 6 to 17 m/s, under the economic MPC in several set-ups.

    python examples/staircase.py results [SECONDS_A_STEP] [openfast|builtin] [SET-UP ...]

The paper holds each step for 100 s, in a uniform wind. Without names, the set-ups are those of ``SETUPS``.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.signal import butter, sosfiltfilt

from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools import Contestant, Study, compare
from windloop.tools.cases.copying import copy_deck
from windloop.tools.loads import rainflow, read_output
from windloop.tools.wind import Site

PAPER = {"horizon": 100, "step_time": 0.2, "modes": 2, "thrust_bounds": True}
SETUPS = {
    "no damping": {"tower_weight": 0},
    "one mode": {"modes": 1},
    "two modes": {},
    "50 steps": {"horizon": 50},
    "200 steps": {"horizon": 200},
    "no terminal constraint": {"terminal": False},
}
# The second mode has a period of 0.34 s, which is seven of these steps.
SHORT, HEAVY = {"step_time": 0.05}, {"heights": (0.72,), "height_weights": (36.0,)}  # ten times the cost of mode 1
SHORT_STEPS = {
    "short-1": SHORT | {"modes": 1},
    "short-2": SHORT,
    "heavy-1": SHORT | HEAVY | {"modes": 1},
    "heavy-2": SHORT | HEAVY,
}
WINDS = np.arange(6, 18)
GAUGES = {"12 %": 3, "32 %": 7, "52 %": 11, "72 %": 15, "92 %": 19}  # ElastoDyn's nodes, of 20
MOMENTS = {"base": "TwrBsMyt"} | {where: f"TwHt{n}MLyt" for n, where in enumerate(GAUGES, 1)}
SECOND_MODE = (2.5, 3.3)  # Hz


def figures(path: Path, hold: float) -> tuple[dict[str, float], dict[str, float], pd.DataFrame]:
    """Motion and power, the DEL at each height, and the series to plot."""
    output = read_output(path).skip(hold / 2)
    time, power = output.time, output["GenPwr"]
    velocity = {where: np.gradient(output[name], time) for where, name in (("top", "TTDspFA"), ("72 %", "TwHt4TDxt"))}
    band = butter(2, SECOND_MODE, "bandpass", fs=1 / np.diff(time).mean(), output="sos")
    settled = np.array([power[(time > (i + 0.6) * hold) & (time < (i + 1) * hold - 0.2)].mean() for i in range(12)])
    row = {f"velocity σ {where}, mm/s": 1e3 * values.std() for where, values in velocity.items()}
    row["of the second mode"] = 1e3 * sosfiltfilt(band, velocity["72 %"]).std()
    row |= {"power below rated, kW": settled[WINDS <= 11].mean(), "power above, kW": settled[WINDS >= 13].mean()}
    loads = {where: rainflow(output[name]).equivalent_load(4, output.duration) for where, name in MOMENTS.items()}
    return row | {"mean power, kW": power.mean()}, loads, pd.DataFrame(velocity | {"power": power}, time)


def plot(path: Path, series: dict[str, pd.DataFrame], simulator: str) -> None:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    axes = figure.subplots(3, sharex=True)
    labels = {"top": "Velocity of the top, m/s", "72 %": "Velocity at 72 %, m/s", "power": "Power, kW"}
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        for (name, frame), colour in zip(series.items(), ("#999999", "#d55e00", "#0072b2"), strict=False):
            ax.plot(frame[column], linewidth=0.8, color=colour, label=name)
        ax.set(ylabel=label, xmargin=0)
    axes[-1].set_xlabel("Time, s")
    title = f"economic-mpc from 6 to 17 m/s, in {simulator}"
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False, title=title)
    figure.savefig(path, dpi=100)


def main(folder: Path, hold: float = 100, simulator: str = "auto", *names: str) -> None:
    known = SETUPS | SHORT_STEPS
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"There is no set-up '{unknown[0]}'. Choose from: {', '.join(map(repr, known))}.")
    deck = copy_deck(Deck(NREL5MW), folder / "deck")
    deck.fst.set("DT", 0.025)
    deck.elastodyn.set("YawDOF", False)  # the yaw spring is too stiff for that step, and the wind is uniform
    deck.elastodyn.set("NTwGages", len(GAUGES))
    deck.elastodyn.set("TwrGagNd", list(GAUGES.values()))
    deck.elastodyn.add_outputs(["TwHt4TDxt", *MOMENTS.values()])
    deck.save()
    entries = [Contestant("economic-mpc", PAPER | known[name], name) for name in names or SETUPS]
    study = Study(entries, ["staircase:6:17"], time=12 * hold, case=deck.path, simulator=simulator, site=Site(shear=0))
    results = compare(study, folder / "study", progress=True)
    runs, simulated_in = results.runs.set_index("controller"), results.about["simulated_in"]
    rows, loads, series = zip(*(figures(results.folder / path, hold) for path in runs["output"]), strict=True)
    table = pd.DataFrame(rows, runs.index).join(runs[["pitch_travel_deg_s", "update_p99_ms", "fallbacks"]])
    print(f"In {simulated_in}\n{table.round(2).to_string()}")
    print(f"\nDEL of the fore-aft moment at each height, kN·m\n{pd.DataFrame(loads, runs.index).round().to_string()}")
    plot(folder / "staircase.png", dict(zip(runs.index, series, strict=True)), simulated_in)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(float, sys.argv[2:3]), *sys.argv[3:])
