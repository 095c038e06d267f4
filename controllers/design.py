"""What a feature is given and what it declares, and how a recipe's declarations become one design."""

import dataclasses
import inspect
import math
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, ClassVar, NamedTuple, Protocol, Self, dataclass_transform

from windloop.bridge import Case, Limits, Measurement, WindloopError
from windloop.bridge.controller import Datasheet
from windloop.bridge.errors import suggest

from .models.blocks import NOISE, PREVIEW, Block, reading, sensor
from .systems.arrays import Array
from .systems.linear import LinearModel
from .turbine import Turbine
from .turbine.scales import Scales

Number = Any  # a float or, in a nonlinear design, a CasADi symbol
SETPOINTS = ("one", "wind_speed", "speed", "pivot", "torque", "speed_trim")
"""The values that ``Setpoints`` gives a design in each update. Its state describes them."""
UNIT = "unit"
"""A ``blocks.constant`` of this name is held at 1, which puts offsets into a linear cost."""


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
            raise WindloopError(f"the plant has no signal '{signal}'. {suggest(signal, plant.outputs)}")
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

    @property
    def measured(self) -> dict[str, float]:
        """``sensors``, each under the name of the output that predicts its reading."""
        return {reading(name) if any(self.errors(name)) else name: noise for name, noise in self.sensors.items()}

    def errors(self, sensor: str) -> tuple[float, float]:
        """The drift of its bias, and its delay."""
        return self.biases.get(sensor, 0.0), self.datasheets.get(sensor, Datasheet()).delay


class Estimate(Protocol):
    def values(self, *names: str) -> list[float]:
        """The present estimate of these states or signals, as absolute values."""


@dataclass_transform(kw_only_default=True, eq_default=False)
class Part:
    """One piece of a recipe. Its annotated attributes become settings of the controller, under the same names."""

    switch: ClassVar[str | None] = None
    """The name of its setting that leaves it out when false, if it has one."""
    _own_init: ClassVar[bool] = False
    _given: tuple[tuple[Any, ...], dict[str, Any]]

    def __init_subclass__(cls) -> None:
        # A subclass may give a setting another default without annotating it again, and may inherit an __init__.
        inherited = {name: f.type for name, f in getattr(cls, "__dataclass_fields__", {}).items() if name in vars(cls)}
        cls.__annotations__ = inherited | cls.__annotations__
        cls._own_init = cls._own_init or "__init__" in vars(cls)
        dataclass(cls, kw_only=True, eq=False, init=not cls._own_init)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        part = super().__new__(cls)
        part._given = args, kwargs
        return part

    def copy_with(self, settings: Mapping[str, Any]) -> Self:
        """A copy with these settings, which keeps whatever else this part was given."""
        part = deepcopy(self)
        changed = {name: value for name, value in settings.items() if value is not getattr(self, name)}
        if changed:  # __init__ or __post_init__ may derive something from them
            call = inspect.signature(part.__init__).bind(*part._given[0], **part._given[1])  # type: ignore[misc]
            call.arguments |= {name: value for name, value in settings.items() if name in call.signature.parameters}
            vars(part).update(changed)
            part.__init__(*call.args, **call.kwargs)  # type: ignore[misc]
            vars(part).update(changed)
        return part

    @property
    def settings(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}  # type: ignore[arg-type]


class Feature(Part):
    """One idea. It does not know which other features are present, or in what order:

        class QuietTower(Feature):
            acceleration_tolerance: float = 0.1

            def design(self, at: Conditions) -> Terms:
                return Terms(costs={"tower_fa_acceleration": self.acceleration_tolerance})

    Every controller gets its own copy, which may keep state in attributes that are not annotated.
    """

    damps_platform: ClassVar[bool] = False
    """A recipe runs on a floater only if one of its features says so."""

    def check(self, turbine: Turbine) -> None:
        """Raise ``WindloopError`` if it cannot work on this turbine. ``attach`` asks before any run."""

    def start(self, setup: Setup) -> None:
        """Called once, before any design."""

    def design(self, at: Conditions) -> Terms:
        """Called for each wind speed of the schedule, or once for a nonlinear plant."""
        return Terms()

    def read(self, m: Measurement, estimate: Estimate) -> Mapping[str, float]:
        """Readings of its sensors, if the plant does not read them. NaN leaves one out of this update."""
        return {}

    def preview(self, m: Measurement, estimate: Estimate, events: list[str]) -> Mapping[str, Array]:
        """Each of its ``*_preview`` inputs at the coming updates, from now. A fault's name goes into ``events``."""
        return {}


