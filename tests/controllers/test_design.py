"""A designed controller as data: its feedback against the running controller, and its state."""

import dataclasses
import math

import numpy as np
import pytest

from spar import spar_deck
from windloop.bridge import Case, Measurement, WindloopError
from windloop.bridge.loading import find_class
from windloop.controllers.models.multiblade import to_blades, to_fixed
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import FOUR_ROTOR, NREL5MW

TURBINE = Turbine()
RATIO = TURBINE.drivetrain.ratio


def measurement(y, time, azimuth, pitch, suffix=""):
    """What the sensors read if the design's signals are ``y``."""
    parts = [y.get(f"root_moment{part}", 0.0) for part in ("", "_cos", "_sin")]
    tilts, tilt_rates = ([y.get(f"platform_{way}{rate}", 0.0) for way in ("roll", "pitch")] for rate in ("", "_rate"))
    return Measurement.of(
        time=time,
        azimuth=azimuth % math.tau,
        pitch=pitch,
        generator_speed=y[f"generator_speed{suffix}"],
        rotor_speed=y[f"generator_speed{suffix}"] / RATIO,
        root_moment=(to_blades(azimuth) @ parts).tolist(),
        tower_fore_aft_acceleration=y.get("tower_fa_acceleration", y.get(f"hub_acceleration{suffix}")),
        tower_side_side_acceleration=y.get("tower_ss_acceleration", 0.0),
        platform_position=[0, 0, 0, *tilts, 0],
        platform_velocity=[0, 0, 0, *tilt_rates, 0],
        platform_acceleration=[y.get("surge_acceleration", 0.0), y.get("sway_acceleration", 0.0), 0, 0, 0, 0],
    )


class OnItsModel:
    """The running controller, in a loop with the design's own model."""

    def __init__(self, controller, design, wind):
        self.controller, self.feedback = controller, design.feedback(wind)
        self.node = design.nodes[np.argmin(abs(np.array(design.winds) - wind))]
        self.suffixes = [rotor.wind.removeprefix("wind") for rotor in design.rotors]
        self.sensors, self.moves = list(self.node.terms.sensors), self.node.terms.moves
        self.commands = self.feedback.outputs[: len(self.moves)]
        self.model = self.node.model.select(inputs=self.moves, outputs=self.sensors)
        self.places = [self.model.states.index(name) for name in self.commands]
        self.x, self.time, self.azimuth = np.zeros(len(self.model.states)), 0.0, 0.0

    def run(self, disturbances):
        """The readings and the commands. Each row of ``disturbances`` is added to the readings."""
        model, controller, rows = self.model, self.controller, []
        for disturbance in disturbances:
            y = (model.c @ self.x + model.y0 + disturbance).astype(np.float32).astype(float)
            now, named = (self.x + model.x0)[self.places], dict(zip(self.sensors, y, strict=True))
            pitch = to_blades(self.azimuth) @ now[:3] if "pitch_cos_rate" in self.moves else [now[0]] * 3
            ms = [measurement(named, self.time, self.azimuth, list(pitch), suffix) for suffix in self.suffixes]
            given = ms if len(ms) > 1 else ms[0]
            if not self.time:
                controller.start(given)
            commands = controller.step(given)
            signals, controller._signals = controller._signals, None
            self.time, self.azimuth = self.time + model.dt, self.azimuth + ms[0].rotor_speed * model.dt
            if len(ms) > 1:
                sent = np.ravel([(command.pitch, command.torque) for command in commands])
            elif "pitch_cos_rate" in self.moves:
                sent = np.append(to_fixed(self.azimuth) @ commands.pitch, commands.torque)
            else:
                sent = np.array([commands.pitch, commands.torque])
            self.x = model.a @ self.x + model.b @ np.linalg.solve(model.b[self.places], sent - now)
            rows.append([*y, *sent, any(value for name, value in signals.items() if name.startswith("active_"))])
        return np.hsplit(np.array(rows), [len(self.sensors), -1])


