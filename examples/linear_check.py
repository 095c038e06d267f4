"""Small steps at 16 m/s: the averaged linear model against nonlinear OpenFAST.

    python examples/linear_check.py results [MyTurbine.fst]

The deck is the bundled NREL 5-MW, or one that has its `model.npz` beside it. Each step run has the run with no step
subtracted, which removes the periodic steady state. The deck has the quasi-steady aerodynamics that the model was made
with, and an offshore one has still water. Its blades, mooring and hydrodynamics are its own.
"""

import math
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from windloop.bridge import Command, Controller, Measurement
from windloop.controllers.models import LinearModel, Schedule, modes
from windloop.controllers.models.multiblade import to_blades, to_fixed
from windloop.controllers.turbine import OperatingPoint, Turbine
from windloop.controllers.turbine.platform import OFFSETS
from windloop.openfast_cases import NREL5MW

WIND = 16.0
STEPS = {
    "wind_speed": (0.2, "Wind +0.2 m/s"),
    "pitch": (math.radians(0.2), "Pitch +0.2°"),
    "blade_pitch_cos": (math.radians(0.5), "Cosine pitch +0.5°"),
    "torque": (1000.0, "Torque +1 kN·m"),
    "platform_force_x": (1e5, "Surge force +100 kN"),
    "platform_moment_y": (2e7, "Tilt moment +20 MN·m"),
}
PRELOADS = {"platform_force_x": 0, "platform_moment_y": 4}  # rows of HydroDyn's AddF0, which acts from the start
# Each output's label, and its factors from SI to that label's unit and to OpenFAST's.
SHOWN = {
    "RotSpeed": ("Rotor speed, rpm", 30 / math.pi, 30 / math.pi),
    "TTDspFA": ("Tower top, mm", 1e3, 1),
    "RootMyc_0": ("Mean moment, kN·m", 1e-3, 1e-3),
    "RootMyc_cos": ("Cosine moment, kN·m", 1e-3, 1e-3),
    "RootMyc_sin": ("Sine moment, kN·m", 1e-3, 1e-3),
    "PtfmSurge": ("Surge, m", 1, 1),
    "PtfmPitch": ("Tilt, deg", 180 / math.pi, 180 / math.pi),
    "TwrTpTDxi": ("Tower top, mm", 1e3, 1),
    "TwrBsMyt": ("Tower base, kN·m", 1e-3, 1e-3),
}


class Check(NamedTuple):
    step_time: float
    ends: dict[str, float]  # of each step's run
    outputs: list[str]
    periods: dict[str, tuple[str, str]]  # by mode: the step and the output that show it


LAND = Check(60, dict.fromkeys(list(STEPS)[:4], 80), list(SHOWN)[:5], {})
FLOATING = Check(
    20,
    {"wind_speed": 200, "pitch": 120, "platform_force_x": 240, "platform_moment_y": 100},
    ["RotSpeed", "PtfmSurge", "PtfmPitch", "TwrBsMyt", "RootMyc_0"],
    {"surge": ("platform_force_x", "PtfmSurge"), "platform_pitch": ("platform_moment_y", "PtfmPitch")},
)
FIXED_BOTTOM = Check(
    15,
    {"wind_speed": 40, "pitch": 40},
    ["RotSpeed", "TwrTpTDxi", "TwrBsMyt", "RootMyc_0"],
    {"tower fore-aft 1": ("pitch", "TwrTpTDxi")},
)


class Stepper(Controller):
    signal: str = ""
    time: float = 0.0
    pitch: float = 0.0
    torque: float = 0.0

    def step(self, m: Measurement) -> Command:
        u = {name: size * (name == self.signal and m.time >= self.time) for name, (size, _) in STEPS.items()}
        pitch = to_blades(m.azimuth) @ [self.pitch + u["pitch"], u["blade_pitch_cos"], 0]
        return Command(pitch, self.torque + u["torque"])


def run_step(turbine: Turbine, model: LinearModel, check: Check, signal: str, folder: Path) -> Path:
    from windloop.openfast_cases.deck import Deck
    from windloop.tools import attach
    from windloop.tools.cases.outputs import files_of
    from windloop.tools.linearization.trim import hold_steady, make_linearizable
    from windloop.tools.study.simulators import find_simulator
    from windloop.tools.wind.files import write_uniform
    from windloop.tools.wind.inflow_input import set_wind

    pitch, torque = map(float, model.select(inputs=["pitch", "torque"]).u0)
    settings = {"signal": signal, "time": check.step_time, "pitch": pitch, "torque": torque}
    deck = Deck(attach(turbine.deck.path, f"{__file__}:Stepper", folder / (signal or "steady"), settings=settings))
    deck.confined_to = folder
    config = deck.path.with_name("windloop.toml")
    config.write_text(config.read_text().replace("max_pitch_rate_deg", "# ").replace("max_torque_rate", "# "))
    make_linearizable(deck)
    hold_steady(deck, turbine, OperatingPoint(WIND, turbine.ratings.speed, pitch, torque))
    for key, value in {"PCMode": 5, "VSContrl": 5, "BPCutoff": 9999.9}.items():
        deck.servodyn.set(key, value)
    for name, value in zip(model.outputs, model.y0, strict=True):
        if name in ("TTDspFA", *OFFSETS):
            deck.elastodyn.set(name, math.degrees(value) if name in OFFSETS[3:] else value)
    deck.elastodyn.add_outputs(name for name in check.outputs if "_" not in name)
    for file in files_of(deck, "HydroFile") if signal in PRELOADS else ():
        row = file.row("AddF0") + PRELOADS[signal]
        file.lines[row] = f"{float(file.lines[row].split()[0]) + STEPS[signal][0]}{' AddF0' * (not PRELOADS[signal])}\n"
    speeds = WIND + STEPS["wind_speed"][0] * (signal == "wind_speed") * np.array([0, 0, 1])
    times = np.array([0, check.step_time - 0.01, check.step_time])
    write_uniform(deck.path.with_name("step.wnd"), times, speeds, deck.inflow.number("PLexp"))
    set_wind(deck, deck.path.with_name("step.wnd"))
    deck.fst.set("TMax", check.ends.get(signal, max(check.ends.values())))
    deck.fst.set("OutFileFmt", 4)  # uncompressed, for such small differences
    deck.save()
    find_simulator("openfast").run(deck.path)
    return deck.path.with_suffix(".outb")


