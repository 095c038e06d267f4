"""The experiment of Holm and Mirza (2013): a set-point in a wind of 7 m/s, under several weights.

    python examples/set_point.py results [openfast|builtin] [SECONDS] [ROW ...]

The turbine has the thesis's generator lag of 0.1 s, and the controller is collective-mpc with the thesis's cost.
The thesis asks for 1.8 MW, which is more than this wind has, so the weights are tried at half of that too.
"""

import math
import sys
from pathlib import Path

import numpy as np

from windloop.controllers import features as f
from windloop.controllers.collective import CollectiveMPC
from windloop.controllers.design import Setup
from windloop.controllers.models import LinearModel, blocks
from windloop.controllers.recipe import Recipe
from windloop.controllers.turbine import OperatingPoint, collective_model
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck

WIND, SIGMA, SAMPLE = 7.0, 0.5, 2.0  # m/s, m/s, and the seconds between the thesis's random values
WEIGHTS = {"equal": (1, 1), "speed": (1e5, 1), "tower": (1e2, 1e4)}  # on generator speed and on deflection
SET_POINTS = {"1.8 MW": (90.0, 20e3), "0.9 MW": (90.0, 10e3)}  # rad/s and N·m; the first is the thesis's
FURTHER = {"0.9 MW": {"tower × 100": (1e2, 1e6)}}


class AtSetPoint(f.CollectivePlant):
    """Linearized at the set-point. Its cost is the thesis's: squared errors in SI units, and an upright tower."""

    speed_goal: float = 90.0
    torque_goal: float = 20e3
    on_speed: float = 1.0
    on_deflection: float = 1.0

    def model(self, setup: Setup, wind_speed: float) -> LinearModel:
        turbine, angles = setup.turbine, np.radians(np.arange(0, 45, 0.05))
        speed = self.speed_goal / turbine.drivetrain.ratio
        torques = turbine.rotor.tables.torque(wind_speed, speed, angles) / turbine.drivetrain.torque_gain
        # The most feathered pitch that gives the torque, or the best pitch if none does.
        at = np.flatnonzero(torques >= min(self.torque_goal, torques.max()))[-1]
        return collective_model(turbine, OperatingPoint(wind_speed, speed, angles[at], torques[at]))

    def design(self, at: f.Conditions) -> f.Terms:
        goals = {
            "generator_speed": (self.speed_goal, self.on_speed),
            "rotor_speed": (self.speed_goal / at.turbine.drivetrain.ratio, 1),
            "torque": (self.torque_goal, 1),
            "tower_fa": (0, self.on_deflection),
        }
        terms = super().design(at)
        terms.blocks.append(blocks.constant("unit"))
        # The thesis gives a weight of 1 to each input's change over a sample, in degrees and N·m.
        terms.costs |= {"pitch_rate": math.radians(1) / SAMPLE, "torque_rate": 1 / SAMPLE}
        for name, (goal, weight) in goals.items():
            terms.blocks.append(blocks.weighted_sum(f"{name}_miss", {name: 1, "unit": at.steady(name) - goal}))
            terms.costs[f"{name}_miss"] = weight**-0.5
        return terms


class ThesisMPC(CollectiveMPC):
    recipe = Recipe(AtSetPoint(), [f.Commands(), f.Wind(), f.TowerSensors(), f.MomentSensor()])


def main(folder: Path, simulator: str = "auto", seconds: float = 200, *names: str) -> None:
    import pandas as pd  # the simulator imports this file too, and needs none of these

    from windloop.tools import Contestant, Study, compare
    from windloop.tools.cases.copying import copy_deck
    from windloop.tools.loads import read_output
    from windloop.tools.wind.files import write_uniform

    time = np.arange(0, seconds + 2 * SAMPLE, SAMPLE)
    speeds = np.append(WIND, np.random.default_rng(1).normal(WIND, SIGMA, len(time) - 1))
    write_uniform(folder / "light.wnd", time, speeds, 0.0)
    deck = copy_deck(Deck(NREL5MW), folder / "deck")
    deck.fst.set("DT", 0.025)
    deck.elastodyn.set("YawDOF", False)  # the yaw spring is too stiff for that step, and the wind is uniform
    deck.save()
    turbine = folder / "turbine.toml"
    turbine.write_text("generator_lag = 0.1\n" + NREL5MW.with_name("turbine.toml").read_text())
    entries = [Contestant("collective-mpc", {"power_setpoint": 0.34}, "1.8 MW, collective-mpc")]
    for label, goals in SET_POINTS.items():
        for name, weights in (WEIGHTS | FURTHER.get(label, {})).items():
            settings = dict(
                zip(("speed_goal", "torque_goal", "on_speed", "on_deflection"), (*goals, *weights), strict=True)
            )
            entries.append(Contestant(f"{Path(__file__).resolve()}:ThesisMPC", settings, f"{label}, {name}"))
    if unknown := set(names) - {entry.name for entry in entries}:
        sys.exit(f"There is no row '{min(unknown)}'. Choose from: {[entry.name for entry in entries]}.")
    entries = [entry for entry in entries if entry.name in names or not names]
    study = Study(entries, [folder / "light.wnd"], time=seconds, case=deck.path, turbine=turbine, simulator=simulator)
    results, rows = compare(study, folder / "study", progress=True), {}
    for run in results.runs.to_dict("records"):
        output = read_output(results.folder / run["output"]).skip(seconds / 2)
        speed, torque, top = output["GenSpeed"] * math.pi / 30, output["GenTq"], 1e3 * output["TTDspFA"]
        rows[run["controller"]] = {
            **{"power, kW": (speed * torque).mean(), "speed, rad/s": speed.mean(), "speed σ": speed.std()},
            **{"torque, kN·m": torque.mean(), "top, mm": top.mean(), "top σ": top.std()},
            **{"travel, deg/s": run["pitch_travel_deg_s"], "fallbacks": run["fallbacks"]},
        }
    print(f"The second half, in {results.about['simulated_in']}. Power is the shaft's.")
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:3], *map(float, sys.argv[3:4]), *sys.argv[4:])
