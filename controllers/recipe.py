"""An MPC as a recipe: a plant, features, an estimator and a solver."""

import reprlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from windloop.bridge import Case, Command, Controller, Measurement, WindloopError
from windloop.bridge.ranges import Range, adopt_settings
from windloop.bridge.settings import Positive

from .design import Feature, Part, Plant, Problem, Setup, blaming
from .estimation import Estimator, ScheduledKalman
from .features.limits import LoadLimits
from .features.platform import FloatingPlatform
from .features.stopping import Stopping
from .mpc.solver import Solver
from .mpc.tracking import TrackingQP
from .supervision.course import Course, Update
from .supervision.orders import Orders, shut_down, start_up
from .supervision.setpoints import Setpoints
from .supervision.supervisor import RUNNING, STOPPING
from .turbine import Turbine
from .turbine.platform import SWITCHES
from .turbine.scales import Scales

if TYPE_CHECKING:
    from .supervision.stop import PlannedStop

__all__ = ["MPC", "Recipe"]
P = TypeVar("P", bound=Part)
_HOOKS = ("design", "read", "preview", "start", "check")


@dataclass(frozen=True)
class Recipe:
    """The parts of an MPC. The values given to each part are the controller's defaults."""

    plant: Plant
    features: Sequence[Feature]
    estimator: Estimator = field(default_factory=ScheduledKalman)
    solver: Solver = field(default_factory=TrackingQP)
    setpoints: Setpoints = field(default_factory=Setpoints)
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Other defaults, which hold while a switch such as ``lidar`` is on."""
    stopping: Stopping = field(default_factory=Stopping)
    orders: Orders = field(default_factory=Orders)

    def __post_init__(self) -> None:
        for feature in self.features:
            if not isinstance(feature, Feature):
                name = getattr(feature, "__name__", type(feature).__name__)
                raise WindloopError(f"the recipe has {feature!r}. Derive {name} from Feature, and give {name}(...).")
            kind = type(feature)
            if all(getattr(kind, hook) is getattr(Feature, hook) for hook in _HOOKS):
                raise WindloopError(f"{kind.__name__} would do nothing. Give it one of: {', '.join(_HOOKS)}.")

    @property
    def parts(self) -> list[Part]:
        return [self.plant, *self.features, self.setpoints, self.estimator, self.solver, self.stopping, self.orders]

    def plus(self, *features: Feature) -> "Recipe":
        return replace(self, features=[*self.features, *features])

    def without(self, *kinds: type[Feature]) -> "Recipe":
        return replace(self, features=[feature for feature in self.features if not isinstance(feature, kinds)])


class MPC(Controller):
    """Runs a recipe under a supervisor. Every setting of the recipe's parts is a setting of the controller:

    ```python
    class Mine(IndividualPitchMPC):
        recipe = IndividualPitchMPC.recipe.plus(QuietTower())
    ```
    """

    recipe: ClassVar[Recipe]

    period: Annotated[Positive | None, Range(0.025, 0.2, "s", tuned=False)] = 0.05
    trip_speed: Annotated[float, Field(gt=1), Range(1.1, 1.3, "of rated speed", tuned=False)] = 1.2
    """The overspeed at which the blades feather for the rest of the run."""

    needs_turbine = True
    shut_down, start_up = shut_down, start_up
    _chosen: ClassVar[frozenset[str]] = frozenset()  # the defaults that subclasses set, which no preset overrules

    def __init_subclass__(cls) -> None:
        cls._chosen |= vars(cls).keys()
        if "recipe" in vars(cls):
            before = getattr(super(cls, cls), "recipe", None)
            adopt_settings(cls, cls.recipe.parts, before.parts if before else [])
            copied = {name for part in cls.recipe.parts if part is not cls.recipe.orders for name in part.settings}
            cls._read_once = MPC._read_once | copied | {"trip_speed"}

    @classmethod
    def check_case(cls, case: Case) -> None:
        turbine = Turbine.of(case)
        deck, *_ = turbine.deck, turbine.rotor, turbine.tower, turbine.drivetrain  # now, and not inside OpenFAST
        cls._check_floater(turbine)
        for feature in cls.recipe.plant, *cls.recipe.features:
            feature.check(turbine)
        if deck.moving_base and not turbine.floats and not cls.needs_model:
            key = next(key for key in SWITCHES if deck.elastodyn.flag(key))
            warnings.warn(
                f"{deck.elastodyn.where(key)}: {key} is True, but the model in {cls.__name__} has a clamped tower. "
                "A flexible foundation lowers the tower's frequency, so expect less damping. Check its loads, or "
                "use ipc-mpc.",
                stacklevel=2,
            )

    @classmethod
    def _check_floater(cls, turbine: Turbine) -> None:
        if turbine.floats and not any(isinstance(part, FloatingPlatform) for part in cls.recipe.features):
            raise WindloopError(
                f"{turbine.deck.path}: this turbine floats, and {cls.__name__} has no model of a platform, so it could "
                "undamp the tilt. Use collective-mpc or ipc-mpc, which have one."
            )

    @cached_property
    def floating(self) -> bool:
        """A switch for features and presets, which the deck sets."""
        return bool(self.case.deck) and Turbine.of(self.case).floats

    def start(self, m: Measurement) -> None:
        recipe, turbine, dt = self.recipe, Turbine.of(self.case), self.period or m.dt
        self._check_floater(turbine)
        self.floating = turbine.floats
        self.limits = self.limits.or_else(turbine.ratings.limits)
        self._plant, self._setpoints = self._own(recipe.plant), self._own(recipe.setpoints)
        self._estimator, self._solver = self._own(recipe.estimator), self._own(recipe.solver)
        features = [self._own(part) for part in recipe.features if not part.switch or self._setting(part.switch)]
        self._settings = {name: value for part in (self._plant, *features) for name, value in part.settings.items()}
        self._readers = [f for f in features if type(f).read is not Feature.read]
        self._load_limits = next((f for f in features if isinstance(f, LoadLimits)), LoadLimits())
        self._previewers = [f for f in features if type(f).preview is not Feature.preview]
        with threadpool_limits(1):
            scales, holds_power = Scales.of(turbine, self.limits), self._setpoints.holds_power(turbine)
            setup = Setup(turbine, self.case, self.limits, scales, dt, holds_power, self._plant.fixed_frame)
            self._course = Course(turbine, self.limits, dt, self.trip_speed, [self._setpoints], m.time)
            self._setup, self._stopping = setup, self._own(recipe.stopping)
            supervisor = self._course.supervisors[0]
            supervisor.planned = self._stopping.plan_stops and not self.floating  # the plan is for a clamped tower
            supervisor.stop_rate = self.limits.max_pitch_rate * (0.5 if supervisor.planned else 1)
            problem = Problem(setup, self._plant, features)
            with blaming(self):
                for feature in self._plant, *features:
                    feature.check(turbine)
                    feature.start(setup)
                self._estimator.start(problem)
                self._solver.start(problem, self._estimator)
                self._check_sensors(m)

    def step(self, m: Measurement) -> Command:
        return self._course.step(self, (m,), self._reset, self._update)[0]

    @cached_property
    def _stop(self) -> "PlannedStop":
        from .supervision.stop import PlannedStop  # most runs never stop, and so need no CasADi

        return PlannedStop(self._setup, self._stopping, self._load_limits, self._settings)

    def _setting(self, name: str) -> Any:
        if name not in vars(self) and name not in self._chosen:
            for switch, preset in self.recipe.presets.items():
                if name in preset and getattr(self, switch, False):
                    return preset[name]
        return getattr(self, name)

    def _own(self, part: P) -> P:
        return part.copy_with({name: self._setting(name) for name in part.settings})

    def _readings(self, m: Measurement) -> Mapping[str, float]:
        readings = self._plant.read(m, self._estimator)
        for feature in self._readers:
            readings = {**readings, **_returned(feature, "read", feature.read(m, self._estimator))}
        return readings

    def _check_sensors(self, m: Measurement) -> None:
        readings = self._readings(m)
        if unread := [name for name in self._estimator.sensors if name not in readings]:
            raise WindloopError(f"nothing reads the sensor '{unread[0]}'. Give the feature that declares it a read().")

    def _reset(self, ms: Sequence[Measurement]) -> None:
        supervisor = self._course.supervisors[0]
        if supervisor.mode == STOPPING:
            return self._stop.reset(ms[0], supervisor, self._estimator if self._course.last_mode == RUNNING else None)
        pitch = sum(supervisor.pitch) / len(supervisor.pitch)
        self._estimator.reset(self._setpoints, pitch, supervisor.torque, ms[0].rotor_speed)
        self._solver.reset(ms[0])

    def _update(self, ms: Sequence[Measurement], trust: float) -> Update:
        m, estimator, solver, supervisor = ms[0], self._estimator, self._solver, self._course.supervisors[0]
        if supervisor.mode == STOPPING:
            return self._stop.update(ms, supervisor, trust)
        wind = estimator.correct(self._readings(m), trust)
        previews: dict[str, Any] = {}
        for feature in self._previewers:
            for name, values in _returned(feature, "preview", feature.preview(m, estimator, supervisor.events)).items():
                previews[name] = np.asarray(values, float)
                if name not in estimator.previewed or not 0 < previews[name].size <= estimator.preview_steps:
                    raise WindloopError(
                        f"{type(feature).__name__}: preview() gave {previews[name].size} values of '{name}'. Declare "
                        "that input in design(), with Terms(preview=) for as many updates as it has values."
                    )
        if len(previews) < len(estimator.previewed):
            missing = next(name for name in estimator.previewed if name not in previews)
            raise WindloopError(
                f"nothing previews '{missing}'. Return it from the preview() of the feature that has it."
            )
        moves, solution = solver.solve(m, previews)
        if moves is None:
            moves = estimator.only("pitch_rate", supervisor.safe_pitch_rate())
        estimator.predict(moves, previews)
        return Update([solver.command()], [wind], solution, solver)


def _returned(feature: Feature, hook: str, value: Any) -> Mapping[str, Any]:
    if type(value) is not dict and not isinstance(value, Mapping):
        raise WindloopError(
            f"{type(feature).__name__}: {hook}() returned {reprlib.repr(value)}. Return a dict by name."
        )
    return value
