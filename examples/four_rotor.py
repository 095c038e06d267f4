"""The comparison of Ibraheem's thesis (2020), closed-loop in turbulence, on the built-in four-rotor turbine.

    python examples/four_rotor.py results [--time 600] [--seeds 2 3 4] [--speed 14] [--intensity 0.1]

The MPC was tuned on seed 1.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from windloop.bridge import WindloopError
from windloop.bridge.files import write_atomic
from windloop.controllers.four_rotor.plant import FourRotor
from windloop.controllers.four_rotor.structure import LOADS, ROTORS, each
from windloop.tools.loads import Output, pitch_travel, pool_loads, rainflow, read_output
from windloop.tools.loads.metrics import log_metrics
from windloop.tools.simulator.four_rotor import simulate_four_rotor
from windloop.tools.wind.rotor_average import RotorWinds

LINEAR = "windloop.controllers.four_rotor.linear:LinearFourRotorMPC"
VARIANTS = {
    "pi": ("pi", {}),
    "nonlinear": ("windloop.controllers.four_rotor.nonlinear:NonlinearFourRotorMPC", {}),
    "linear": (LINEAR, {}),
    "tower-17": (LINEAR, {"tower": "truncated"}),
    "tower-11": (LINEAR, {"tower": "matched"}),
    "rotors-4-tower-17": (LINEAR, {"rotors": "matched", "tower": "truncated"}),
    "rotors-4-tower-11": (LINEAR, {"rotors": "matched", "tower": "matched"}),
    "no-load-cost": (LINEAR, {"load_weight": 1e-6}),
}
DELS = {"bending": "TwrBsMyt", "torsion": "TwrBsMzt", "upper_torsion": "TwrUpMzt"}
SLOPE, RATED_KW = 4, 20e3


def of_rotors(output: Output, name: str) -> np.ndarray:
    return np.array([output[f"R{i}{name}"] for i in ROTORS])


def figures(outputs: list[Output]) -> dict[str, float]:
    """Of one controller, over its seeds. DELs are at 1 Hz, in MN·m."""
    power = np.array([output["GenPwr"] for output in outputs])
    speed, pitch = (np.concatenate([of_rotors(o, name) for o in outputs]) for name in ("RotSpeed", "BldPitch"))
    logs = pd.DataFrame(log_metrics(output.path.with_name("rotor1.windloop.csv")) for output in outputs)
    row = {
        f"{key}_del": pool_loads([rainflow(o[name] / 1e3).equivalent_load(SLOPE, o.duration) for o in outputs], SLOPE)
        for key, name in DELS.items()
    }
    return row | {
        "power_rmse_kw": np.sqrt(np.mean((power - RATED_KW) ** 2)),
        "energy_mwh": power.mean() * sum(output.duration for output in outputs) / 3.6e6,
        "speed_std_rpm": speed.std(axis=1).mean(),
        "travel_deg_s": np.mean([pitch_travel(outputs[0].time, angles) for angles in pitch]),
        "fallbacks": logs["fallbacks"].sum(),
        "period_ms": logs["period_ms"].max(),
        "median_ms": logs["update_median_ms"].median(),
        "p99_ms": logs["update_p99_ms"].max(),
    }


def reduction_errors(run: Output) -> dict[str, float]:
    """Drive each reduced model and the full one with a run's wind, pitch and torque, in open loop.

    The error is the RMS difference in per cent of the signal's σ, for the worst of the loads and rotor speeds.
    """
    plant, inputs = FourRotor(), {}
    driving = ("wind_speed", "Wind", 1), ("pitch_command", "BldPitch", np.pi / 180), ("torque_command", "GenTq", 1e3)
    for name, channel, factor in driving:
        values = factor * of_rotors(run, channel)
        inputs |= zip(each(name), values - values[:, :1], strict=True)

    def response(**orders: str) -> np.ndarray:
        model = plant.linear(of_rotors(run, "Wind").mean(axis=1), **orders)
        return np.array([*model.select(outputs=[*LOADS, *each("rotor_speed")]).simulate(run.time, inputs).values()])

    full = response()
    size = np.maximum(full.std(axis=1), 1e-12)  # in a steady wind nothing moves
    return {
        name: 100 * np.max(np.sqrt(np.mean((response(**settings) - full) ** 2, axis=1)) / size)
        for name, (_, settings) in VARIANTS.items()
        if "tower" in settings
    }


def compare(folder: Path, winds: list[RotorWinds], time: float) -> pd.DataFrame:
    settling, runs = min(60, time / 4), {name: [] for name in VARIANTS}
    for wind in winds:
        for name, (controller, settings) in VARIANTS.items():
            print(f"seed {wind.seed}: {name}", file=sys.stderr)
            path = simulate_four_rotor(controller, folder / name / f"seed{wind.seed}", wind, settling + time, settings)
            runs[name].append(read_output(path).skip(settling))
    table = pd.DataFrame({name: figures(outputs) for name, outputs in runs.items()}).T
    for key in [*(f"{key}_del" for key in DELS), "energy_mwh"]:
        table[f"{key.rpartition('_')[0]}_pct"] = 100 * (table[key] / table.loc["pi", key] - 1)
    table["reduction_error_pct"] = pd.Series(reduction_errors(runs["pi"][0]))
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--time", type=float, default=600, help="seconds counted in each run, after it has settled")
    parser.add_argument("--seeds", type=int, nargs="+", default=[2, 3, 4])
    parser.add_argument("--speed", type=float, default=14, help="mean wind at the lower hubs, in m/s")
    parser.add_argument("--intensity", type=float, default=0.1, help="turbulence intensity, as a share")
    given = parser.parse_args()
    if not given.time >= 1:
        parser.error(f"--time is {given.time:g}. Give 1 s or more.")
    try:
        winds = [RotorWinds(given.speed, given.intensity, seed=seed) for seed in dict.fromkeys(given.seeds)]
        with threadpool_limits(1):
            table = compare(given.folder, winds, given.time)
    except WindloopError as error:
        sys.exit(str(error))
    write_atomic(given.folder / "four-rotor.csv", table.to_csv().encode())
    print("Four rotors in the built-in simulator. DELs are in MN·m, and changes in per cent of four pi.")
    for columns in "_del$|^(bending|.*torsion)_pct", "^(power|energy|speed|travel)", "^(reduction|fallbacks)|_ms$":
        print(f"\n{table.filter(regex=columns).round(3).to_string(na_rep='')}")
