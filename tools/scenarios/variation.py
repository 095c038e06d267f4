"""How the flown turbine differs from the deck that its controllers are designed for."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from windloop.bridge import WindloopError

NOMINAL = "nominal"
_FACTOR = 0.1, 10.0
_RANGES = {"air_density": (0.5, 2.0), "pitch_offset_deg": (-20.0, 20.0)}
PerBlade = float | tuple[float, ...]


@dataclass(frozen=True)
class Variation:
    """One turbine for a study to fly besides its deck's. No controller is told of it.

    ``air_density`` is in kg/m³, and ``pitch_offset_deg`` is toward feather and hidden from the pitch sensor. The others
    are factors on the deck's values. A blade's key takes one number for all blades, or a list with one for each.

    Examples:
        >>> Variation(blade_mass=[1, 1.03, 1]).label
        'blade_mass 1/1.03/1'
    """

    name: str = ""
    _: KW_ONLY
    tower_stiffness: float | None = None
    flap_stiffness: PerBlade | None = None
    edge_stiffness: PerBlade | None = None
    blade_mass: PerBlade | None = None
    pitch_offset_deg: PerBlade | None = None
    air_density: float | None = None
    lift: float | None = None
    drag: float | None = None

    def __post_init__(self) -> None:
        for key, given in self.changes.items():
            low, high = _RANGES.get(key, _FACTOR)
            values = np.array(given, float)
            if not (values.size and np.all((low <= values) & (values <= high))):
                kind = "a value" if key in _RANGES else "a factor"
                raise WindloopError(f"'{key}' is {given}. Give {kind} from {low:g} to {high:g}.")
            object.__setattr__(self, key, tuple(values.tolist()) if values.ndim else float(values))
        if bool(self.changes) == (self.name == NOMINAL):
            raise WindloopError(
                f"a variation needs a key such as tower_stiffness, and a name other than '{NOMINAL}', "
                "which is the deck's own turbine."
            )

    @property
    def changes(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "name" and value is not None}

    @property
    def label(self) -> str:
        parts = (f"{key} {'/'.join(f'{x:g}' for x in np.ravel(value))}" for key, value in self.changes.items())
        return self.name or ", ".join(parts)

    def of_blade(self, number: int) -> dict[str, float]:
        """The changes as they hold for one blade, counted from 1."""
        return {key: value[number - 1] if isinstance(value, tuple) else value for key, value in self.changes.items()}


def varied_wind(wind: str, variation: str) -> str:
    """A varied turbine's runs have a wind of their own in the results, so that nothing pools them with others."""
    return wind if variation == NOMINAL else f"{wind}, {variation}"
