"""Margins from a controller's linear feedback and the turbine's linear model."""

import math
from collections.abc import Collection, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import matrix_balance

from windloop.bridge import Datasheet, Limits
from windloop.bridge.controller import ControllerBase
from windloop.controllers.design import UNIT
from windloop.controllers.features import Memory
from windloop.controllers.models import LinearModel, Schedule, modes
from windloop.controllers.mpc import Design, TrackingQP
from windloop.controllers.mpc.linear_mpc import Program
from windloop.controllers.pi import BaselinePI
from windloop.controllers.recipe import MPC
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import links
from windloop.controllers.turbine import Turbine

from .plant import COMMANDS, MEASURED_BY, actuated_model, sampled
from .result import Margins
from .rosco_feedback import rosco_feedback

# What a user's class can override without changing how it answers a small signal, or what the design takes in.
_AT_SET_UP = {"check", "check_case", "conditions", "design", "finish", "model", "wind_speeds"}
_DRIFT = 1e-5  # per s. A bias that nothing corrects has its pole at z = 1, give or take round-off.
_ON_BOUND = 1e-4  # rad of pitch, or share of the largest torque
_SLOWEST = 1e-3  # rad/s


def obstacle(controller: ControllerBase) -> str:
    """What a linear feedback would leave out of this ``pi`` or MPC, in words. It is empty if there is nothing."""
    if own := _overridden(controller, _AT_SET_UP):
        return own
    if not isinstance(controller, MPC):
        return ""
    recipe = controller.recipe
    if not isinstance(recipe.solver, TrackingQP):
        return f"{type(recipe.solver).__name__} has no linear design"
    if not recipe.plant.fixed_frame:
        return f"{type(recipe.plant).__name__} turns with the rotor"
    if controller._setting("power_setpoint") != 1 or controller._setting("power_schedule"):
        return "the linear design is for full power"
    for part in recipe.parts:
        if not part.switch or controller._setting(part.switch):
            if isinstance(part, Memory):
                return "Memory feeds the estimate back as a preview"
            if own := _overridden(part, {"start", *_AT_SET_UP}):
                return own
    return ""


def _overridden(part: object, harmless: Collection[str]) -> str:
    """The first of windloop's methods that a user's class replaces, in words."""
    classes = type(part).__mro__
    ours = [cls for cls in classes if cls.__module__.startswith("windloop.")]
    for cls in classes[: classes.index(ours[0])]:
        for name, value in vars(cls).items():
            if callable(value) and name not in harmless and not name.startswith("__") and hasattr(ours[0], name):
                return f"{cls.__name__} has its own {name}()"
    return ""


@dataclass(frozen=True)
class LinearLoop:
    """A controller without an ``obstacle``, or ROSCO's keys, on a turbine in these steady ``winds``.

    Without ``averaged``, its model is the deck's.
    """

    controller: ControllerBase | Mapping[str, Any]
    turbine: Turbine
    averaged: Schedule | None
    datasheets: Mapping[str, Datasheet]
    winds: Sequence[float]

    def with_settings(self, settings: Mapping[str, Any], winds: Sequence[float] | None = None) -> Self:
        if isinstance(self.controller, Mapping):
            return replace(self, controller={**self.controller, **settings}, winds=winds or self.winds)
        twin = copy(self.controller)
        vars(twin).update(settings)
        return replace(self, controller=twin, winds=winds or self.winds)

    def covers(self, wind: float) -> bool:
        if isinstance(self.controller, Mapping) and wind <= self.turbine.rated_wind_speed:
            return False
        return not self.averaged or self.averaged.wind_speeds[0] - 1 <= wind <= self.averaged.wind_speeds[-1] + 1

    @cached_property
    def _design(self) -> Design | None:
        """Only those nodes of its schedule that the winds need."""
        if not isinstance(self.controller, MPC):
            return None
        schedule = np.array(self.controller.recipe.estimator.wind_speeds(self.turbine))  # type: ignore[attr-defined]
        nearest = {float(schedule[abs(schedule - wind).argmin()]) for wind in self.winds}
        return self.controller.design(self.turbine, sorted(nearest))

    def margins(self, wind: float) -> Margins:
        k, held = self.feedback(wind)
        k = k.drop(inputs={UNIT} & {*k.inputs})
        model = "the averaged model" if self.averaged else "the deck's collective model"
        return _close(k, self.plant(k, wind), wind_speed=wind, method=f"from its feedback and {model}", held=held)

    def feedback(self, wind: float, *, trims: bool = True) -> tuple[LinearModel, list[str]]:
        """From the sensors to the free commands; and the loops whose commands rest on a bound.

        An MPC's has the input ``unit`` too. Its ``trims`` answer a small signal, but not turbulence.
        """
        if design := self._design:
            if not trims:
                design = replace(design, setpoints=copy(design.setpoints))
                design.setpoints.trim_gain = 0
            return _within_bounds(design, wind)
        if isinstance(self.controller, Mapping):
            return rosco_feedback(self.controller, self.turbine, wind), []
        assert isinstance(self.controller, BaselinePI)
        model = self.controller.feedback(self.turbine, wind)
        return model, [] if "pitch_command" in model.outputs else ["pitch"]

    def plant(self, k: LinearModel, wind: float, loads: Sequence[str] = ()) -> LinearModel:
        """From the commands of this feedback to its sensors, and then to those of the ``loads`` that the model has."""
        assert k.dt
        step, delays = self.turbine.deck.controller_step, dict[str, float]()
        for name, sheet in self.datasheets.items():
            hold = max(round(sheet.period / step), 1)  # a held reading also has an age, here its mean at the updates
            delays[name] = sheet.delay + step * (hold - math.gcd(hold, round(k.dt / step))) / 2
        model = actuated_model(self.turbine, self.averaged, wind)
        late = {name: delays.get(MEASURED_BY[name], 0.0) for name in k.inputs if name != UNIT}
        model = sampled(model, k.dt, late | {name: 0.0 for name in loads if name in model.outputs})
        # The rotor turns on while a reading is under way, by more or less than the controller allows for.
        known = self._design.setup.datasheets if self._design else {}
        speed = self.turbine.operating_point(wind).rotor_speed
        azimuth, moments = (
            speed * (delays.get(name, 0.0) - known.get(name, Datasheet()).delay) for name in ("azimuth", "root_moment")
        )
        b = model.b @ _turn(model.inputs, "pitch_{}_command", azimuth)
        c = _turn(model.outputs, "root_moment_{}", moments - azimuth) @ model.c
        return replace(model, b=b, c=c).select(inputs=k.outputs)


