"""The parts of the four-rotor recipes. Each serves the linear and the nonlinear plant, and numbers its signals."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np

from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import (
    Bound,
    Conditions,
    Estimate,
    Feature,
    Plant,
    RotorSignals,
    Setpoint,
    Setup,
    Terms,
)
from windloop.controllers.features.plants import SpeedNoise
from windloop.controllers.features.speed_and_power import regulation_blocks, regulation_errors
from windloop.controllers.models import LinearModel, blocks

from .frame import Frame
from .plant import FourRotor, numbered
from .structure import LOADS, ROTORS, Structure, each

_SIGNALS = "wind", "pitch_command", "torque_command", "pitch_rate", "generator_speed"


class FourRotorPlant(Plant):
    """Four rotors on a tower and arms. It measures each generator's speed and each hub's acceleration."""

    rotors: ClassVar[tuple[RotorSignals, ...]] = tuple(RotorSignals(*(f"{s}_{i}" for s in _SIGNALS)) for i in ROTORS)
    settles: ClassVar[bool] = False

    speed_noise: SpeedNoise = 0.001
    """The measurement noise of speed."""
    acceleration_noise: Annotated[Positive, Range(0.003, 0.1, "m/s²")] = 0.01
    """The measurement noise of the hubs' accelerations."""
    acceleration_drift: Annotated[NonNegative, Range(0.0002, 0.005, "m/s² in a second", tuned=False)] = 0.0005
    """The process noise of each accelerometer's bias. More learns it sooner."""

    def start(self, setup: Setup) -> None:
        self.machine = FourRotor(setup.turbine if setup.case.deck else None)  # else it is the built-in simulator's

    def conditions(self, setup: Setup, wind_speed: Any, model: LinearModel | None = None) -> Conditions:
        model = model or self.machine.linear(wind_speed)
        speeds = model.select(outputs=each("rotor_speed")).y0.tolist()
        above = [float(wind > setup.turbine.rated_wind_speed) for wind in wind_speed]
        return Conditions(**vars(setup), wind_speed=wind_speed, rotor_speed=speeds, above_rated=above, plant=model)

    def design(self, at: Conditions) -> Terms:
        rated = at.turbine.ratings.speed * at.turbine.drivetrain.ratio
        noises = [self.speed_noise * rated, self.acceleration_noise] * len(ROTORS)
        sheets = [at.datasheet("generator_speed"), at.datasheet("tower_fore_aft_acceleration")] * len(ROTORS)
        return Terms(
            sensors=dict(zip(each("generator_speed", "hub_acceleration"), noises, strict=True)),
            datasheets=dict(zip(each("generator_speed", "hub_acceleration"), sheets, strict=True)),
            biases=dict.fromkeys(each("hub_acceleration"), self.acceleration_drift),
        )

    def read(self, m: Any, estimate: Estimate) -> Mapping[str, float]:
        values = (value for rotor in m for value in (rotor.generator_speed, rotor.nacelle_acceleration[0]))
        return dict(zip(each("generator_speed", "hub_acceleration"), values, strict=True))

    def at_start(self, winds: Sequence[float], rotor_speeds: Sequence[float]) -> dict[str, float]:
        loads, steady = self.machine.mechanics().select(outputs=LOADS), self.machine.steady_state(np.array(winds))
        means = [f"{name}_change_mean" for name in LOADS]  # of TowerLoads
        return dict(zip([*loads.states, *means, *each("wind")], [*steady, *loads.c @ steady, *winds], strict=True))


class RotorWinds(Feature):
    """Each rotor's wind, as a random walk, a gust, and narrow-band noise at 3P."""

    wind_drift: Annotated[Positive, Range(0.1, 1, "m/s in a second")] = 0.3
    """The process noise of each rotor's mean wind."""
    gust_size: Annotated[Positive, Range(0.05, 1, "m/s")] = 0.2
    """The standard deviation of short gusts."""
    gust_time: Annotated[Positive, Range(0.5, 10, "s")] = 3.0
    """The correlation time of short gusts."""
    gust_3p: Annotated[NonNegative, Range(0.05, 1, "m/s")] = 0.0
    """The standard deviation of the wind's part at 3P, which the blades make as they pass through gusts."""
    gust_3p_width: Annotated[Positive, Range(0.05, 0.5)] = 0.15
    """The damping ratio of that band."""

    def design(self, at: Conditions) -> Terms:
        terms = Terms()
        for i, speed in zip(ROTORS, at.rotor_speed, strict=True):
            wind, passing = f"wind_speed_{i}", at.turbine.rotor.blades * speed
            terms.blocks.append(blocks.random_walk(f"wind_{i}", wind, self.wind_drift, at.steady(wind)))
            terms.blocks.append(blocks.coloured_noise(f"gust_{i}", wind, self.gust_size, self.gust_time))
            if self.gust_3p:
                terms.blocks.append(blocks.oscillator(f"gust_3p_{i}", wind, self.gust_3p, passing, self.gust_3p_width))
        return terms


