"""The turbine as a controller meets it: every mode of its model, behind its actuators and its sensors' delays."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from windloop.controllers.models import LinearModel, Schedule, blocks, connect
from windloop.controllers.systems.linear import discretize, links, positions
from windloop.controllers.turbine import Turbine, collective_model
from windloop.controllers.turbine.actuator import pitch_actuator, with_generator_lag

CYCLIC = ("pitch_cos", "pitch_sin")
ANGLE = "blade_angle"
"""Its parts _0, _cos and _sin are the blades' own pitch. The model's inputs lag further, as the lift does."""
COMMANDS = {f"{name}_command": name for name in ("pitch", *CYCLIC)} | {"torque": "torque"}
"""Each command, with the name of its loop."""
SENSORS = {
    **{"generator_speed": "GenSpeed", "tower_fa_acceleration": "YawBrTAxp", "tower_ss_acceleration": "YawBrTAyp"},
    **{"root_moment": "RootMyc_0", "root_moment_cos": "RootMyc_cos", "root_moment_sin": "RootMyc_sin"},
}
PLATFORM_SENSORS = {
    **{"platform_pitch": "PtfmPitch", "platform_pitch_rate": "PtfmRVyi", "surge_acceleration": "PtfmTAxi"},
    **{"platform_roll": "PtfmRoll", "platform_roll_rate": "PtfmRVxi", "sway_acceleration": "PtfmTAyi"},
}
"""The sensors, each with OpenFAST's name for it."""
MEASURED_BY = {
    "generator_speed": "generator_speed",
    "tower_fa_acceleration": "tower_fore_aft_acceleration",
    "tower_ss_acceleration": "tower_side_side_acceleration",
    **dict.fromkeys(["root_moment", "root_moment_cos", "root_moment_sin"], "root_moment"),
    **dict.fromkeys(["platform_pitch", "platform_roll"], "platform_position"),
    **dict.fromkeys(["platform_pitch_rate", "platform_roll_rate"], "platform_velocity"),
    **dict.fromkeys(["surge_acceleration", "sway_acceleration"], "platform_acceleration"),
}
"""The same, each with the field of ``Measurement`` that it is read from."""
# The averaged model's wake settles at once, and the real one cannot follow cyclic pitch, whose lift also lags less.
_CYCLIC_GAIN, _CYCLIC_LAG = 1.2, 0.5


def actuated_model(turbine: Turbine, averaged: Schedule | None, wind: float) -> LinearModel:
    """From the commands' rates to the sensors, the commands and the model's own outputs.

    Without an ``averaged`` model it is on the deck's collective one, and has no cyclic pitch.
    """
    point = turbine.operating_point(wind)
    lag = turbine.rotor.lift_lag(point.rotor_speed)
    parts, commands = [blocks.actuator(pitch_actuator(turbine.deck, lag), "pitch")], ["pitch_command", "torque"]
    if averaged:
        model = averaged.at(wind, clamp=True).rename({f"blade_{name}": name for name in CYCLIC})
        model = _with_platform_sensors(model) if turbine.floats else model
        a, b, c, d = pitch_actuator(turbine.deck, _CYCLIC_LAG * lag)
        parts.append(blocks.cyclic_actuator((a, b, _CYCLIC_GAIN * c, _CYCLIC_GAIN * d), CYCLIC, point.rotor_speed))
        parts += [blocks.weighted_sum(sensor, {channel: 1}) for sensor, channel in SENSORS.items()]
        bare, angles = pitch_actuator(turbine.deck), [f"{ANGLE}_cos", f"{ANGLE}_sin"]
        parts.append(replace(blocks.actuator(bare, f"{ANGLE}_0"), inputs=["pitch_command"]))
        parts.append(replace(blocks.cyclic_actuator(bare, angles, point.rotor_speed), inputs=list(COMMANDS)[1:3]))
        commands = list(COMMANDS)
    else:
        model = collective_model(turbine, point, afloat=turbine.floats)
    rates = {name: f"{COMMANDS[name]}_rate" for name in commands}
    parts += [blocks.integrator(name, rate) for name, rate in rates.items()]
    return connect(with_generator_lag(model, turbine.ratings.generator_lag), *parts).select(inputs=rates.values())


def sampled(model: LinearModel, dt: float, delays: Mapping[str, float]) -> LinearModel:
    """From the commands to the sensors named in ``delays``, each so many seconds late, for an ``actuated_model``.

    It is exact for the bridge, which ramps to each command over the ``dt`` that follows.
    """
    whole = model.select(outputs=delays).discretize(dt)
    for i, (sensor, delay) in enumerate(delays.items()):
        if (count := math.ceil(delay / dt - 1e-9)) > 0:
            # The reading is taken within an update, and then passed down a chain of states, one in each update.
            n, own, forced = len(whole.states), *discretize(model.a, model.b, count * dt - delay)
            a, b, c = np.pad(whole.a, (0, count)), np.pad(whole.b, ((0, count), (0, 0))), whole.c
            a[n, : len(own)], b[n] = c[i, : len(own)] @ own, c[i, : len(own)] @ forced
            a[n:, n:] = np.eye(count, k=-1)
            c = np.pad(c, ((0, 0), (0, count)))
            c[i] = np.eye(n + count)[-1]
            states = [*whole.states, *(f"{sensor}_delay_{k + 1}" for k in range(count))]
            whole = replace(whole, a=a, b=b, c=c, states=states, x0=np.pad(whole.x0, (0, count)))
    commands = [name for name, loop in COMMANDS.items() if f"{loop}_rate" in model.inputs]
    b = whole.b[:, positions([f"{COMMANDS[name]}_rate" for name in commands], model.inputs, "input")] / dt
    return replace(whole, a=whole.a - b @ links(commands, whole.states), b=b, inputs=commands)


def _with_platform_sensors(model: LinearModel) -> LinearModel:
    """Under both names. What the deck holds still reads zero."""
    x = links(list(PLATFORM_SENSORS), model.states)
    rates = links([name.replace("acceleration", "rate") for name in PLATFORM_SENSORS], model.states) - x
    model = model.drop(outputs=set(model.outputs) & {*PLATFORM_SENSORS.values()})
    c, d = (np.vstack([own, new, new]) for own, new in ((model.c, x + rates @ model.a), (model.d, rates @ model.b)))
    outputs = [*model.outputs, *PLATFORM_SENSORS, *PLATFORM_SENSORS.values()]
    return replace(model, c=c, d=d, outputs=outputs, y0=np.pad(model.y0, (0, 2 * len(x))))
