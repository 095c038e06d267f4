"""From a pile of ``.lin`` files to operating points."""

import math
import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath
from windloop.controllers.systems.linear import LinearModel
from windloop.controllers.systems.schedule import Schedule

from .averaging import AveragedPoint, average, check_same_model
from .lin_file import LinFile, from_mbc3, from_toolbox_file, read_lin_file

_NAME = re.compile(r"(?P<root>.*?)(?:\.(?P<number>\d+)(?P<module>\.[A-Za-z]\w*)?)?\.lin", re.I)


def read_lin(*sources: StrPath | Mapping[str, Any] | Iterable[Any]) -> list[AveragedPoint]:
    """Read ``.lin`` files, and average each operating point over azimuth. The models are in SI units and radians.

    A source is a file, a folder, a file object of ``openfast_toolbox``, or the result of its ``fx_mbc3``. The files
    ``ROOT.1.lin``, ``ROOT.2.lin``, ... of one folder and one wind speed form an operating point. The points are sorted
    by wind speed and rotor speed.

    Examples:
        >>> model = read_lin("runs/")[0].model  # doctest: +SKIP
    """
    points: list[AveragedPoint] = []
    paths: list[Path] = []
    objects: list[LinFile] = []
    waiting = list(sources)
    while waiting:
        source: Any = waiting.pop(0)
        if isinstance(source, str | os.PathLike):
            paths += _paths(Path(source))
        elif isinstance(source, Mapping):
            if "performedTransformation" in source:
                raise WindloopError("pass both results of fx_mbc3 together, as in read_lin(fx_mbc3(files)).")
            objects.append(from_toolbox_file(source))
        elif (items := list(source)) and isinstance(items[0], Mapping) and "performedTransformation" in items[0]:
            points.append(average(from_mbc3(items[1])))
        else:
            waiting += items
    kinds: list[Sequence[Path | LinFile]] = [_whole_system(paths), objects]
    for files in kinds:
        # One root at a time, so that a large sweep's text is never all in memory.
        for _, group in groupby(sorted(files, key=_order), key=lambda file: _order(file)[:3]):
            points += _by_wind([read_lin_file(file) if isinstance(file, Path) else file for file in group])
    if not points:
        raise WindloopError("no .lin files were given.")
    points.sort(key=lambda p: (math.inf if math.isnan(p.wind_speed) else p.wind_speed, abs(p.rotor_speed)))
    for a, b in pairwise(points):
        if a.rotor_speed and abs(a.wind_speed - b.wind_speed) < 0.01 and abs(b.rotor_speed / a.rotor_speed - 1) < 0.01:
            warnings.warn(
                f"{a.sources[0]} and {b.sources[0]} are at the same wind and rotor speed, but are kept apart because "
                "their names or folders differ. Is one a copy, or a duplicated azimuth?",
                stacklevel=2,
            )
    return points


def to_schedule(points: Sequence[AveragedPoint], turbine: Mapping[str, float] | None = None) -> Schedule:
    """Join operating points into a ``Schedule``, which interpolates over wind speed in m/s.

    Examples:
        >>> to_schedule(read_lin("runs/")).save("model.npz")  # doctest: +SKIP
    """
    models = like_models(points)
    for i, point in enumerate(points):
        if math.isnan(point.wind_speed):
            raise WindloopError(
                f"{point.sources[0]}: it gives no wind speed to schedule on. Linearize with InflowWind on."
            )
        if i and point.wind_speed - points[i - 1].wind_speed < 1e-6:
            raise WindloopError(
                f"{points[i - 1].sources[0]} and {point.sources[0]} are both at {point.wind_speed:g} m/s. "
                "A model file holds one operating point for each wind speed."
            )
    if unsure := [point for point in points if not point.knows_blade_up]:
        warnings.warn(
            f"{unsure[0].sources[0]}: with no generator state and no deck beside it, AzimB1Up is taken as 0. "
            "If it was not, the _cos and _sin signals are turned by that angle.",
            stacklevel=2,
        )
    return Schedule([p.wind_speed for p in points], [p.rotor_speed for p in points], models, dict(turbine or {}))


def like_models(points: Sequence[AveragedPoint]) -> list[LinearModel]:
    """The points' models, which must have the same signals."""
    for point in points:
        if point.per_azimuth[0].signals != points[0].per_azimuth[0].signals:
            raise WindloopError(
                f"{points[0].sources[0]} and {point.sources[0]} are of different models, so they cannot share a "
                "model file or a diagram. Give one model's files."
            )
    models = [point.model for point in points]
    shared = set.intersection(*({*model.outputs} for model in models)) if models else set()  # see with_generator
    return [model.drop(outputs={*model.outputs} - shared) for model in models]


def _paths(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    if found := [file for file in path.rglob("*") if file.suffix.lower() == ".lin" and not file.name.startswith("._")]:
        return found
    raise WindloopError(f"{path}: there are no .lin files in this folder or below it.")


def _order(file: Path | LinFile) -> tuple[str, str, str, int]:
    """Folder, root, module and number, so that 10 comes after 2."""
    path = file if isinstance(file, Path) else Path(file.source)
    name = _NAME.fullmatch(path.name)
    root, number, module = name.groups("") if name else (path.name, "", "")
    return os.path.abspath(path.parent), root, module, int(number or 0)


def _whole_system(paths: list[Path]) -> list[Path]:
    """Without repeats, and without the single modules' files that go with a whole system's."""
    unique = list({os.path.abspath(path): path for path in paths}.values())
    whole = {_order(path)[:2] for path in unique if not _order(path)[2]}
    if parts := [path for path in unique if _order(path)[2] and _order(path)[:2] in whole]:
        warnings.warn(f"left out {len(parts)} files of single modules, such as {parts[0]}.", stacklevel=3)
    return [path for path in unique if path not in parts]


def _by_wind(files: list[LinFile]) -> list[AveragedPoint]:
    """Average one root's files. They are at several wind speeds if they came from several runs."""
    known = {file.wind_speed for file in files}
    if any(map(math.isnan, known)) or max(known) - min(known) < 0.1:
        return [average(files)]
    for file in files[1:]:
        check_same_model(files[0], file)
    groups = groupby(sorted(files, key=lambda file: file.wind_speed), key=lambda file: round(file.wind_speed, 1))
    points = [average(list(group)) for _, group in groups]
    warnings.warn(f"{files[0].source}: files of this name are at {len(points)} wind speeds, kept apart.", stacklevel=3)
    return points