class Plant(Feature):
    """The turbine's model, from ``wind_speed``, ``pitch`` and ``torque``, with its actuator and its sensors."""

    fixed_frame: ClassVar[bool] = True
    rotors: ClassVar[tuple[RotorSignals, ...]] = (RotorSignals(),)
    settles: ClassVar[bool] = True
    """Whether the estimate must settle after a start. If not, ``at_start`` gives every state, and the filter takes
    its full correction at once."""

    def conditions(self, setup: Setup, wind_speed: Any) -> Conditions:
        """For a linear design at this wind speed, or at one for each of several rotors. With None, a nonlinear one."""
        raise NotImplementedError

    def at_start(self, winds: Sequence[float], rotor_speeds: Sequence[float]) -> dict[str, float]:
        """The actual values that it knows its states to have when an MPC takes control, in these steady winds."""
        return {"generator_rate": rotor_speeds[0]}

    def sizes(self, setup: Setup) -> list[float]:
        """Numbers by which a restart tells that the turbine's files are still the same."""
        turbine = setup.turbine
        return [*setup.scales, turbine.rated_wind_speed, turbine.rated_torque, turbine.inertia]


@dataclass(frozen=True)
class Problem:
    """A recipe's plant and features, on one turbine."""

    setup: Setup
    plant: Plant
    features: Sequence[Feature]
    setpoints: Sequence[Any] = ()
    """Each rotor's ``Setpoints``, which the estimator keeps up to date."""
    winds: Sequence[float] | None = None
    """The wind speeds to design for, in place of the estimator's own."""

    def design(self, wind_speed: Any = None) -> tuple[Conditions, Terms]:
        """All the features' terms together, with every name checked."""
        at = self.plant.conditions(self.setup, wind_speed)
        return at, self.gather(at, [self.plant, *self.features])

    def gather(self, at: Conditions, features: Sequence[Feature]) -> Terms:
        declared = []
        for feature in features:
            with blaming(feature):
                declared.append((type(feature).__name__, _checked(feature.design(at), linear=at.linear)))
        _check_clashes(at, declared)
        whole = Terms()
        for _, terms in declared:
            whole.blocks += terms.blocks
            whole.moves += terms.moves
            whole.conditioning += terms.conditioning
            whole.preview, whole.horizon = max(whole.preview, terms.preview), max(whole.horizon, terms.horizon)
            for kind in "costs", "bounds", "sensors", "biases", "drives", "per_blade", "setpoints", "expressions":
                getattr(whole, kind).update(getattr(terms, kind))
            whole.datasheets |= terms.datasheets
        _check_signals(at, declared, whole)
        if at.linear and any(UNIT in block.states for block in whole.blocks):
            whole.setpoints[UNIT] = Setpoint("one")
        for name in whole.biases | whole.datasheets:
            if any(errors := whole.errors(name)):
                whole.blocks += sensor(name, *errors, at.steady(name) if name in at.plant.outputs else 0.0)
        for name, sheet in whole.datasheets.items():
            whole.sensors[name] = math.hypot(whole.sensors[name], sheet.noise, sheet.resolution / math.sqrt(12))
        return whole


@contextmanager
def blaming(who: object) -> Iterator[None]:
    """Put the name of its class before any message."""
    try:
        yield
    except WindloopError as error:
        raise WindloopError(f"{type(who).__name__}: {error}") from None