def signals(path: Path, names: list[str]) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    from windloop.tools.loads import read_output

    output = read_output(path)
    azimuth = np.unwrap(np.radians(output["Azimuth"]))
    blades = np.column_stack([output[f"RootMyc{k}"] for k in (1, 2, 3)])
    parts = np.array([to_fixed(angle) @ row for angle, row in zip(azimuth, blades, strict=True)]).T
    moments = dict(zip(("RootMyc_0", "RootMyc_cos", "RootMyc_sin"), parts, strict=True))
    return output.time, azimuth, {name: (moments if "_" in name else output)[name] / SHOWN[name][2] for name in names}


def ringing(time: np.ndarray, values: np.ndarray, order: int = 7) -> complex:
    """The pole of the strongest oscillation in a step response, by the matrix pencil method."""
    stride = len(time) // 120
    samples = values[: 120 * stride].reshape(120, stride).mean(axis=1)
    basis = np.linalg.svd(np.lib.stride_tricks.sliding_window_view(samples, 60))[0][:, :order]
    roots = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0]).astype(complex)
    waves = roots ** np.arange(120)[:, None]
    strength = np.linalg.norm(waves * np.linalg.lstsq(waves, samples)[0], axis=0)
    turning = np.angle(roots) * 120 > math.tau  # a whole period or more
    return complex(np.log(roots[np.argmax(strength * turning)]) / (time[stride] - time[0]))


def compare(model: LinearModel, check: Check, paths: dict[str, Path]) -> Figure:
    runs = {signal: signals(path, check.outputs) for signal, path in paths.items()}
    _, steady_azimuth, steady = runs[""]
    for name, value in zip(check.outputs, model.select(outputs=check.outputs).y0, strict=True):
        label, scale, _ = SHOWN[name]
        print(
            f"{label:<22}{scale * steady[name][len(steady_azimuth) // 2 :].mean():10.5g}, modelled {scale * value:.5g}"
        )
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    axes = figure.subplots(len(check.outputs), len(check.ends), sharex="col", sharey="row")
    for column, signal in zip(axes.T, check.ends, strict=True):
        time, azimuth, stepped = runs[signal]
        start = 0 if signal in PRELOADS else check.step_time
        # The steady state is periodic in azimuth, which drifts from time once the speed changes.
        kept = (time >= start) & (azimuth <= steady_azimuth[-1])
        real = {name: (stepped[name] - np.interp(azimuth, steady_azimuth, steady[name]))[kept] for name in stepped}
        time = time[kept] - start
        linear = model.simulate(time, {signal: STEPS[signal][0]})
        ranges = {name: np.ptp([0, *values]) for name, values in real.items()}
        for ax, name in zip(column, check.outputs, strict=True):
            (label, scale, _), error = SHOWN[name], np.sqrt(np.mean((real[name] - linear[name]) ** 2))
            # The three moments are parts of one load, so they share the largest of their ranges.
            shared = max(size for other, size in ranges.items() if other.partition("_")[0] == name.partition("_")[0])
            print(f"{signal:<18}{name:<12}{error / shared:6.1%}   ({error / ranges[name]:.1%} of its own range)")
            ax.plot(time, scale * real[name], color="#777777", linewidth=2, label="OpenFAST")
            ax.plot(time, scale * linear[name], "--", color="#0072b2", label="Averaged model")
            ax.set_title(f"{error / shared:.1%}", loc="right", size="small", pad=2)
            ax.set_ylabel(label.replace(", ", "\n") if ax in axes[:, 0] else "")
        column[0].set_title(STEPS[signal][1])
        for mode in modes(model):
            if check.periods.get(mode.name, [""])[0] == signal:
                poles = ringing(time, real[check.periods[mode.name][1]]), mode.eigenvalue
                said = [f"{math.tau / pole.imag:.4g} s with {-pole.real / abs(pole):.1%} damping" for pole in poles]
                print(f"{mode.name}: {said[0]}, modelled {said[1]}")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.supxlabel("Seconds after the step", size="medium")
    return figure


def main(folder: Path, deck: Path = NREL5MW) -> None:
    from windloop.tools.process import in_parallel

    turbine, model = Turbine(deck), Schedule.load(deck.with_name("model.npz")).at(WIND)
    check = FLOATING if turbine.floats else FIXED_BOTTOM if turbine.deck.moving_base else LAND
    paths = in_parallel(lambda signal: run_step(turbine, model, check, signal, folder), ["", *check.ends], None)
    compare(model, check, dict(paths)).savefig(folder / "linear-check.png", dpi=90)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