def _turn(names: Sequence[str], pattern: str, angle: float) -> Array:
    """The matrix that turns a cosine and a sine part among these signals, for a rotor that is so much further on."""
    pair, (cos, sin) = links([pattern.format(part) for part in ("cos", "sin")], names), (np.cos(angle), np.sin(angle))
    return np.eye(len(names)) + pair.T @ np.array([[cos - 1, -sin], [sin, cos - 1]]) @ pair


def _within_bounds(design: Design, wind: float) -> tuple[LinearModel, list[str]]:
    model = design.feedback(wind)
    steady = dict(zip(model.outputs, model.y0, strict=True))
    if resting := _on_bounds(design.setup.limits, steady["pitch_command"], steady["torque"]):
        programs = tuple(_holding(program, resting) for program in design.programs)
        model = replace(design, programs=programs).feedback(wind)
    commands = [name for name in COMMANDS if name in model.outputs]
    held = [name for name in commands if ("torque" if name == "torque" else "pitch_command") in resting]
    model = model.select(outputs=[name for name in commands if name not in held])
    # A load limit's own sensor moves nothing but its bound.
    return model.drop(inputs={"blade_spread"} & {*model.inputs}), [COMMANDS[name] for name in held]


def _on_bounds(limits: Limits, pitch: float, torque: float) -> list[str]:
    resting = ["pitch_command"] if pitch < limits.min_pitch + _ON_BOUND else []
    room = _ON_BOUND * abs(torque)
    return resting if limits.min_torque + room < torque < limits.max_torque - room else [*resting, "torque"]


def _holding(program: Program, commands: Collection[str]) -> Program:
    """With the gain of the QP's solution when these commands' bounds are active at every knot."""
    active = np.isin(program.names, list(commands))
    z = np.linalg.pinv(program.matrix[active]) @ program.rows[active] @ program.free
    return replace(program, gain=program.gain + program.first_move @ z[: len(program.gain)])


def _open_loop(k: LinearModel, g: LinearModel) -> LinearModel:
    loops = [COMMANDS[name] for name in k.outputs]
    return LinearModel(
        a=np.block([[g.a, np.zeros((len(g.a), len(k.a)))], [k.b @ g.c, k.a]]),
        b=np.pad(g.b, ((0, len(k.a)), (0, 0))),
        c=-np.hstack([k.d @ g.c, k.c]),
        d=np.zeros((len(loops), len(loops))),
        states=[*g.states, *(f"controller.{name}" for name in k.states)],
        inputs=loops,
        outputs=loops,
        dt=k.dt,
    )


def is_stable(k: LinearModel, g: LinearModel) -> bool:
    loop = _open_loop(k, g)
    return bool(abs(np.linalg.eigvals(loop.a - loop.b @ loop.c)).max() < 1 + _DRIFT * (k.dt or 0))


def _close(k: LinearModel, g: LinearModel, **about: Any) -> Margins:
    assert k.dt
    loops = list((open_loop := _open_loop(k, g)).inputs)
    closed = replace(open_loop, a=open_loop.a - open_loop.b @ open_loop.c, c=-open_loop.c, d=np.eye(len(loops)))
    # A state and its estimate go by one name here, so that a mode which they share is named after it.
    found = modes(replace(closed, a=matrix_balance(closed.a, permute=False)[0], states=[*g.states, *k.states]))
    frequency = _frequencies(np.array([mode.eigenvalue for mode in found]), k.dt)
    sensitivity = np.linalg.inv(np.eye(len(loops)) - k.frequency_response(frequency) @ g.frequency_response(frequency))
    sensitivity[[0, -1]] = sensitivity[[0, -1]].real  # for zero and Nyquist's frequency, where a gain can end too
    return Margins(
        stable=is_stable(k, g),
        actuators=loops,
        frequency=frequency,
        sensitivity=sensitivity,
        modes=sorted(found, key=lambda mode: mode.damping_ratio),
        open_loop=open_loop,
        closed_loop=closed,
        **about,
    )


def _frequencies(poles: Array, dt: float) -> Array:
    """A lightly damped pole draws a circle in S, which gets points of its own, evenly round it."""
    light, nyquist = poles[abs(poles.real) < 0.1 * poles.imag], math.pi / dt
    around = light.imag[:, None] + abs(light.real)[:, None] * np.tan(np.linspace(-1.45, 1.45, 21))
    around = around[(around > _SLOWEST) & (around < nyquist)]
    return np.unique([*np.geomspace(_SLOWEST, 0.05, 30), *np.geomspace(0.05, nyquist, 400)[1:], *around])