def _checked(terms: Any, *, linear: bool) -> Terms:
    if not isinstance(terms, Terms):
        raise WindloopError(f"design() returned {reprlib.repr(terms)}. Return Terms(...).")

    def size(value: Any) -> bool:
        return float(value) > 0 if isinstance(value, Real) else not linear and hasattr(value, "is_symbolic")

    def name(value: Any) -> bool:
        return isinstance(value, str)

    def many(check: Callable[[Any], bool]) -> Callable[[Any], bool]:
        return lambda values: isinstance(values, list | tuple) and all(map(check, values))

    def named(check: Callable[[Any], bool]) -> Callable[[Any], bool]:
        return lambda values: (
            isinstance(values, Mapping) and all(map(name, values)) and all(map(check, values.values()))
        )

    rules: dict[str, tuple[Callable[[Any], bool], str]] = {
        "blocks": (many(lambda block: isinstance(block, Block)), "a list of blocks"),
        "costs": (named(size), "a dict of positive tolerances"),
        "bounds": (named(lambda bound: isinstance(bound, Bound)), "a dict with a Bound for each signal"),
        "sensors": (named(size), "a dict of positive noises"),
        "biases": (named(lambda drift: drift == 0 or size(drift)), "a dict of drifts, each zero or more"),
        "moves": (many(name), "a list of names"),
        "drives": (named(name), "a dict with an input's name for each state"),
        "preview": (lambda count: isinstance(count, Integral) and int(count) >= 0, "a whole number of updates"),
        "horizon": (lambda time: isinstance(time, Real) and 0 <= float(time) < math.inf, "a time in seconds"),
        "per_blade": (named(lambda pair: many(name)(pair) and len(pair) == 2), "a dict of pairs of names"),
        "needs": (many(name), "a list of names"),
        "setpoints": (named(lambda given: getattr(given, "name", None) in SETPOINTS), "a dict of Setpoints"),
        "datasheets": (named(lambda sheet: isinstance(sheet, Datasheet)), "a dict of Datasheets"),
        "conditioning": (many(lambda block: isinstance(block, LinearModel)), "a list of linear models"),
        "expressions": (named(lambda _: not linear), "a dict, and only in a nonlinear design"),
    }
    for key, (check, wanted) in rules.items():
        if not check(value := getattr(terms, key)):
            raise WindloopError(f"design() returned {key}={reprlib.repr(value)}. Give {wanted}.")
    for what, names in ("bias", terms.biases), ("datasheet", terms.datasheets):
        if unread := names.keys() - terms.sensors.keys():
            raise WindloopError(f"'{min(unread)}' has a {what}, but is none of its sensors. Add it to them.")
    return terms


def _check_clashes(at: Conditions, declared: Sequence[tuple[str, Terms]]) -> None:
    owners = {("state", name): declared[0][0] for name in at.plant.states}
    for who, terms in declared:
        claims: dict[str, Iterable[str]] = {
            "state": [name for block in terms.blocks for name in block.states],
            "cost on": terms.costs,
            "bound on": terms.bounds,
            "sensor": terms.sensors,
            "move": terms.moves,
            "preview of": terms.drives,
        }
        for kind, names in claims.items():
            for name in names:
                if (kind, name) in owners:
                    raise WindloopError(
                        f"{owners[kind, name]} and {who} both declare the {kind} '{name}'. Leave one of them out, "
                        "or use another name: blocks.weighted_sum copies a signal."
                    )
                owners[kind, name] = who


def _check_signals(at: Conditions, declared: Sequence[tuple[str, Terms]], whole: Terms) -> None:
    states = {*at.plant.states, *(name for block in whole.blocks for name in block.states)}
    made = {*at.plant.outputs, *(name for block in whole.blocks for name in block.outputs), *whole.expressions}
    known = made | {*whole.moves} | (set() if at.linear else states)
    for who, terms in declared:
        inputs = (name for block in terms.blocks for name in block.inputs if not name.endswith((NOISE, PREVIEW)))
        parts = (name for mean, cyclic in terms.per_blade.items() for name in (mean, *cyclic))
        missing = [name for name in (*inputs, *terms.costs, *terms.bounds, *terms.sensors, *parts) if name not in known]
        for name in terms.needs:
            others = (block for _, other in declared if other is not terms for block in other.blocks)
            if all(name not in block.outputs for block in (at.plant, *others)):
                missing.append(name)
        if missing := missing + [name for name in terms.drives if name not in states]:
            raise WindloopError(
                f"{who} needs the signal '{missing[0]}', which neither {declared[0][0]} nor any feature makes. "
                f"Add a feature that does, or correct the name. {suggest(missing[0], sorted(known))}"
            )
        if odd := [name for name in terms.drives.values() if not name.endswith(PREVIEW)]:
            raise WindloopError(f"{who} drives a state by '{odd[0]}'. Give a name that ends in {PREVIEW}.")
