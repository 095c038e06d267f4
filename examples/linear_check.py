"""Small steps at 16 m/s: the averaged linear model against nonlinear OpenFAST.

    python examples/linear_check.py results

Each step run has the run with no step subtracted, which removes the periodic steady state. The deck has the
quasi-steady aerodynamics that the model was made with.
"""

import math
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from windloop.bridge import Command, Controller, Measurement
from windloop.controllers.models import Schedule
from windloop.controllers.models.multiblade import to_blades, to_fixed
from windloop.controllers.turbine import OperatingPoint, Turbine
from windloop.openfast_cases import NREL5MW

WIND, STEP_TIME, END = 16.0, 60.0, 80.0
STEPS = {"wind_speed": 0.2, "pitch": math.radians(0.2), "blade_pitch_cos": math.radians(0.5), "torque": 1000.0}
SHOWN = {
    "RotSpeed": ("Rotor speed, rpm", 30 / math.pi),
    "TTDspFA": ("Tower top, mm", 1e3),
    "RootMyc_0": ("Mean moment, kN·m", 1e-3),
    "RootMyc_cos": ("Cosine moment, kN·m", 1e-3),
    "RootMyc_sin": ("Sine moment, kN·m", 1e-3),
}
MODEL = Schedule.load(NREL5MW.with_name("model.npz")).at(WIND)
STEADY = dict(zip(MODEL.inputs, MODEL.u0, strict=True))


class Stepper(Controller):
    signal: str = ""

    def step(self, m: Measurement) -> Command:
        u = {name: STEADY[name] + size * (name == self.signal and m.time >= STEP_TIME) for name, size in STEPS.items()}
        return Command(to_blades(m.azimuth) @ [u["pitch"], u["blade_pitch_cos"], 0], u["torque"])


def run_step(signal: str, folder: Path) -> Path:
    from windloop.openfast_cases.deck import Deck
    from windloop.tools import attach
    from windloop.tools.cases.simulators import find_simulator
    from windloop.tools.linearization.trim import hold_steady, make_linearizable
    from windloop.tools.wind.files import write_uniform
    from windloop.tools.wind.inflow_input import set_wind

    deck = Deck(attach(NREL5MW, f"{__file__}:Stepper", folder / (signal or "steady"), settings={"signal": signal}))
    config = deck.path.with_name("windloop.toml")
    config.write_text(config.read_text().replace("max_pitch_rate_deg", "# ").replace("max_torque_rate", "# "))
    make_linearizable(deck)
    hold_steady(deck, Turbine(), OperatingPoint(WIND, Turbine().ratings.speed, STEADY["pitch"], STEADY["torque"]))
    for key, value in {"PCMode": 5, "VSContrl": 5, "BPCutoff": 9999.9}.items():
        deck.servodyn.set(key, value)
    deck.elastodyn.set("TTDspFA", MODEL.x0[0])
    speeds = WIND + STEPS["wind_speed"] * (signal == "wind_speed") * np.array([0, 0, 1])
    write_uniform(deck.path.with_name("step.wnd"), np.array([0, STEP_TIME - 0.01, STEP_TIME]), speeds, 0.2)
    set_wind(deck, deck.path.with_name("step.wnd"))
    deck.fst.set("TMax", END)
    deck.fst.set("OutFileFmt", 4)  # uncompressed, for such small differences
    deck.save()
    find_simulator("openfast").run(deck.path)
    return deck.path.with_suffix(".outb")


def signals(path: Path) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    from windloop.tools.loads import read_output

    output = read_output(path)
    azimuth = np.unwrap(np.radians(output["Azimuth"]))
    blades = 1e3 * np.column_stack([output[f"RootMyc{k}"] for k in (1, 2, 3)])
    moments = np.array([to_fixed(angle) @ row for angle, row in zip(azimuth, blades, strict=True)]).T
    values = [output["RotSpeed"] * math.pi / 30, output["TTDspFA"], *moments]
    return output.time, azimuth, dict(zip(SHOWN, values, strict=True))


def main(folder: Path) -> None:
    from windloop.tools.process import in_parallel

    runs = {signal: signals(path) for signal, path in in_parallel(lambda s: run_step(s, folder), ["", *STEPS], None)}
    _, steady_azimuth, steady = runs[""]
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    axes = figure.subplots(len(SHOWN), len(STEPS), sharex=True, sharey="row")
    for column, (signal, size) in zip(axes.T, STEPS.items(), strict=True):
        time, azimuth, stepped = runs[signal]
        after = time >= STEP_TIME
        linear = MODEL.simulate(time[after], {signal: size})
        # The steady state is periodic in azimuth, which drifts from time once the speed changes.
        kept = after & (azimuth <= steady_azimuth[-1])
        real = {name: (stepped[name] - np.interp(azimuth, steady_azimuth, steady[name]))[kept] for name in SHOWN}
        ranges = {name: np.ptp([0, *values]) for name, values in real.items()}
        for ax, (name, (label, scale)) in zip(column, SHOWN.items(), strict=True):
            error = np.sqrt(np.mean((real[name] - linear[name][: kept.sum()]) ** 2))
            # The three moments are parts of one load, so they share the largest of their ranges.
            shared = max(size for other, size in ranges.items() if other.partition("_")[0] == name.partition("_")[0])
            print(f"{signal:<16}{name:<12}{error / shared:6.1%}   ({error / ranges[name]:.1%} of its own range)")
            ax.plot(time[kept] - STEP_TIME, scale * real[name], color="#777777", linewidth=2, label="OpenFAST")
            ax.plot(time[after] - STEP_TIME, scale * linear[name], "--", color="#0072b2", label="Averaged model")
            ax.text(0.97, 0.45, f"{error / shared:.1%}", transform=ax.transAxes, ha="right", bbox={"color": "white"})
            ax.set_ylabel(label.replace(", ", "\n") if ax in axes[:, 0] else "")
    for ax, title in zip(
        axes[0], ("Wind +0.2 m/s", "Pitch +0.2°", "Cosine pitch +0.5°", "Torque +1 kN·m"), strict=True
    ):
        ax.set_title(title)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.supxlabel("Seconds after the step", size="medium")
    figure.savefig(folder / "linear-check.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
