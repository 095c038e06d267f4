"""The figures of Zhao and Wang (2024), from a finished study of pi and ipc-mpc: mean moments, and two σ.

    windloop compare -c pi -c ipc-mpc --winds 16,20 --seeds 11, --out unseen
    python examples/mean_loads.py unseen

The paper has 100 s of one run. The least and the most of any such stretch show how much of that can be chance.
"""

import sys

import numpy as np
import pandas as pd

from windloop.tools import read_results
from windloop.tools.loads import read_output

SKIP, STRETCH = 60.0, 100.0
# Each figure's channel and statistic, and its change in the paper, in percent.
FIGURES = {
    "mean root moment 1": ("RootMyc1", np.mean, -1.9),
    "mean root moment 2": ("RootMyc2", np.mean, -2.3),
    "mean root moment 3": ("RootMyc3", np.mean, -7.0),
    "mean base roll moment": ("TwrBsMxt", np.mean, -3.9),
    "σ base roll moment": ("TwrBsMxt", np.std, -27.8),
    "mean base fore-aft moment": ("TwrBsMyt", np.mean, np.nan),
    "σ base fore-aft moment": ("TwrBsMyt", np.std, np.nan),
    "σ power": ("GenPwr", np.std, -52.0),
}


def figures(path) -> np.ndarray:
    """Indexed [the whole run and then each stretch, figure]."""
    output = read_output(path).skip(SKIP)
    stretch = (output.time - output.time[0]) // STRETCH
    parts = [stretch >= 0, *(stretch == n for n in range(int(output.duration / STRETCH + 1e-3)))]
    return np.array([[statistic(output[name][part]) for name, statistic, _ in FIGURES.values()] for part in parts])


def main(folder: str) -> None:
    results = read_results(folder)
    for wind, runs in results.runs.groupby("wind_speed"):
        paths = [runs[runs["controller"] == name].sort_values("seed")["output"] for name in ("pi", "ipc-mpc")]
        if any(each.empty for each in paths):
            sys.exit(f"{folder} needs runs of both pi and ipc-mpc at {wind:g} m/s.")
        pi, mpc = (np.array([figures(results.folder / path) for path in each]) for each in paths)
        table = pd.DataFrame({"pi": pi[:, 0].mean(axis=0), "ipc-mpc": mpc[:, 0].mean(axis=0)}, list(FIGURES))
        table["change, %"] = 100 * (table["ipc-mpc"] / table["pi"] - 1)
        stretches = pd.DataFrame(100 * (mpc / pi - 1)[:, 1:].reshape(-1, len(FIGURES)), columns=table.index)
        table["least"], table["most"] = stretches.min(), stretches.max()
        table["the paper"] = [change for *_, change in FIGURES.values()]
        print(f"{wind:g} m/s in {results.about['simulated_in']}, in kN·m and kW\n{table.round(1).to_string()}\n")


if __name__ == "__main__":
    main(sys.argv[1])
