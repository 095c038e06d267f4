"""What a feature is given, and what it declares."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

from windloop.bridge import Case, Limits, WindloopError
from windloop.bridge.controller import Datasheet
from windloop.bridge.errors import suggest
from windloop.controllers.models.blocks import Block, reading
from windloop.controllers.systems.linear import LinearModel
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.scales import Scales

Number = Any  # a float or, in a nonlinear design, a CasADi symbol
SETPOINTS = ("one", "wind_speed", "speed", "pivot", "torque", "speed_trim", "min_pitch", "extra_pitch")
"""The values that ``Setpoints`` gives a design in each update. Its state describes them."""
UNIT = "unit"
"""A ``blocks.constant`` of this name is held at 1, which puts offsets into a linear cost."""
REFERENCE = "_reference"
"""A signal's name with this ending is the state that holds its reference."""


def hint(signal: str, known: Sequence[str]) -> str:
    """For a signal that does not exist. OpenFAST's begin with a capital."""
    of_openfast = " OpenFAST's outputs need AveragedPlant, and a model from `windloop linearize --channel NAME`."
    return suggest(signal, known) + (of_openfast if signal[:1].isupper() else "")


class Setpoint(NamedTuple):
    """One of ``SETPOINTS``. Rotors count from 0."""

    name: str
    rotor: int = 0


class RotorSignals(NamedTuple):
    """The names under which the core finds one rotor in a recipe. Set-up checks that each exists."""

    wind: str = "wind"
    pitch: str = "pitch_command"
    torque: str = "torque"
    """``wind``, ``pitch`` and ``torque`` name states."""
    pitch_rate: str = "pitch_rate"
    """The name of a move, which a failed solve uses to feather."""
    speed_reading: str = "generator_speed"


@dataclass(frozen=True)
class Bound:
    """Limits on a signal's actual value, not its deviation, and on its rate per second, in the signal's SI unit.

    With a ``slack`` they are soft: passing one by that much costs as much as one tolerance for one second.
    """

    low: float = -math.inf
    high: float = math.inf
    rate: float = math.inf
    slack: float | None = None
    recovery: float = math.inf
    """``TrackingQP`` charges an excess anew for each so many seconds that it lasts. Without them it charges only the
    largest, and its plan may stay at that."""

    def __post_init__(self) -> None:
        sizes = self.rate, self.recovery, 1 if self.slack is None else self.slack
        if not all(isinstance(value, Real) for value in (self.low, self.high, *sizes)):
            raise WindloopError(f"{self}: give numbers.")
        if not (self.low <= self.high and self.low < math.inf and self.high > -math.inf):
            raise WindloopError(f"{self}: no value is within these limits. Give the lower one first.")
        if not all(size > 0 for size in sizes) or self.slack == math.inf:
            raise WindloopError(f"{self}: rate, slack and recovery must be positive. Leave out those that it has not.")


@dataclass(frozen=True)
class Setup:
    """What stays the same through a run. ``dt`` is the seconds between updates."""

    turbine: Turbine
    case: Case
    limits: Limits
    scales: Scales
    dt: float
    holds_power: bool
    """Above rated wind. If not, it holds torque."""
    fixed_frame: bool
    """Whether the plant's cyclic signals are seen from the ground. If not, they turn with the rotor."""
    datasheets: Mapping[str, Datasheet] = field(default_factory=dict, kw_only=True)
    """Of each sensor that is not ideal, by its field of ``Measurement``."""
    moves_min_pitch: bool = field(default=False, kw_only=True)
    """Whether any feature does."""

    def datasheet(self, name: str) -> Datasheet:
        return self.datasheets.get(name, Datasheet())


@dataclass(frozen=True)
class Conditions(Setup):
    """The operating point that a design is for. A nonlinear design has symbols here, and serves every wind.

    With several rotors, the three numbers are lists.
    """

    wind_speed: Number
    rotor_speed: Number
    above_rated: Number
    """1 above rated wind, and 0 below. A nonlinear design blends the two."""
    plant: Any
    """A ``LinearModel`` of deviations from that point, or a ``NonlinearModel`` of absolute values."""

    @property
    def linear(self) -> bool:
        return isinstance(self.plant, LinearModel)

    @property
    def gustiness(self) -> Number:
        """IEC normal turbulence at this wind speed, over that at 16 m/s."""
        return (0.75 * self.wind_speed + 5.6) / (0.75 * 16 + 5.6)

    def steady(self, signal: str) -> float:
        """An input or output of a linear plant at the operating point. A nonlinear plant has no such offset."""
        if not self.linear:
            return 0.0
        plant = self.plant
        if signal in plant.inputs:
            return float(plant.u0[plant.inputs.index(signal)])
        if signal not in plant.outputs:
            raise WindloopError(f"the plant has no signal '{signal}'. {hint(signal, plant.outputs)}")
        return float(plant.y0[plant.outputs.index(signal)])

    def blend(self, below: float, above: float) -> Number:
        """A tolerance that differs below and above rated wind."""
        return below ** (1 - self.above_rated) * above**self.above_rated


@dataclass
class Terms:
    """A feature's share of the problem. Everything is by name, in SI units."""

    blocks: list[Block] = field(default_factory=list)
    """States and signals. Outputs of one name add up, whichever features make them."""
    costs: dict[str, Number] = field(default_factory=dict)
    """Signals with their tolerances. Each adds (signal / tolerance)² to the cost."""
    bounds: dict[str, Bound] = field(default_factory=dict)
    sensors: dict[str, float] = field(default_factory=dict)
    """Measured signals, with the standard deviation of their noise."""
    biases: dict[str, float] = field(default_factory=dict)
    """Sensors that may be off by a constant, with the process noise of that bias. Only the reading has the bias."""
    moves: list[str] = field(default_factory=list)
    """Inputs that the solver chooses."""
    drives: dict[str, str] = field(default_factory=dict)
    """States, each with a ``*_preview`` input that adds to its rate."""
    preview: int = 0
    """How many updates ahead the feature's ``preview`` reaches."""
    horizon: float = 0.0
    """The seconds ahead for which its bounds must hold, if the solver's own horizon is shorter."""
    per_blade: dict[str, tuple[str, str]] = field(default_factory=dict)
    """Collective signals with their cosine and sine parts. A bound on one then holds for each blade."""
    needs: list[str] = field(default_factory=list)
    """Signals that it reads from the estimate, and that some other feature must make."""
    setpoints: dict[str, Setpoint] = field(default_factory=dict)
    """Constants, or a nonlinear plant's parameters, with the set-point that each takes in every update."""
    expressions: dict[str, Number] = field(default_factory=dict)
    """For a nonlinear design: signals written with ``at.plant.signal(name)``."""
    datasheets: dict[str, Datasheet] = field(default_factory=dict)
    """Sensors, each with ``at.datasheet`` of what it is read from. The estimator allows for its delay and noise."""
    conditioning: list[LinearModel] = field(default_factory=list)
    """Filters that ``read`` applies, for ``Design.feedback``. Each has sensors as inputs, and replaces those."""
    references: list[str] = field(default_factory=list)
    """Signals whose cost counts from what ``track`` gives. Any feature may have that cost."""

    @property
    def measured(self) -> dict[str, float]:
        """``sensors``, each under the name of the output that predicts its reading."""
        return {reading(name) if any(self.errors(name)) else name: noise for name, noise in self.sensors.items()}

    def errors(self, sensor: str) -> tuple[float, float]:
        """The drift of its bias, and its delay."""
        return self.biases.get(sensor, 0.0), self.datasheets.get(sensor, Datasheet()).delay
