"""The Campbell diagram: modes followed across operating points by their shapes."""

import io
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import RPM
from windloop.controllers.systems.modes import Mode, modes
from windloop.controllers.systems.schedule import Schedule

from .averaging import AveragedPoint
from .reading import like_models

_LEAST_LIKENESS = 0.3


class _ShownFigure(Figure):
    """Jupyter shows a plain ``Figure`` only after pyplot has drawn one."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def campbell(schedule: Schedule | Sequence[AveragedPoint]) -> pd.DataFrame:
    """The data of a Campbell diagram, with one row for each mode at each operating point.

    The columns are ``name``, ``wind_speed`` in m/s, ``rotor_speed`` in rad/s, ``frequency_hz`` and ``damping_ratio``.
    Modes are tracked by their shapes, so they keep their names where frequencies cross. Points from ``read_lin`` may
    share a wind speed, as in a sweep of rotor speed in still air.

    Examples:
        >>> from windloop.openfast_cases import NREL5MW
        >>> table = campbell(Schedule.load(NREL5MW.with_name("model.npz")))
        >>> print(table.groupby("name")["frequency_hz"].mean()["drivetrain"].round(1))
        1.7
    """
    if isinstance(schedule, Schedule):
        winds, speeds, models = schedule.wind_speeds, schedule.rotor_speeds, schedule.models
    else:
        points = _in_order(schedule)
        winds, speeds, models = [p.wind_speed for p in points], [p.rotor_speed for p in points], like_models(points)
    tracks: list[list[tuple[int, Mode]]] = []
    for point, model in enumerate(models):
        found = modes(model)
        likeness = np.array([[_likeness(track[-1][1], mode) for mode in found] for track in tracks])
        pairs = zip(*linear_sum_assignment(likeness, maximize=True), strict=True) if likeness.size else []
        matched = {j: i for i, j in pairs if likeness[i, j] > _LEAST_LIKENESS}
        for j, mode in enumerate(found):
            if j not in matched:
                tracks.append([])
            tracks[matched.get(j, -1)].append((point, mode))
    rows, taken = [], set()
    for track in sorted(tracks, key=lambda track: np.mean([mode.frequency_hz for _, mode in track])):
        names = [mode.name for _, mode in track]
        name = max(names, key=names.count)
        while name in taken:
            name += "′"
        taken.add(name)
        rows += [(name, winds[i], speeds[i], m.frequency_hz, m.damping_ratio) for i, m in track]
    return pd.DataFrame(rows, columns=["name", "wind_speed", "rotor_speed", "frequency_hz", "damping_ratio"])


def _in_order(points: Sequence[AveragedPoint]) -> list[AveragedPoint]:
    if _distinct([point.wind_speed for point in points]):
        return sorted(points, key=lambda point: point.wind_speed)
    ordered = sorted(points, key=lambda point: point.rotor_speed)
    for a, b in pairwise(ordered):
        if not _distinct([a.rotor_speed, b.rotor_speed]):
            raise WindloopError(
                f"{a.sources[0]} and {b.sources[0]} are both at {a.rotor_speed / RPM:.2f} rpm. "
                "A diagram needs one operating point for each wind speed, or one for each rotor speed."
            )
    return ordered


def _distinct(values: ArrayLike) -> bool:
    return bool(np.isfinite(values).all() and (np.diff(np.sort(values)) > 1e-6).all())


def _likeness(a: Mode, b: Mode) -> float:
    """The modal assurance criterion, with nearness in frequency to break ties."""
    return float(abs(np.vdot(a.shape, b.shape)) ** 2 - 0.2 * abs(math.log(a.frequency_hz / b.frequency_hz)))


def plot_campbell(
    table: pd.DataFrame,
    against: Literal["wind_speed", "rotor_speed"] | None = None,
    harmonics: Sequence[int] = (1, 3, 6, 9),
    most: int = 16,
) -> Figure:
    """Plot the frequency in Hz and the damping of the lowest ``most`` modes, with a line at nP for each harmonic n.

    By default they are drawn against wind speed, or against rotor speed if the points share a wind speed.

    Examples:
        >>> from windloop.openfast_cases import NREL5MW
        >>> table = campbell(Schedule.load(NREL5MW.with_name("model.npz")))
        >>> plot_campbell(table).savefig("campbell.png")
    """
    points = table.drop_duplicates(["wind_speed", "rotor_speed"])
    winds = points["wind_speed"].to_numpy(float)
    against = against or ("wind_speed" if _distinct(winds) and winds.any() else "rotor_speed")
    figure = _ShownFigure(figsize=(11, 5), layout="constrained")
    frequency, damping = figure.subplots(1, 2, sharex=True)
    scale, label = (1 / RPM, "Rotor speed, rpm") if against == "rotor_speed" else (1.0, "Wind speed, m/s")
    for i, (name, mode) in enumerate(list(table.groupby("name", sort=False))[:most]):
        style = {"color": colormaps["tab20"](i % 20), "marker": "o", "markersize": 3}
        frequency.plot(scale * mode[against], mode["frequency_hz"], label=str(name)[:40], **style)
        damping.plot(scale * mode[against], 100 * mode["damping_ratio"], **style)
    points = points.sort_values(against)
    for n in harmonics if len(points) else ():
        x, y = scale * points[against].to_numpy(), n * points["rotor_speed"].to_numpy() / math.tau
        frequency.plot(x, y, "k--", linewidth=0.8)
        frequency.annotate(f" {n}P", (x[-1], y[-1]), va="center", size="small")
    frequency.set(xlabel=label, ylabel="Undamped natural frequency, Hz", ylim=(0, None))
    damping.set(xlabel=label, ylabel="Damping, % of critical")
    damping.set_yscale("symlog", linthresh=1)
    damping.set_ylim(min(0, 120 * np.min(table["damping_ratio"].to_numpy(), initial=0)), 100)
    damping.yaxis.set_major_formatter("{x:g}")
    for ax in frequency, damping:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25)
    figure.legend(loc="outside right center", frameon=False, reverse=True, fontsize="small")
    return figure
