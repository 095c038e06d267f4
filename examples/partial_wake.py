"""The experiment of Friis et al. (2011): shear, tower shadow and a partial wake, in wind drifting from 13 to 17 m/s.

    python examples/partial_wake.py results [openfast|builtin]

The paper gives neither the wake's size and depth nor how fast its random parts change. Those below are ours.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from windloop.tools import Contestant, Study, compare
from windloop.tools.wind.files import write_bts

HUB, RADIUS, DURATION, STEP = 90.0, 63.0, 260.0, 0.25
WAKE_RADIUS, WAKE_DEFICIT = 45.0, 0.25
PAPER = {"blade_del_knm": 3.3, "tower_fa_del_knm": 6.5, "shaft_del_knm": 6.8}


def write_wind(path: Path) -> None:
    random, time = np.random.default_rng(1), np.arange(0, DURATION, STEP)

    def wander(mean: float, sigma: float) -> np.ndarray:
        noise = gaussian_filter1d(random.normal(size=len(time)), 8 / STEP, mode="wrap")
        return (mean + sigma * (noise - noise.mean()) / noise.std())[:, None, None]

    y = np.linspace(-72.5, 72.5, 30)
    z, below = HUB + y, np.arange(HUB + y[0], 0, y[0] - y[1])
    mean, shear = 15 + 2 * np.sin(2 * np.pi * time / (DURATION / 2))[:, None, None], wander(0.194, 0.137)
    # The wake is a circle whose centre lies on the rim of the rotor.
    distance = abs(y[:, None] + 1j * y - RADIUS * np.exp(1j * wander(0, 0.1)))
    wake = WAKE_DEFICIT / 2 * (1 - np.tanh((distance - wander(WAKE_RADIUS, 0.3**0.5)) / 5))
    along, tower = mean * ((z / HUB) ** shear - wake), (mean * (below / HUB) ** shear)[:, 0]
    write_bts(
        path, STEP, y, z, np.stack([along, 0 * along, 0 * along]), np.stack([tower, 0 * tower, 0 * tower]), (HUB, 15)
    )


if __name__ == "__main__":
    folder, simulator = Path(sys.argv[1]), (sys.argv[2:] or ["auto"])[0]
    write_wind(folder / "partial-wake.bts")
    forgetful = Contestant("repetitive-mpc", {"memory": False}, "memory off")
    study = Study(
        ["pi", forgetful, "repetitive-mpc"], [folder / "partial-wake.bts"], time=DURATION, skip=60, simulator=simulator
    )
    results = compare(study, folder / "study", progress=True)
    factors = 1 / results.ratios()[list(PAPER)]
    factors.loc["the paper"] = PAPER
    factors["pitch_travel_deg_s"] = results.pooled()["pitch_travel_deg_s"]
    print(f"pi's DEL over each controller's, in {results.about['simulated_in']}\n{factors.round(2).to_string()}")
