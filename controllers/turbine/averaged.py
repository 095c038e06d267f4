"""A turbine's azimuth-averaged model from OpenFAST, made ready for control design."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath
from windloop.controllers.systems.linear import LinearModel, links
from windloop.controllers.systems.schedule import Schedule
from windloop.openfast_cases import NREL5MW

from .collective import AFLOAT, PLATFORM_LOADS
from .turbine import Turbine

FILE_NAME = "model.npz"
_SIGNALS = {
    **{"blade_pitch_cos": "pitch_cos", "blade_pitch_sin": "pitch_sin"},
    **{"GenSpeed": "generator_speed", "RotSpeed": "rotor_speed"},
    **{"YawBrTAxp": "tower_fa_acceleration", "YawBrTAyp": "tower_ss_acceleration"},
    **{"RootMyc_0": "root_moment", "RootMyc_cos": "root_moment_cos", "RootMyc_sin": "root_moment_sin"},
}
_INPUTS = ("wind_speed", "pitch", "torque", "pitch_cos", "pitch_sin")
_LOADS = ("RootMyb_cos", "RootMyb_sin", "TwrBsMyt")
_STATES_SEEN = ("tower_fa", "tower_fa_rate", "tower_ss_rate", "shaft_twist_rate")
_KEPT = ("tower_fa", "tower_ss", "generator", "shaft_twist", "flap_", "edge_")
_PLATFORM_SEEN = ("platform_pitch", "platform_roll", "surge_rate", "platform_pitch_rate", "platform_roll_rate")
PLATFORM_SIGNALS = (*_PLATFORM_SEEN, "surge_acceleration", "sway_acceleration")
_HELD = ("heave", "platform_yaw")  # too slow to settle at once, and hardly felt by the rotor


def find_model(turbine: Turbine, given: StrPath | None = None) -> tuple[Path, Schedule]:
    """The given model file, or else the one beside the deck, or else the bundled one. It must be this turbine's."""
    beside = turbine.deck.path.with_name(FILE_NAME)
    path = Path(given) if given else beside if beside.is_file() else NREL5MW.with_name(FILE_NAME)
    schedule, ours, ratings = Schedule.load(path), turbine.fingerprint, turbine.ratings
    make = (
        f"Make one with `windloop linearize {turbine.deck.path} --winds 4,5,...,{ratings.cut_out:.0f} "
        f"--out {beside}`, or pass --model FILE."
    )
    # A model from `windloop lin` does not know its deck, so only its top speed can be checked.
    theirs, ours = {"top speed": max(schedule.rotor_speeds), **schedule.turbine}, ours | {"top speed": ratings.speed}
    if schedule.wind_speeds[-1] <= turbine.rated_wind_speed:
        raise WindloopError(f"{path}: it has no model above rated wind speed. {make}")
    for key, value in theirs.items():
        if key in ours and not math.isclose(value, ours[key], rel_tol=0.03):
            raise WindloopError(
                f"{turbine.deck.path} has no linear model of its own: {path} is of another turbine "
                f"({key} {value:.4g}, not {ours[key]:.4g}). {make} To fly this deck with that turbine's controller, "
                "give that turbine's deck to --design-for."
            )
    model = schedule.models[0]
    needed = [*_SIGNALS, *_INPUTS[:3], *sorted({"tower_fa", "tower_ss"} - {*turbine.locked}), "generator_rate"]
    if turbine.floats:
        needed += [*PLATFORM_LOADS, *(name for name in AFLOAT if name not in turbine.locked)]
    if missing := [name for name in needed if not any(name in names for names in model.signals)]:
        raise WindloopError(f"{path}: the model has no signal '{missing[0]}'. {make}")
    return path, schedule


def spare_outputs(schedule: Schedule) -> list[str]:
    """Those that no built-in feature uses under OpenFAST's name."""
    return [name for name in schedule.models[0].outputs if name not in _LOADS]


def control_plant(schedule: Schedule, turbine: Turbine, wind_speed: float, *, spare: bool = False) -> LinearModel:
    """The model at one wind speed, with the signals of ``collective_model``, the cyclic ones, and any ``spare`` ones.

    Modes above the first of each kind are beyond the actuator's reach, and are residualized. That keeps the
    states physical, so that an estimate means the same at every wind speed, which balancing would not.
    """
    model, renamed = schedule.at(wind_speed, clamp=True), list(_SIGNALS)[2:]
    loads = [name for name in _LOADS if name in model.outputs] + (spare_outputs(schedule) if spare else [])
    model = model.rename(dict(list(_SIGNALS.items())[:2]))
    inputs, kept, states_seen, shifts = [*_INPUTS], [*_KEPT], [*_STATES_SEEN], []
    if turbine.floats:
        model = model.drop(states=[name for name in model.states if name.startswith(_HELD)])
        inputs, kept, states_seen = [*inputs, *PLATFORM_LOADS], [*kept, *AFLOAT], [*states_seen, *_PLATFORM_SEEN]
        shifts = ["surge", "sway"]
    model = model.select(inputs=inputs, outputs=[*renamed, *loads])
    model = replace(model, outputs=[*(_SIGNALS[name] for name in renamed), *loads])
    model = model.residualize([name for name in model.states if not name.startswith(tuple(kept)) or "2" in name])

    # The schedule is quasi-steady and has a corner at rated wind, so take the steady state from the turbine.
    point, states = turbine.operating_point(wind_speed), list(model.states)
    x0, y0 = model.x0.copy(), model.y0.copy()
    x0[states.index("generator_rate")] = point.rotor_speed
    y0[:2] = turbine.drivetrain.ratio * point.rotor_speed, point.rotor_speed
    y0[2:4] = 0  # the tower's mean acceleration, whatever a few azimuths average to

    # ServoDyn's outputs do not respond to the torque that ElastoDyn is given, so a cost on them would get power free.
    efficiency, by_torque = turbine.drivetrain.generator_efficiency, links(["torque"], inputs)[0]
    for name, per_torque, per_speed in ("GenTq", 1, 0), ("GenPwr", efficiency * y0[0], efficiency * point.torque):
        if name in model.outputs:
            row = model.outputs.index(name)
            model.c[row], model.d[row] = per_speed * model.c[0], per_torque * by_torque
            y0[row] = per_torque * point.torque

    seen, rates = links(states_seen, states), links([f"{name}_rate" for name in shifts], states)
    outputs = [*model.outputs, *states_seen, *(f"{name}_acceleration" for name in shifts)]
    # The forces on the tower's top. They do not move a rigid one.
    pushed = links(states, ["tower_fa_rate", "tower_ss_rate"]) / turbine.tower.first_modes[0].mass
    felt = links(outputs, ["tower_fa_acceleration", "tower_ss_acceleration"]) * pushed.sum(axis=0)
    return replace(
        model,
        b=np.hstack([model.b, pushed]),
        c=np.vstack([model.c, seen, rates @ model.a]),
        d=np.hstack([np.vstack([model.d, 0 * seen @ model.b, rates @ model.b]), felt]),
        inputs=[*inputs, "tower_fa_force", "tower_ss_force"],
        outputs=outputs,
        x0=x0,
        u0=np.pad([wind_speed, point.pitch, point.torque], (0, len(inputs) - 1)),
        y0=np.concatenate([y0, seen @ x0, np.zeros(len(shifts))]),
    )
