"""Import paths of earlier releases, and where their names are now."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED: dict[str, tuple[str, ...]] = {
    "controllers.models.deck": ("openfast_cases.deck",),
    "controllers.models.file_names": ("openfast_cases.file_names",),
    "controllers.models.input_file": ("openfast_cases.input_file",),
    "controllers.models.rosco_input": ("openfast_cases.rosco_input",),
    "controllers.models.actuator": ("controllers.turbine.actuator",),
    "controllers.models.aerodynamics": ("controllers.turbine.aerodynamics",),
    "controllers.models.aeroelastic": ("controllers.turbine.aeroelastic",),
    "controllers.models.averaged": ("controllers.turbine.averaged",),
    "controllers.models.collective": ("controllers.turbine.collective",),
    "controllers.models.energy": ("controllers.turbine.energy",),
    "controllers.models.four_rotor": ("controllers.four_rotor.plant",),
    "controllers.models.four_rotor_structure": ("controllers.four_rotor.structure",),
    "controllers.models.modal_tower": ("controllers.turbine.tower",),
    "controllers.models.ratings": ("controllers.turbine.ratings",),
    "controllers.models.rotor_fit": ("controllers.turbine.rotor_fit",),
    "controllers.models.scales": ("controllers.turbine.scales",),
    "controllers.models.structure": tuple(
        f"controllers.turbine.{name}" for name in ("structure", "blade", "tower", "drivetrain")
    ),
    "controllers.models.turbine": ("controllers.turbine.turbine",),
    "controllers.mpc.extended_kalman": ("controllers.estimation.extended_kalman",),
    "controllers.mpc.higher_modes": ("controllers.estimation.higher_modes",),
    "controllers.mpc.kalman": ("controllers.estimation.kalman",),
    "controllers.mpc.lidar": ("controllers.features.lidar",),
    "controllers.mpc.memory": ("controllers.features.memory",),
    "controllers.mpc.riccati": ("controllers.models.riccati",),
    "controllers.mpc.scheduled": ("controllers.estimation.scheduled",),
    "controllers.mpc.sensors": ("controllers.supervision.sensors",),
    "controllers.mpc.setpoints": ("controllers.supervision.setpoints",),
    "controllers.mpc.supervisor": ("controllers.supervision.supervisor",),
}
"""Each module that is gone, with those that hold its names. All are below ``windloop``."""

NAMES = dict.fromkeys(
    ["controllers.models.OperatingPoint", "controllers.models.Turbine", "controllers.models.collective_model"],
    "controllers.turbine",
)
"""Each name that has left a module which is still there, with the module that has it now."""


def find(module: str, name: str) -> Any:
    """For a module's ``__getattr__``."""
    if home := NAMES.get(f"{module}.{name}".removeprefix("windloop.")):
        return getattr(importlib.import_module(f"windloop.{home}"), name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _Finder:
    """Last on ``sys.meta_path``, so that a checkpoint's own copy of an earlier release comes first."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.removeprefix("windloop.") in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(MOVED[module.__name__.removeprefix("windloop.")]):
            names = vars(importlib.import_module(f"windloop.{home}"))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


def install() -> None:
    sys.meta_path.append(_Finder())
