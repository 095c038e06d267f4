"""The experiment of Friis et al. (2011): shear, tower shadow and a partial wake, in wind drifting from 13 to 17 m/s.

    python examples/partial_wake.py results [openfast|builtin] [SEED]

The paper gives neither the wake's size and depth nor how fast its random parts change. Those below are ours.
wake.toml was tuned on seed 1.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from windloop.tools import Contestant, Study, compare
from windloop.tools.wind.files import write_bts

HUB, RADIUS, DURATION, STEP = 90.0, 63.0, 260.0, 0.25
WAKE_RADIUS, WAKE_DEFICIT = 45.0, 0.25
PAPER = {"blade_del_knm": 3.3, "tower_fa_del_knm": 6.5, "shaft_del_knm": 6.8}
POWER_HELD = {"hold": "power", "power_tolerance": 0.008, "speed_tolerance": 0.007, "fore_aft_tolerance": 0.1}
COSTS = ["pitch_travel_deg_s", "power_kw", "power_std_kw", "speed_std_rpm", "fallbacks"]


def wind_field(seed: int = 1, drift: float = 2.0):
    """A function of y and z in m, which gives the wind there at every ``STEP``, along a first axis."""
    random, time = np.random.default_rng(seed), np.arange(0, DURATION, STEP)

    def wander(mean: float, sigma: float) -> np.ndarray:
        noise = gaussian_filter1d(random.normal(size=len(time)), 8 / STEP, mode="wrap")
        return (mean + sigma * (noise - noise.mean()) / noise.std())[:, None, None]

    mean, shear = 15 + drift * np.sin(2 * np.pi * time / (DURATION / 2))[:, None, None], wander(0.194, 0.137)
    # The wake is a circle whose centre lies on the rim of the rotor.
    centre, radius = RADIUS * np.exp(1j * wander(0, 0.1)), wander(WAKE_RADIUS, 0.3**0.5)

    def wind(y: np.ndarray, z: np.ndarray) -> np.ndarray:
        wake = WAKE_DEFICIT / 2 * (1 - np.tanh((abs(y + 1j * (z - HUB) - centre) - radius) / 5))
        return mean * ((z / HUB) ** shear - wake)

    return wind


def write_wind(path: Path, seed: int = 1) -> None:
    wind, y = wind_field(seed), np.linspace(-72.5, 72.5, 30)
    z, below = HUB + y, np.arange(HUB + y[0], 0, y[0] - y[1])
    along, tower = wind(y[:, None], z), wind(0 * below, below)[:, 0]
    write_bts(
        path, STEP, y, z, np.stack([along, 0 * along, 0 * along]), np.stack([tower, 0 * tower, 0 * tower]), (HUB, 15)
    )


def main(folder: Path, simulator: str = "auto", seed: int = 11) -> None:
    write_wind(folder / "partial-wake.bts", seed)
    tuned = str(Path(__file__).with_name("wake.toml"))
    changes = {"wake.toml": {}, "memory off": {"memory": False}, "power held": POWER_HELD}
    entries = ["pi", "repetitive-mpc", *(replace(Contestant.parse(tuned, c), name=name) for name, c in changes.items())]
    study = Study(entries, [folder / "partial-wake.bts"], time=DURATION, skip=60, simulator=simulator)
    results = compare(study, folder / "study", progress=True)
    factors = 1 / results.ratios()[list(PAPER)]
    factors.loc["the paper"] = PAPER
    factors = factors.join(results.runs.set_index("controller")[COSTS])
    print(f"pi's DEL over each controller's, in {results.about['simulated_in']}\n{factors.round(2).to_string()}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:3], *map(int, sys.argv[3:4]))
