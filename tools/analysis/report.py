"""The page of ``margins``, with each loop's Bode, Nyquist and sensitivity plots. Its text is in ``report.html``."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.interpolate import CubicSpline

from windloop.bridge.files import to_json, write_atomic
from windloop.tools.report.markup import write_page
from windloop.tools.report.style import tidy

from .result import Margins, loop_table, mode_table, worst_table

_SHOWN_HZ = 0.005, 5.0


def write_report(folder: Path, found: Sequence[Margins], **about: str) -> None:
    write_atomic(folder / "margins.json", to_json([each.as_dict() for each in found]))
    drawn = [each for each in found if np.isfinite(each.sensitivity).all()]
    actuators = dict.fromkeys(name for each in reversed(drawn) for name in each.actuators)
    write_page(
        folder / "report.html",
        Path(__file__).with_name("report.html"),
        found=found,
        plots={name: loop_plots(drawn, name) for name in actuators},
        **dict(worst_table=worst_table, loop_table=loop_table, mode_table=mode_table),
        **about,
    )


def loop_plots(found: Sequence[Margins], actuator: str) -> Figure:
    """With a line for each wind at which this loop is closed."""
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    axes = figure.subplot_mosaic([["gain", "nyquist"], ["phase", "nyquist"], ["sensitivity", "nyquist"]])
    gain, nyquist, phase, sensitivity = tidy(list(axes.values()))
    disks = []
    for each, colour in zip(found, colormaps["viridis"](np.linspace(0, 0.85, len(found))), strict=True):
        if actuator in each.actuators:
            i, hz = each.actuators.index(actuator), each.frequency / math.tau
            shown = (hz >= _SHOWN_HZ[0]) & (hz <= _SHOWN_HZ[1])
            curve = CubicSpline(hz[shown], each.sensitivity[shown, i, i])  # where S is small, L needs more points
            hz = np.linspace(curve.x[:-1], curve.x[1:], 4, endpoint=False).T.ravel()
            s = curve(hz)
            loop, style = 1 / s - 1, dict(color=colour, linewidth=1.2)
            lag = np.degrees(np.angle(-loop)) - 180
            gain.loglog(hz, abs(loop), label=f"{each.wind_speed:g} m/s{'' if each.stable else ', unstable'}", **style)
            phase.semilogx(hz, np.where(abs(np.diff(lag, prepend=lag[0])) > 180, np.nan, lag), **style)
            sensitivity.semilogx(hz, abs(s), **style)
            nyquist.plot(loop.real, loop.imag, **style)
            disks.append(each.loops[actuator].disk_margin)
    if 0 < (disk := min(disks)) < 2:
        factor = (2 + disk) / (2 - disk)
        centre, radius = -(factor + 1 / factor) / 2, (factor - 1 / factor) / 2
        nyquist.add_patch(Circle((centre, 0), radius, color="#d55e00", alpha=0.15, label=f"Disk, α = {disk:.2f}"))
    nyquist.add_patch(Circle((0, 0), 1, fill=False, color="grey", linestyle=":"))
    nyquist.plot(-1, 0, "k+", markersize=10)
    nyquist.set(xlim=(-3, 2), ylim=(-3, 3), aspect="equal", xlabel="Re L", ylabel="Im L")
    for ax, level in (gain, 1), (phase, -180), (sensitivity, 1):
        ax.axhline(level, color="grey", linestyle=":")
        ax.set_xlim(_SHOWN_HZ)
    gain.set(ylabel="|L|", ylim=(1e-3, 1e2))
    phase.set(ylabel="Phase of L, deg", ylim=(-360, 0), yticks=range(-360, 1, 90))
    sensitivity.set(ylabel="|S|", xlabel="Frequency, Hz", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    return figure
