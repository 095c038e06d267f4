"""Linear models over wind speed, and the model file that holds them."""

import json
import math
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath, atomic, read_bytes
from windloop.bridge.formats import MODEL

from .arrays import RPM
from .linear import ARRAYS, NAMES, LinearModel, save_mat

_LARGEST_FILE = 2**31  # bytes, unpacked


@dataclass(frozen=True, eq=False)
class Schedule:
    """One model for each rising wind speed, all with the same signals.

    ``turbine`` holds figures of the deck that it was made from, by which another turbine is told apart.
    """

    wind_speeds: Sequence[float]
    rotor_speeds: Sequence[float]
    models: Sequence[LinearModel]
    turbine: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not len(self.wind_speeds) == len(self.rotor_speeds) == len(self.models) > 0:
            raise WindloopError("a schedule needs a wind speed and a rotor speed for each of one or more models.")
        if not all(low < high for low, high in pairwise([-math.inf, *self.wind_speeds])):
            raise WindloopError("a schedule's wind speeds must rise.")
        if len({(model.signals, model.dt) for model in self.models}) > 1:
            raise WindloopError("a schedule's models must all have the same signals and time step.")

    def _repr_html_(self) -> str:
        from .display import html

        first, rows = self.models[0], [("Wind, m/s", "Rotor speed, rpm", "Pitch, deg")]
        for wind, speed, model in zip(self.wind_speeds, self.rotor_speeds, self.models, strict=True):
            pitch = dict(zip(model.inputs, model.u0, strict=True)).get("pitch")
            rows.append((f"{wind:g}", f"{speed / RPM:.2f}", "" if pitch is None else f"{math.degrees(pitch):.2f}"))
        return html((rows, f"Schedule of {len(self.models)} × {first!r}"), dict(zip(NAMES, first.signals, strict=True)))

    def at(self, wind_speed: float, *, clamp: bool = False) -> LinearModel:
        """Interpolate the matrices and the operating point. With ``clamp``, the end models serve beyond the ends."""
        winds = self.wind_speeds
        if not (winds[0] <= wind_speed <= winds[-1] or (clamp and math.isfinite(wind_speed))):
            raise WindloopError(f"the schedule covers {winds[0]:g} to {winds[-1]:g} m/s, and not {wind_speed:g} m/s.")
        part, index = math.modf(np.interp(wind_speed, winds, range(len(winds))))
        low, high = self.models[int(index)], self.models[min(int(index) + 1, len(winds) - 1)]
        return replace(low, **{name: (1 - part) * getattr(low, name) + part * getattr(high, name) for name in ARRAYS})

    def map(self, change: Callable[[LinearModel], LinearModel]) -> "Schedule":
        """Change every model alike, as in ``schedule.map(lambda model: model.select(inputs=["pitch"]))``."""
        return replace(self, models=[change(model) for model in self.models])

    def save(self, path: StrPath) -> None:
        """Write a model file or, if the name ends in ``.mat``, a MATLAB file with wind speed as the last axis."""
        path, first = Path(path), self.models[0]
        speeds = {"wind_speeds": np.array(self.wind_speeds, float), "rotor_speeds": np.array(self.rotor_speeds, float)}
        if path.suffix.lower() == ".mat":
            return save_mat(path, self.models, speeds)
        contents = {name: np.array([getattr(model, name) for model in self.models]) for name in ARRAYS}
        contents |= {name: np.array(getattr(first, name), str) for name in NAMES} | speeds
        contents |= {
            "format": np.array(MODEL.number),
            "dt": np.array(first.dt or 0.0),
            "turbine": np.array(json.dumps(self.turbine)),
        }
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **contents)

    @classmethod
    def load(cls, path: StrPath) -> "Schedule":
        path = Path(path)
        read_bytes(path, 1)
        try:
            file = _arrays(path)
            version = file["format"].item()
        except Exception as error:  # zipfile, zlib and NumPy have a dozen kinds between them
            raise _not_whole(path, error) from None
        file = MODEL.migrated(path, file | {"format": version})
        try:
            for name in (*ARRAYS, "wind_speeds", "rotor_speeds", "dt"):
                if not np.isfinite(file[name]).all():
                    raise ValueError(f"{name} holds NaN")
            names = {name: file[name].tolist() for name in NAMES}
            models = [
                LinearModel(**{name: file[name][i] for name in ARRAYS}, **names, dt=file["dt"].item() or None)
                for i in range(len(file["wind_speeds"]))
            ]
            turbine = {key: float(value) for key, value in json.loads(file["turbine"].item()).items()}
            winds, speeds = (list(map(float, file[name].tolist())) for name in ("wind_speeds", "rotor_speeds"))
            return cls(winds, speeds, models, turbine)
        except (WindloopError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise _not_whole(path, error) from None


def _not_whole(path: Path, error: Exception) -> WindloopError:
    cause = str(error).rstrip(".")
    return WindloopError(
        f"{path}: this is not a whole windloop model file ({cause}). Make one with `windloop linearize`."
    )


def _arrays(path: Path) -> dict[str, Any]:
    """``np.load`` allocates whatever size a header claims, so each is first held against its member's."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_FILE:
            raise ValueError("it unpacks to over 2 GB")
        for member in archive.infolist():
            with archive.open(member) as file:
                old = npy.read_magic(file) == (1, 0)
                shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
                if math.prod(shape) * max(kind.itemsize, 1) != member.file_size - file.tell():
                    raise ValueError(f"{member.filename} is not of the size that it claims")
                file.seek(0)
                arrays[member.filename.removesuffix(".npy")] = npy.read_array(file, allow_pickle=False)
    return arrays
