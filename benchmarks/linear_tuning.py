"""Tune dozens of settings of ipc-mpc or collective-mpc above rated wind, on recorded runs and the linear model.

    windloop compare -c pi -c ipc-mpc --winds 16,20 --seeds 2 --simulator openfast --out runs
    python benchmarks/linear_tuning.py runs --limit 'blade_del_knm=0.66x' > better.toml

`windloop tune` takes a simulation for each candidate, which is too slow for so many settings. Here a candidate is a
change to a recorded run. With no bound active, the MPC is a linear feedback K from the sensors y to the moves. If a
run had K₀, then under K the moves differ by Δu = (I − K·G)⁻¹(K − K₀)·y, where G is the averaged model with all its
modes. So the prediction is exact for the recorded settings, and keeps what OpenFAST has and the model lacks. It knows
nothing of bounds or of rated wind, so confirm its result in OpenFAST, and start again from those runs.
"""

import argparse
import math
import sys
import tomllib
from dataclasses import replace

import numpy as np
import tomli_w
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from windloop.bridge import Case
from windloop.bridge.loading import find_class
from windloop.bridge.ranges import range_of
from windloop.bridge.settings import fields
from windloop.controllers.models import blocks, connect
from windloop.controllers.models.multiblade import to_blades
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.actuator import pitch_actuator
from windloop.controllers.turbine.averaged import find_model
from windloop.tools import read_results
from windloop.tools.analysis.plant import CYCLIC, PLATFORM_SENSORS, SENSORS, actuated_model
from windloop.tools.loads import pool_loads, rainflow, read_output
from windloop.tools.results.figures import BY_KEY

DT = 0.05
CONTROLLERS = "ipc-mpc", "collective-mpc"
PARTS = "0", "cos", "sin"
LOADS = "TwrBsMyt", "TwrBsMxt", "RotTorq", "torque", "GenSpeed"
LOADS += (*(f"RootMyb_{part}" for part in PARTS), *(f"angle_{part}" for part in PARTS))
CHANNELS = "Azimuth", "RotSpeed", "GenPwr", "GenTq", "BldPitch1", "YawBrTAxp", "YawBrTAyp", *LOADS[:3], "GenSpeed"
CHANNELS += tuple(f"RootMy{axes}{k}" for axes in "bc" for k in "123")
NEARLY = {"YawBrTAxp": "NcIMUTAxs", "YawBrTAyp": "NcIMUTAys"}
GRID = np.concatenate([[1e-5], np.geomspace(0.005, 0.5, 70), np.arange(0.53, 16, 0.03), np.geomspace(16, 63, 25)])
SI = {"rpm": math.tau / 60, "kN-m": 1e3, "kW": 1e3, "deg": math.pi / 180, "deg/s": math.pi / 180}

# A limit that ends in x is a ratio to the baseline. The search brings the worst share of a limit as low as it can.
LIMITS = {"blade_del_knm": "0.66x", "tower_fa_del_knm": "0.67x", "tower_ss_del_knm": "0.48x", "shaft_del_knm": "0.9x"}
LIMITS |= {"power_std_kw": "0.28x", "speed_std_rpm": "0.95x", "pitch_travel_deg_s": "1.5"}
FLOATING_LIMITS = {"blade_del_knm": "0.85x", "tower_fa_del_knm": "0.85x", "tower_ss_del_knm": "1x"}
FLOATING_LIMITS |= {"shaft_del_knm": "1.2x", "tilt_std_deg": "0.65x", "speed_std_rpm": "0.75x"}
FLOATING_LIMITS |= {"pitch_travel_deg_s": "0.6"}
MOST_SENSITIVITY = 2.2  # at any one move, so that each loop keeps a gain margin of 1.8
VARIED = """
speed_tolerance power_tolerance torque_rate_tolerance pitch_rate_tolerance fast_pitch_tolerance twist_rate_tolerance
cyclic_moment_tolerance cyclic_change_tolerance cyclic_mean_corner mean_moment_tolerance moment_mean_corner
cyclic_rate_tolerance fast_cyclic_tolerance cyclic_gain cyclic_lift_lag fore_aft_tolerance side_tolerance
deflection_tolerance tower_mean_corner base_moment_tolerance wind_drift gust_size gust_time ripple_3p ripple_6p
ripple_damping blade_1p blade_1p_time blade_2p blade_4p blade_harmonic_time blade_5p blade_7p blade_broadband
blade_broadband_time fore_aft_force side_force force_time moment_drift moment_noise cyclic_noise acceleration_noise
"""
VARIED_AFLOAT = """
tilt_rate_tolerance tilt_tolerance tilt_mean_corner surge_rate_tolerance roll_rate_tolerance wave_pitch_tolerance
wave_width wave_force wave_moment drift_load tilt_drift
"""


