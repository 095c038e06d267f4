"""The motions and loads of what an offshore turbine stands on: a platform and its mooring, or a pile."""

import math
from dataclasses import dataclass

import numpy as np

from windloop.controllers.systems.arrays import Array

from .output import Output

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
    def channels(self) -> dict[str, tuple[str, ...]]:
        """By the key that names their module's file."""
        motions = (*_MOTIONS, *_SENSED, _ACCELERATION) if self.floats else (_ACCELERATION,)
        return {"EDFile": motions, "MooringFile": self.fairleads, "SubFile": _REACTIONS if self.piled else ()}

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
