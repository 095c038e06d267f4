"""The setting of Friis et al. (2011), with the plant equal to the model: what the method can do, apart from our model.

    python benchmarks/wake_on_model.py

repetitive-mpc has one linear model here, and the paper's limits. The plant is that model, without gravity or noise.
Each blade meets the wind of examples/partial_wake.py and the tower's potential flow, averaged along its span.
"""

import math
import runpy
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from windloop.bridge import Case, Measurement
from windloop.controllers import features as f
from windloop.controllers.estimation import ScheduledKalman
from windloop.controllers.models.multiblade import to_blades, to_fixed
from windloop.controllers.pi import BaselinePI
from windloop.controllers.repetitive import RepetitiveMPC
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.tools.loads import rainflow

EXAMPLES = Path(__file__).parents[1] / "examples"
WAKE = runpy.run_path(EXAMPLES / "partial_wake.py")
TUNED = tomllib.loads((EXAMPLES / "wake.toml").read_text())["settings"]
# Gains that only an exact model and exact sensors allow.
BOLD = TUNED | {
    **{"memory_trust": 1.0, "cyclic_noise": 0.003, "moment_noise": 0.003, "edgewise_tolerance": 1.0},
    **{"cyclic_moment_tolerance": 0.008, "fast_cyclic_tolerance": 1.0},
    **{"fast_pitch_tolerance": 1.0, "fore_aft_tolerance": 0.02, "twist_rate_tolerance": 3e-5},
    **{"speed_noise": 0.0001, "torque_rate_tolerance": 1.0, "power_tolerance": 0.003},
    **{"trim_gain": 0, "acceleration_drift": 0, "offset_revolutions": 0},
}
ROWS = {"defaults": {}, "wake.toml": TUNED, "bold": BOLD, "bold, memory off": BOLD | {"memory": False}}
MODEL_WIND, DT, SKIP = 14.0, 0.05, 60.0  # the rotor's mean wind, with the wake in it
TOWER_RADIUS, CLEARANCE = 2.5, 9.0  # m, where the blades' outer parts pass
SLOPES = {"blade": 10, "tower": 4, "shaft": 4}
PARTS = ("mean", "cos", "sin")


class OneModel(ScheduledKalman):
    def wind_speeds(self, turbine):
        return [MODEL_WIND]


class Weightless(f.PerBladePlant):
    def start(self, setup):
        super().start(setup)
        self._weight_moment = 0.0


class PaperMPC(RepetitiveMPC):
    recipe = replace(RepetitiveMPC.recipe, plant=Weightless(), estimator=OneModel())


def blade_winds(seed: int, drift: float) -> np.ndarray:
    """Indexed [step, degree of azimuth]. A station's share of the root moment goes with its radius squared."""
    radii, azimuth = np.linspace(0.2, 1, 9) * WAKE["RADIUS"], np.radians(np.arange(360))[:, None]
    y, up = -radii * np.sin(azimuth), radii * np.cos(azimuth)
    shadow = (up < 0) * TOWER_RADIUS**2 * (y**2 - CLEARANCE**2) / (y**2 + CLEARANCE**2) ** 2
    winds = np.average(WAKE["wind_field"](seed, drift)(y, WAKE["HUB"] + up) * (1 + shadow), 2, radii**2)
    given, wanted = WAKE["STEP"] * np.arange(len(winds)), np.arange(0, WAKE["DURATION"], DT)
    return np.column_stack([np.interp(wanted, given, column) for column in winds.T])


def prepared(controller, turbine):
    point, limits = turbine.operating_point(MODEL_WIND), turbine.ratings.limits
    controller.case, controller.period = Case(NREL5MW), DT
    controller.limits = replace(
        limits, max_pitch_rate=math.radians(10), min_torque=0.8 * point.torque, max_torque=1.2 * point.torque
    )
    speed = point.rotor_speed
    controller.start(Measurement.of(pitch=point.pitch, rotor_speed=speed, generator_speed=97 * speed, dt=DT))
    return controller


def simulate(controller, model, winds: np.ndarray) -> pd.DataFrame:
    """The model has the commands and the winds as states, and the commands' rates as inputs."""
    at = {name: i for i, name in enumerate(model.states)}
    commands = [at[name] for name in ("pitch_command", "pitch_cos_command", "pitch_sin_command", "torque")]
    rates = [model.inputs.index(name) for name in ("pitch_rate", "pitch_cos_rate", "pitch_sin_rate", "torque_rate")]
    uneven, blades, fixed = [at[f"blade_wind_{part}"] for part in PARTS], to_blades(0.0), to_fixed(0.0)
    x, azimuth, rows = np.zeros(len(at)), 0.0, []
    for step, wind in enumerate(winds):
        met = np.interp((math.degrees(azimuth) + np.array([0, 120, 240])) % 360, np.arange(360), wind)
        x[at["wind"]] = wind.mean() - MODEL_WIND
        x[uneven] = fixed @ (met - wind.mean())
        y, now = dict(zip(model.outputs, model.c @ x + model.y0, strict=True)), (x + model.x0)[commands]
        moments = blades @ [y["root_moment"], y["root_moment_cos"], y["root_moment_sin"]]
        m = Measurement.of(
            **{name: y[name] for name in ("rotor_speed", "generator_speed")},
            **{"time": step * DT, "dt": DT, "azimuth": azimuth % math.tau, "generator_torque": now[3]},
            **{"pitch": tuple(blades @ now[:3]), "root_moment": tuple(moments)},
            tower_fore_aft_acceleration=y["tower_fa_acceleration"],
            tower_side_side_acceleration=y["tower_ss_acceleration"],
        )
        command = controller.step(m)
        change = np.append(fixed @ np.broadcast_to(command.pitch, 3), command.torque) - now
        rows.append((moments[0], y["tower_fa"], x[at["shaft_twist"]], now[:3] @ blades[0]))
        x, azimuth = model.a @ x + model.b[:, rates] @ change / DT, azimuth + y["rotor_speed"] * DT
    return pd.DataFrame(rows, columns=[*SLOPES, "pitch"])


def figures(run: pd.DataFrame) -> pd.Series:
    run = run[round(SKIP / DT) :]
    loads = {name: rainflow(run[name].to_numpy()).equivalent_load(m, len(run) * DT) for name, m in SLOPES.items()}
    return pd.Series(loads | {"travel, deg/s": math.degrees(run["pitch"].diff().abs().mean() / DT)})


def factors(rows: dict, drift: float, seed: int = 11) -> pd.DataFrame:
    """pi's DEL over each row's. The last row is pi without any vibration, which leaves what the slow wind causes."""
    turbine, winds, table = Turbine(), blade_winds(seed, drift), {}
    for name, settings in rows.items():
        controller = prepared(PaperMPC(**settings), turbine)
        model = controller.design().nodes[0].model
        baseline = simulate(prepared(BaselinePI(), turbine), model, winds)  # the lift's lag is one of the settings
        table[name] = figures(simulate(controller, model, winds)), figures(baseline)
    table["pi, slow part"] = figures(baseline.apply(gaussian_filter1d, sigma=3 / DT)), figures(baseline)
    return pd.DataFrame({name: ours.mask(ours.index.isin(SLOPES), pis / ours) for name, (ours, pis) in table.items()}).T


if __name__ == "__main__":
    for drift in 2.0, 0.0:
        print(f"The mean wind is 15 ± {drift:g} m/s\n{factors(ROWS, drift).round(2).to_string()}\n")