def response(a, b, c, d, frequencies):
    poles, vectors = np.linalg.eig(a + np.diag(np.linspace(0, 1e-9, len(a))))  # repeated poles are moved apart
    gains = 1 / (np.exp(1j * DT * frequencies)[:, None] - poles)
    return ((c @ vectors) * gains[:, None, :]) @ np.linalg.solve(vectors, b) + d


class Loop:
    """One turbine at one wind speed."""

    def __init__(self, cls, case, wind):
        self.cls, self.case, self.wind, self.turbine = cls, case, wind, (turbine := Turbine.of(case))
        self.floats, point = turbine.floats, turbine.operating_point(wind)
        terms = self.design({}).nodes[0].terms
        self.moves, self.sensors = (
            terms.moves,
            {k: v for k, v in (SENSORS | PLATFORM_SENSORS).items() if k in terms.sensors},
        )
        self.loads = (*LOADS, "PtfmPitch") if self.floats else LOADS
        bare = pitch_actuator(turbine.deck)
        angles = blocks.cyclic_actuator(bare, ["angle_cos", "angle_sin"], point.rotor_speed)
        joined = connect(
            actuated_model(turbine, find_model(turbine, case.model)[1], wind),
            blocks.actuator(bare, "angle_0").rename({"angle_0_command": "pitch_command"}),
            replace(angles, inputs=[f"{name}_command" for name in CYCLIC]),
        )
        self.truth = g = joined.select(inputs=self.moves, outputs=[*self.sensors.values(), *self.loads]).discretize(DT)
        self.sensed, self.loaded = np.split(g.frequency_response(GRID), [len(self.sensors)], axis=1)

    def design(self, settings):
        mpc = self.cls(**settings | {"period": DT})
        mpc.case = self.case
        return mpc.design(self.turbine, [self.wind])

    def feedback(self, settings):
        """K on the grid, from the sensors and a constant 1; the sensors' steady values; the largest pole."""
        # The trims do not answer turbulence, as they would a small signal.
        k = self.design(settings | {"trim_gain": 0}).feedback(self.wind)
        k = k.select(inputs=[*self.sensors, "unit"], outputs=self.moves)
        g, seen = self.truth, self.truth.c[: len(self.sensors)]
        closed = np.block([[g.a + g.b @ k.d[:, :-1] @ seen, g.b @ k.c], [k.b[:, :-1] @ seen, k.a]])
        return response(k.a, k.b, k.c, k.d, GRID), k.u0[:-1], abs(np.linalg.eigvals(closed)).max()

    def change(self, new, old):
        """From the recorded sensors to the change in each load; and the peak of the sensitivity."""
        sensitivity = np.linalg.inv(np.eye(len(self.moves)) - new[:, :, :-1] @ self.sensed)
        peak = abs(np.diagonal(sensitivity[(0.02 if self.floats else 0.3) < GRID], axis1=1, axis2=2)).max()
        return self.loaded @ sensitivity @ (new - old), peak


