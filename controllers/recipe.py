"""An MPC as a recipe: a plant, features, an estimator and a solver."""

import warnings
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import Field
from threadpoolctl import threadpool_limits

from windloop.bridge import Case, Command, Controller, Measurement, WindloopError
from windloop.bridge.controller import ControllerBase, Snapshot, settings_of
from windloop.bridge.ranges import Range, adopt_settings
from windloop.bridge.settings import NonNegative, Positive

from .design import Feature, Part, Plant, Problem, Setup, blaming
from .estimation import Estimator, ScheduledKalman
from .features.stopping import Stopping
from .loop import Loop
from .mpc import Design, Solver, TrackingQP
from .sequencer import MPCState, Sequencer
from .supervision.orders import Orders, shut_down, start_up
from .supervision.sensors import datasheets_of
from .supervision.setpoints import Setpoints
from .turbine import Turbine
from .turbine.platform import SWITCHES
from .turbine.scales import Scales

__all__ = ["MPC", "Recipe"]
P = TypeVar("P", bound=Part)
TripSpeed = Annotated[float, Field(gt=1), Range(1.1, 1.3, "of rated speed", tuned=False)]
SensorDelay = Annotated[NonNegative | None, Range(0, 0.5, "s", tuned=False)]
_HOOKS = ("design", "read", "preview", "track", "operate", "start", "check")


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
    stopping: Stopping | None = field(default_factory=Stopping)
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
        parts = self.plant, *self.features, self.setpoints, self.estimator, self.solver, self.stopping, self.orders
        return [part for part in parts if part]

    def plus(self, *features: Feature) -> "Recipe":
        return replace(self, features=[*self.features, *features])

    def without(self, *kinds: type[Feature]) -> "Recipe":
        return replace(self, features=[feature for feature in self.features if not isinstance(feature, kinds)])

    def chosen(self, settings: Mapping[str, Any], defaults: Any) -> list[Feature]:
        """The features that are switched on. ``defaults`` has the switches that ``settings`` lack, as attributes."""
        values = (not f.switch or settings.get(f.switch, getattr(defaults, f.switch, False)) for f in self.features)
        return [f for f, value in zip(self.features, values, strict=True) if value and value != f.switched_off]

    def lend_settings(self, cls: Any) -> None:
        """Make the parts' settings those of the controller's class."""
        before = getattr(super(cls, cls), "recipe", None)
        adopt_settings(cls, self.parts, before.parts if before else [])
        copied = {name for part in self.parts if part is not self.orders for name in part.settings}
        cls._read_once = ControllerBase._read_once | copied | {"trip_speed", "sensor_delay", *self.presets}

    def started(
        self,
        controller: ControllerBase,
        turbine: Turbine,
        settings: Mapping[str, Any],
        *,
        winds: Sequence[float] | None = None,
        restored: Mapping[int, Any] | None = None,
    ) -> Loop:
        """A copy of each part, with these settings, on this turbine. ``restored`` features have been started before."""

        def own(part: P) -> P:
            return part.copy_with({name: settings.get(name, value) for name, value in part.settings.items()})

        limits, dt, restored = controller.limits.or_else(turbine.ratings.limits), settings["period"], restored or {}
        chosen = self.chosen(settings, controller)
        plant, *features = (restored.get(i) or own(part) for i, part in enumerate((self.plant, *chosen)))
        setpoints = [own(self.setpoints) for _ in self.plant.rotors]
        with threadpool_limits(1), blaming(controller):
            scales, holds_power = Scales.of(turbine, limits), setpoints[0].holds_power(turbine)
            sheets, frame = datasheets_of(controller, settings.get("sensor_delay")), self.plant.fixed_frame
            setup = Setup(turbine, controller.case, limits, scales, dt, holds_power, frame, datasheets=sheets)
            setup = replace(setup, moves_min_pitch=any(feature.moves_min_pitch for feature in features))
            for each in setpoints:
                each.start(turbine, dt)
            for i, feature in enumerate((plant, *features)):
                if i not in restored:
                    feature.check(turbine)
                    feature.start(setup)
            problem = Problem(setup, plant, features, setpoints, winds)  # type: ignore[arg-type]
            return Loop(problem, own(self.estimator), own(self.solver))


