"""The figures of what an offshore turbine stands on: a platform and its mooring, or a pile."""

import math
from dataclasses import dataclass

import numpy as np

from windloop.controllers.models.arrays import Array

from .metrics import Metric
from .output import Output
from .rainflow import rainflow

_PLATFORM = (
    Metric("tilt_mean_deg", "Mean tilt", "deg"),
    Metric("tilt_std_deg", "Tilt σ", "deg"),
    Metric("max_tilt_deg", "Top tilt", "deg", pooling="max"),
    Metric("surge_mean_m", "Mean surge", "m"),
    Metric("surge_std_m", "Surge σ", "m"),
    Metric("max_surge_m", "Top surge", "m", pooling="max"),
)
_NACELLE = (
    Metric("nacelle_acc_std_m_s2", "Nacelle acceleration σ", "m/s²"),
    Metric("max_nacelle_acc_m_s2", "Top nacelle acceleration", "m/s²", pooling="max"),
)
_FAIRLEAD = (
    Metric("fairlead_del_kn", "Fairlead", "kN", m=3),
    Metric("max_fairlead_kn", "Peak fairlead", "kN", pooling="max"),
)
_MUDLINE = (
    Metric("mudline_del_knm", "Mudline", "kN·m", m=4),
    Metric("max_mudline_knm", "Peak mudline", "kN·m", pooling="max"),
)
OFFSHORE = {metric.key: metric for metric in (*_PLATFORM, *_NACELLE, *_FAIRLEAD, *_MUDLINE)}
_MOTIONS, _ACCELERATION = ("PtfmRoll", "PtfmPitch", "PtfmSurge", "PtfmSway"), "NcIMUTAxs"
_SENSED = "PtfmRVxi", "PtfmRVyi", "PtfmTAxi", "PtfmTAyi"  # the rest of what an MPC measures
_REACTIONS = "ReactMXss", "ReactMYss"


@dataclass(frozen=True)
class Support:
    """What there is to measure. ``fairleads`` are MoorDyn's channels, and ``piled`` says that SubDyn meets the bed."""

    floats: bool = False
    fairleads: tuple[str, ...] = ()
    piled: bool = False

    @property
    def keys(self) -> list[str]:
        metrics = *_PLATFORM * self.floats, *_NACELLE, *_FAIRLEAD * bool(self.fairleads), *_MUDLINE * self.piled
        return [metric.key for metric in metrics]

    @property
    def channels(self) -> dict[str, tuple[str, ...]]:
        """By the key that names their module's file."""
        motions = (*(_MOTIONS + _SENSED) * self.floats, _ACCELERATION)
        return {"EDFile": motions, "MooringFile": self.fairleads, "SubFile": _REACTIONS * self.piled}

    def series(self, output: Output, direction_deg: float = 0.0, platform_yaw_deg: float = 0.0) -> dict[str, Array]:
        """Under their names among the extremes. Fore-aft is ``direction_deg`` from the tower's x axis toward its y."""

        def turned(x: str, y: str, angle_deg: float) -> Array:
            return (output[x] + 1j * output[y]) * np.exp(-1j * math.radians(angle_deg))

        has_imu = _ACCELERATION in output  # the built-in simulator has only the tower top's
        nacelle = output[_ACCELERATION] if has_imu else turned("YawBrTAxp", "YawBrTAyp", direction_deg).real
        found, from_ground = {"NacelleAcc": nacelle}, direction_deg + platform_yaw_deg
        if self.floats:
            found["Tilt"] = turned("PtfmRoll", "PtfmPitch", direction_deg).imag
            found["Surge"] = turned("PtfmSurge", "PtfmSway", from_ground).real
        if self.fairleads:
            found["FairTen"] = 1e-3 * np.max([output[name] for name in self.fairleads], axis=0)
        if self.piled:  # the load on the seabed, which has the sign of the tower's, is against the reaction
            moment = -1e-3 * turned(*_REACTIONS, from_ground)
            found |= {"MudMxy": abs(moment), "MudMy": moment.imag, "MudMx": moment.real}
        return found

    def figures(self, output: Output, direction_deg: float = 0.0, platform_yaw_deg: float = 0.0) -> dict[str, float]:
        """A top value is the largest either way. The fairlead's DEL is that of the line that takes most damage."""
        series = self.series(output, direction_deg, platform_yaw_deg)

        def load(metric: Metric, values: Array) -> float:
            return rainflow(values).equivalent_load(metric.m or 0, output.duration)

        values = []
        for motion in (series[name] for name in ("Tilt", "Surge") if self.floats):
            values += [motion.mean(), motion.std(), abs(motion).max()]
        values += [series["NacelleAcc"].std(), abs(series["NacelleAcc"]).max()]
        if self.fairleads:
            values += [1e-3 * max(load(_FAIRLEAD[0], output[name]) for name in self.fairleads), series["FairTen"].max()]
        if self.piled:
            values += [load(_MUDLINE[0], series["MudMy"]), abs(series["MudMy"]).max()]
        return dict(zip(self.keys, map(float, values), strict=True))