class Run:
    """A recorded run, with the settings that it had."""

    def __init__(self, path, loop, settings, skip):
        output, self.loop = read_output(path), loop
        every = round(DT / (output.time[1] - output.time[0]))
        self.time = output.time[::every]
        channels = (*CHANNELS, *PLATFORM_SENSORS.values()) if loop.floats else CHANNELS
        found = {name: name if name in output.names else NEARLY.get(name, name) for name in channels}
        self.signals = s = {name: output[key][::every] * SI.get(output.unit(key), 1) for name, key in found.items()}
        self.frames = to_blades(s["Azimuth"])
        cyclic = np.linalg.solve(self.frames, np.array([s[f"RootMyc{k}"] for k in "123"]).T[..., None])[..., 0]
        s |= {f"RootMyc_{part}": cyclic[:, i] for i, part in enumerate(PARTS)}
        self.feedback, steady, _ = loop.feedback(settings)
        y, self.used = np.array([s[name] for name in loop.sensors.values()]), self.time >= skip
        mean, self.size = y[:, self.used].mean(axis=1), 2 ** math.ceil(math.log2(1.1 * len(self.time)))
        fade = np.clip((self.time - 20) / 20, 0, 1) * np.clip((self.time[-1] - self.time) / 2, 0, 1)
        self.spectrum = np.fft.rfft((y - mean[:, None]) * fade, self.size).T
        cyclic = [name.endswith(("cos", "sin")) for name in loop.sensors]  # the estimate takes up the others' means
        self.offset = np.append((mean - steady) * cyclic, 1)
        place = np.interp(math.tau * np.fft.rfftfreq(self.size, DT), GRID, np.arange(len(GRID)))
        self.below, self.share = place.astype(int), (place % 1)[:, None]

    def figures(self, change):
        low, high = (np.einsum("fly,fy->fl", change[self.below + i, :, :-1], self.spectrum) for i in (0, 1))
        series = np.fft.irfft((low + self.share * (high - low)).T, self.size)[:, : len(self.time)]
        series[[6, 7, 9, 10]] += (change[0] @ self.offset).real[[6, 7, 9, 10], None]
        more = dict(zip(self.loop.loads, series[:, self.used], strict=True))
        s = {name: values[self.used] for name, values in self.signals.items()}
        blades, pitch = (np.einsum("tkp,pt->kt", self.frames[self.used], series[i : i + 3, self.used]) for i in (5, 8))
        duration, speed = np.ptp(self.time[self.used]), more["GenSpeed"] / s["GenSpeed"]

        def load(values, m=4):
            return rainflow(values / 1e3).equivalent_load(m, duration)

        return {
            "blade_del_knm": pool_loads([load(s[f"RootMyb{k + 1}"] + blades[k], 10) for k in range(3)], 10),
            "tower_fa_del_knm": load(s["TwrBsMyt"] + more["TwrBsMyt"]),
            "tower_ss_del_knm": load(s["TwrBsMxt"] + more["TwrBsMxt"]),
            "shaft_del_knm": load(s["RotTorq"] + more["RotTorq"]),
            "power_std_kw": np.std(s["GenPwr"] * (1 + speed + more["torque"] / s["GenTq"])) / 1e3,
            "speed_std_rpm": np.std(s["RotSpeed"] * (1 + speed)) / SI["rpm"],
            "pitch_travel_deg_s": abs(np.diff(s["BldPitch1"] + pitch[0])).sum() / duration / SI["deg"],
            "tilt_std_deg": np.std(s.get("PtfmPitch", 0) + more.get("PtfmPitch", 0)) / SI["deg"],
        }


def predict(runs, settings, keys):
    """The pooled figures under these settings, and the worst peak of the sensitivity."""
    designs = {loop: loop.feedback(settings) for loop in {run.loop for run in runs}}
    changes = [run.loop.change(designs[run.loop][0], run.feedback) for run in runs]
    each = [run.figures(change) for run, (change, _) in zip(runs, changes, strict=True)]
    unstable = max(max(pole for *_, pole in designs.values()) - 1 - 1e-6, 0)
    pooled = {key: BY_KEY[key].pool([figures[key] for figures in each]) for key in keys}
    return pooled, max(peak for _, peak in changes) + 1e4 * unstable