class MPC(Controller):
    """Runs a recipe under a supervisor. Every setting of the recipe's parts is a setting of the controller:

    ```python
    class Mine(IndividualPitchMPC):
        recipe = IndividualPitchMPC.recipe.plus(QuietTower())
    ```
    """

    recipe: ClassVar[Recipe]

    period: Annotated[Positive | None, Range(0.025, 0.2, "s", tuned=False)] = 0.05
    trip_speed: TripSpeed = 1.2
    """The overspeed at which the blades feather for the rest of the run."""
    sensor_delay: SensorDelay = None
    """The delay of every sensor, which the estimator makes up for. By default each has that of `--sensors`."""
    yaw_offset_deg: Annotated[float, Field(ge=-45, le=45), Range(-30, 30, "deg", tuned=False)] = 0.0
    """With `yaw_control`: how far out of the wind to turn, anticlockwise from above. It can be assigned in a run."""

    needs_turbine = True
    shut_down, start_up = shut_down, start_up
    _order, _in_snapshot = None, "_sequencer"
    _chosen: ClassVar[frozenset[str]] = frozenset()  # the defaults that subclasses set, which no preset overrules

    def __init_subclass__(cls) -> None:
        cls._chosen |= vars(cls).keys()
        if "recipe" in vars(cls):
            cls.recipe.lend_settings(cls)
            # A switch that is new in this class overrides nothing, so a preset may turn it on.
            cls._chosen -= {switch for switch in cls.recipe.presets if not hasattr(super(cls, cls), switch)}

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
    def _actuators_with(cls, settings: Mapping[str, Any]) -> tuple[str, ...]:
        asked = (name for feature in cls.recipe.chosen(settings, cls) for name in feature.actuators)
        return tuple(dict.fromkeys((*cls.actuators, *asked)))

    @classmethod
    def _check_floater(cls, turbine: Turbine) -> None:
        if turbine.floats and not any(part.damps_platform for part in cls.recipe.features):
            raise WindloopError(
                f"{turbine.deck.path}: this turbine floats, and {cls.__name__} has no model of a platform, so it could "
                "undamp the tilt. Use collective-mpc or ipc-mpc, which have one."
            )

    @cached_property
    def floating(self) -> bool:
        """A switch for features and presets, which the deck sets."""
        return bool(self.case.deck) and Turbine.of(self.case).floats

    def design(self, turbine: Turbine | None = None, winds: Sequence[float] | None = None) -> Design:
        """This controller as data, without running it. It is for the linear MPCs.

        ``turbine`` is by default that of ``self.case``, or the bundled one. ``winds`` replace the schedule.

        Examples:
            >>> from windloop.controllers.collective import CollectiveMPC
            >>> CollectiveMPC(tower_weight=2).design(winds=[16]).feedback(16).outputs
            ('pitch_command', 'torque', 'pitch_rate', 'torque_rate')
        """
        turbine, twin = turbine or (Turbine.of(self.case) if self.case.deck else Turbine()), copy(self)
        twin.case = replace(self.case, deck=turbine.deck.path, turbine=turbine.file)
        settings = twin._settings_on(turbine, self.period)
        loop = self.recipe.started(twin, turbine, settings, winds=winds)
        with blaming(self):
            return Design.of(loop.problem, loop.estimator, loop.solver, settings)

    def state(self) -> MPCState:
        """All that changes from one update to the next, once it has started. A user's feature keeps its own."""
        return self._sequencer.state

    def start(self, m: Measurement) -> None:
        turbine = Turbine.of(self.case)
        settings = self._settings_on(turbine, self.period or m.dt)
        self._sequencer = Sequencer(loop := self.recipe.started(self, turbine, settings), settings, m.time)
        self.limits = loop.problem.setup.limits
        vars(self)["actuators"] = self._actuators_with(settings)
        with blaming(self):
            loop.check_sensors([m])

    def step(self, m: Measurement) -> Command:
        if self.yaw_offset_deg and "yaw" not in self.actuators:
            raise WindloopError(f"{type(self).__name__}: yaw_offset_deg needs a yaw drive. Set yaw_control=true.")
        return self._sequencer.step(self, (m,))[0]

    def _settings_on(self, turbine: Turbine, period: float | None) -> dict[str, Any]:
        self._check_floater(turbine)
        if period is None:
            raise WindloopError(f"{type(self).__name__}: a design needs a period. Give one in seconds.")
        self.floating = turbine.floats
        return settings_of(self) | {"period": period}

    def _setting(self, name: str) -> Any:
        if name not in vars(self) and name not in self._chosen:
            for switch, preset in self.recipe.presets.items():
                if name in preset and hasattr(self, switch) and self._setting(switch):
                    return preset[name]
        return getattr(self, name)

    def _resume(self, saved: Snapshot) -> None:
        turbine = Turbine.of(self.case)
        self.floating = turbine.floats
        loop = self.recipe.started(self, turbine, saved.settings, restored=saved.parts)
        self._sequencer, self.limits = Sequencer(loop, saved.settings, 0.0), loop.problem.setup.limits
        vars(self)["actuators"] = self._actuators_with(saved.settings)
        self._sequencer.load(saved.arrays)
