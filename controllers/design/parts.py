"""The base classes of a recipe's parts, with the hooks of a feature."""

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, ClassVar, Self, dataclass_transform

from windloop.bridge import Measurement
from windloop.controllers.systems.arrays import Array
from windloop.controllers.turbine import Turbine

from .demand import Demand, Estimate, Status
from .terms import Conditions, RotorSignals, Setup, Terms


@dataclass_transform(kw_only_default=True, eq_default=False)
class Part:
    """One piece of a recipe. Its annotated attributes become settings of the controller, under the same names."""

    switch: ClassVar[str | None] = None
    """The name of its setting that leaves it out when false, if it has one."""
    switched_off: ClassVar[Any] = None
    """Another value of that setting that leaves it out."""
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
    moves_min_pitch = False
    """Whether its ``operate`` may ask for a ``min_pitch``, which the design must then make room for."""
    actuators: ClassVar[tuple[str, ...]] = ()
    """``("yaw",)`` if its ``operate`` may ask for a ``yaw_rate``, so that ``attach`` hands the yaw drive over."""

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

    def track(self, m: Measurement, estimate: Estimate) -> Mapping[str, float | Array]:
        """Each of its ``references``, as an actual value: one, or one for the end of each coming update."""
        return {}

    def operate(self, m: Measurement, status: Status) -> Demand:
        """Move the set-points, yaw or stop. It is called after every update, also while the turbine stands."""
        return Demand()


class Plant(Feature):
    """The turbine's model, from ``wind_speed``, ``pitch`` and ``torque``, with its actuator and its sensors."""

    fixed_frame: ClassVar[bool] = True
    rotors: ClassVar[tuple[RotorSignals, ...]] = (RotorSignals(),)
    settles: ClassVar[bool] = True
    """Whether the estimate must settle after a start. If not, ``at_start`` gives every state, and the filter takes
    its full correction at once."""
    spare_outputs = frozenset[str]()
    """Those that a design leaves out unless a feature names them, since each output slows it."""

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