@pytest.mark.parametrize(
    ("name", "wind", "settings", "deck"),
    [
        ("collective-mpc", 17, {}, NREL5MW),
        ("collective-mpc", 17, {"hold": "torque", "trim_gain": 0.5}, NREL5MW),
        ("collective-mpc", 8, {}, NREL5MW),
        pytest.param("ipc-mpc", 17, {}, NREL5MW, marks=pytest.mark.slow),
        pytest.param("collective-mpc", 17, {}, "spar", marks=pytest.mark.slow),
        pytest.param("four-rotor-mpc", 17, {}, FOUR_ROTOR, marks=pytest.mark.slow),
        pytest.param("four-rotor-mpc", 17, {"variant": "reduced"}, FOUR_ROTOR, marks=pytest.mark.slow),
    ],
)
def test_the_feedback_gives_the_running_controllers_commands(tmp_path, name, wind, settings, deck):
    controller = find_class(name)(**settings)
    controller.case = Case(spar_deck(tmp_path) if deck == "spar" else deck)
    if wind < 11:  # so that fine pitch is no bound
        controller.limits = dataclasses.replace(controller.limits, min_pitch=-0.2)
    loop = OnItsModel(controller, controller.design(), wind)
    dt, random = loop.model.dt, np.random.default_rng(1)
    noises = np.array(list(loop.node.terms.sensors.values()))
    # A dither keeps the sensors from being taken for frozen.
    loop.run(0.01 * noises * random.normal(size=(round(100 / dt), len(noises))))
    saved, rest = controller.state().arrays(), (loop.x, loop.time, loop.azimuth)
    runs = []
    for size in 0.01, 0.2:
        controller.state().load(saved)
        loop.x, loop.time, loop.azimuth = rest
        runs.append(loop.run(size * noises * random.normal(size=(round(20 / dt), len(noises)))))
    sensed, sent, _ = (second - first for first, second in zip(*runs, strict=True))
    assert not any(active.any() for *_, active in runs)
    linear = loop.feedback.simulate(dt * np.arange(len(sent)), dict(zip(loop.sensors, sensed.T, strict=True)))
    for command, values in zip(loop.commands, sent.T, strict=True):
        assert abs(linear[command] - values).max() < 0.01 * abs(values).max(), command


def test_the_feedback_carries_the_offsets_of_the_cost():
    """The blades' steady cyclic load is in the cost through ``unit``, and so cyclic pitch settles against it."""
    controller = find_class("ipc-mpc")(trim_gain=0)
    controller.case = Case(NREL5MW)
    loop = OnItsModel(controller, controller.design(), 17)
    noises, k, g = np.array(list(loop.node.terms.sensors.values())), loop.feedback, loop.model
    sent = loop.run(0.01 * noises * np.random.default_rng(1).normal(size=(1500, len(noises))))[1][-200:].mean(axis=0)
    x, state = np.zeros(len(g.states)), np.zeros(len(k.states))
    for _ in range(1400):
        given = np.append(g.c @ x, 1)
        commands, moves = np.split(k.c @ state + k.d @ given + k.y0, 2)
        x, state = g.a @ x + g.b @ moves, k.a @ state + k.b @ given
    assert np.hypot(*sent[1:3]) > 0.003 and commands[1:3] == pytest.approx(sent[1:3], abs=3e-4)


def test_a_design_needs_no_run_and_cannot_be_changed():
    controller = find_class("collective-mpc")(lidar=True)
    design = controller.design(TURBINE, [8, 16])
    assert design.winds == [8, 16] and design.settings["speed_tolerance"] == 0.031 and controller.case == Case()
    for array in design.programs[0].gain, design.nodes[0].filter.gain, design.nodes[0].model.a:
        with pytest.raises(ValueError, match="read-only"):
            array[0, 0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        design.nodes = ()


@pytest.mark.parametrize("name", ["economic-mpc", "nonlinear-mpc"])
def test_a_controller_that_is_not_linear_says_so(name):
    with pytest.raises(WindloopError, match="has no linear design"):
        find_class(name)().design(TURBINE, [16])