def search(shares, start, ranges, steps=15, pull=3e-4):
    """The least of the largest of ``shares(settings)``. ``pull`` keeps settings that matter little where they are."""
    names, first, known = list(ranges), np.log([start[name] for name in ranges]), {}

    def settings(x):
        return start | dict(zip(names, np.exp(first + x[:-1]).tolist(), strict=True))

    def room(x):
        if (key := x[:-1].tobytes()) not in known:
            known[key] = 30 * np.log(shares(settings(x)))
        return x[-1] - known[key]

    def report(x):
        visited.append(x.copy())
        print(np.exp((x[-1] - room(x)) / 30).round(3), file=sys.stderr, flush=True)

    x = np.zeros(len(names) + 1)
    x[-1] = -room(x).min()
    visited = [x]
    minimize(
        lambda x: x[-1] + 30 * pull * x[:-1] @ x[:-1],
        x,
        jac=lambda x: np.append(60 * pull * x[:-1], 1),
        method="SLSQP",
        bounds=[*(np.log(list(ranges.values())) - first[:, None]), (None, None)],
        constraints={"type": "ineq", "fun": room},
        options={"maxiter": steps, "eps": 0.01},
        callback=report,
    )
    best = settings(min(visited, key=lambda x: max(x[-1] - room(x))))  # SLSQP's last step may be outside the limits
    return {name: float(f"{value:.3g}") if name in ranges else value for name, value in best.items()}


def recorded(folder, name, skip, model):
    """The study's runs of this MPC without a lidar, and the settings of the last."""
    loops, runs, results = {}, [], read_results(folder)
    for row in results.runs.to_dict("records"):
        output = results.folder / row["output"]
        file = output.with_name("windloop.toml")
        config = tomllib.loads(file.read_text()) if file.exists() else {}
        if config.get("controller") != name or config.get("settings", {}).get("lidar"):
            continue
        if (wind := row["wind_speed"]) not in loops:
            loops[wind] = Loop(find_class(name), Case(output.with_suffix(".fst"), model=model), wind)
        settings = config.get("settings", {})
        runs.append(Run(output, loops[wind], settings, skip))
    if not runs:
        sys.exit(f"{folder} has no run of {name}.")
    return runs, settings, results.pooled().iloc[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", help="a finished study whose first controller is the baseline")
    parser.add_argument("--limit", action="append", default=[], metavar="FIGURE=LIMIT")
    parser.add_argument("--controller", choices=CONTROLLERS, default=CONTROLLERS[0])
    parser.add_argument("--model", help="by default the one in each run's folder, which collective-mpc lacks")
    parser.add_argument("--skip", type=float, default=60, help="as in the study")
    parser.add_argument("--steps", type=int, default=15)
    given = parser.parse_args()
    with threadpool_limits(1):
        runs, settings, baseline = recorded(given.study, given.controller, given.skip, given.model)
        loop = runs[0].loop
        limits = (FLOATING_LIMITS if loop.floats else LIMITS) | dict(limit.split("=") for limit in given.limit)
        most = {key: float(x[:-1]) * baseline[key] if x.endswith("x") else float(x) for key, x in limits.items()}

        def shares(settings):
            figures, sensitivity = predict(runs, settings, most)
            return np.array([*(figures[key] / most[key] for key in most), (sensitivity / MOST_SENSITIVITY) ** 0.2])

        hints, varied = fields(loop.cls), (VARIED + VARIED_AFLOAT if loop.floats else VARIED).split()
        declared = {name: range_of(hints[name]) for name in varied if name in hints}
        ranges = {name: (found.low or found.high / 100, found.high) for name, found in declared.items()}
        start = {
            name: value for name, value in loop.design(settings).settings.items() if name in ranges or name in settings
        }
        print("Shares of the limits on", *most, "sensitivity", file=sys.stderr)
        best = search(shares, start, ranges, given.steps)
    print(tomli_w.dumps({"format": 1, "controller": given.controller, "settings": best}), end="")