class RotorRegulation(Feature):
    """Each rotor's commands, with their limits, and its speed and power.

    A rotor's ``torque_error`` is in N·m: its torque less the target of ``Setpoints``, which above rated is rated
    power over speed. Their sum is then the error of the total power.
    """

    speed_tolerance: Annotated[Positive, Range(0.01, 0.06, "of rated speed")] = 0.02
    """Tolerance on each rotor's speed, above rated."""
    power_tolerance: Annotated[Positive, Range(0.003, 0.05, "of one rotor's rated power")] = 0.01
    """Tolerance on each rotor's power."""
    total_power_tolerance: Annotated[Positive, Range(0.003, 0.05, "of one rotor's rated power")] = 0.01
    """Tolerance on the total power."""
    pitch_tolerance_below_rated: Annotated[Positive, Range(0.2, 2, "deg")] = 0.7
    """Tolerance on the difference from fine pitch, below rated."""
    pitch_rate_tolerance: Annotated[Positive, Range(0.2, 2, "deg/s")] = 0.6
    """Tolerance on the pitch rate."""
    torque_rate_tolerance: Annotated[Positive, Range(0.005, 0.1, "of rated torque per s")] = 0.02
    """Tolerance on the torque's rate."""
    overspeed: Annotated[Positive, Range(1.02, 1.15, "of rated speed", tuned=False)] = 1.1
    """The soft limit on rotor speed."""
    overspeed_slack: Annotated[Positive, Range(0.0005, 0.01, "of rated speed", tuned=False)] = 0.002
    """The excess over ``overspeed`` that costs as much as one tolerance for a second."""

    def design(self, at: Conditions) -> Terms:
        limits, rated, torque = at.limits, at.turbine.ratings.speed, at.turbine.rated_torque
        terms = Terms(
            blocks=[blocks.weighted_sum("total_torque_error", dict.fromkeys(each("torque_error"), 1.0))],
            costs={"total_torque_error": self.total_power_tolerance * torque},
            moves=each("pitch_rate", "torque_rate"),
        )
        for k, i in enumerate(ROTORS):
            for name in f"pitch_command_{i}", f"torque_command_{i}":
                terms.blocks.append(blocks.integrator(name, name.replace("command", "rate"), at.steady(name)))
            terms.setpoints |= {
                f"target_{i}": Setpoint("torque", k),
                f"speed_mean_{i}": Setpoint("pivot" if at.linear else "speed", k),
                f"speed_trim_{i}": Setpoint("speed_trim", k),
            }
            if at.linear:
                steady = at.steady(f"torque_{i}"), at.steady(f"generator_speed_{i}")
                rotor = regulation_blocks(at.above_rated[k], at.holds_power, *steady, "target")
                terms.blocks += [numbered(block, i) for block in rotor]
            else:
                terms.expressions |= _nonlinear_errors(at, i, at.above_rated[k])
            terms.costs |= {
                f"pitch_rate_{i}": math.radians(self.pitch_rate_tolerance),
                f"torque_rate_{i}": self.torque_rate_tolerance * torque,
                f"speed_error_{i}": self.speed_tolerance * rated,
                f"pitch_error_{i}": math.radians(self.pitch_tolerance_below_rated),
                f"torque_error_{i}": self.power_tolerance * torque,
            }
            terms.bounds |= {
                f"pitch_command_{i}": Bound(limits.min_pitch, limits.max_pitch, limits.max_pitch_rate),
                f"torque_command_{i}": Bound(limits.min_torque, limits.max_torque, limits.max_torque_rate),
                f"rotor_speed_{i}": Bound(high=self.overspeed * rated, slack=self.overspeed_slack * rated),
            }
        return terms


def _nonlinear_errors(at: Conditions, i: int, above: Any) -> dict[str, Any]:
    speed, generator, pitch, torque = (
        at.plant.signal(f"{name}_{i}") for name in ("rotor_speed", "generator_speed", "pitch_command", "torque")
    )
    target, mean, trim = (at.plant.parameter(f"{name}_{i}") for name in ("target", "speed_mean", "speed_trim"))
    faster = generator / mean.fmax(1.0) if at.holds_power else 1
    errors = regulation_errors(at.turbine, above, speed - trim, pitch, torque, faster, target)
    return {f"{name}_{i}": error for name, error in errors.items()}


class TowerLoads(Feature):
    """Penalizes the tower's bending and torsion about their slow means, and the hubs' motion."""

    load_weight: Annotated[Positive, Range(0.25, 4)] = 1.0
    """Scales the cost of the tower's loads and motion."""
    bending_tolerance: Annotated[Positive, Range(2e6, 2e7, "N·m")] = 6e6
    """Tolerance on the tower-base bending moment, about its slow mean."""
    torsion_tolerance: Annotated[Positive, Range(5e5, 8e6, "N·m")] = 2e6
    """Tolerance on the tower's torsion moments, about their slow means."""
    tower_mean_corner: Annotated[Positive, Range(0.04, 0.6, "rad/s")] = 0.15
    """The corner of the filter that gives the slow mean of the tower's deflection and loads."""
    hub_velocity_tolerance: Annotated[Positive, Range(0.015, 0.2, "m/s")] = 0.05
    """Tolerance on each hub's fore-aft velocity."""

    def design(self, at: Conditions) -> Terms:
        by_load, motion = self.load_weight**-0.5, (Frame if at.case.deck else Structure).motion
        terms = Terms(costs=dict.fromkeys(each(motion), self.hub_velocity_tolerance * by_load))
        for name, size in zip(
            LOADS, (self.bending_tolerance, self.torsion_tolerance, self.torsion_tolerance), strict=True
        ):
            terms.blocks.append(blocks.high_pass(f"{name}_change", name, self.tower_mean_corner, at.steady(name)))
            terms.costs[f"{name}_change"] = size * by_load
        return terms
