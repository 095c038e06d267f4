"""The motions and loads of what an offshore turbine stands on: a platform and its mooring, or a pile."""

from dataclasses import dataclass

import numpy as np

from windloop.controllers.systems.arrays import Array

from .output import Output
from .tower_axes import turned

_MOTIONS, _ACCELERATION = ("PtfmRoll", "PtfmPitch", "PtfmSurge", "PtfmSway"), "NcIMUTAxs"
_SENSED = "PtfmRVxi", "PtfmRVyi", "PtfmTAxi", "PtfmTAyi"  # the rest of what an MPC measures
_REACTIONS = "ReactMXss", "ReactMYss"


@dataclass(frozen=True)
class Support:
    """A support structure. ``fairleads`` are MoorDyn's channels, and ``piled`` says that SubDyn meets the seabed."""

    floats: bool = False
    fairleads: tuple[str, ...] = ()
    piled: bool = False

    @property
    def channels(self) -> dict[str, tuple[str, ...]]:
        """The channels that a run must write, by the key that names their module's file."""
        motions = (*_MOTIONS, *_SENSED, _ACCELERATION) if self.floats else (_ACCELERATION,)
        return {"EDFile": motions, "MooringFile": self.fairleads, "SubFile": _REACTIONS if self.piled else ()}

    def series(self, output: Output, direction_deg: float = 0.0, platform_yaw_deg: float = 0.0) -> dict[str, Array]:
        """The series, named as in ``QUANTITIES``. Fore-aft is ``direction_deg`` from the tower's x toward its y."""
        has_imu = _ACCELERATION in output  # the built-in simulator has only the tower top's
        nacelle = output[_ACCELERATION] if has_imu else turned(output, "YawBrTAxp", "YawBrTAyp", direction_deg).real
        found, from_ground = {"NacelleAcc": nacelle}, direction_deg + platform_yaw_deg
        if self.floats:
            found["Tilt"] = turned(output, "PtfmRoll", "PtfmPitch", direction_deg).imag
            found["Surge"] = turned(output, "PtfmSurge", "PtfmSway", from_ground).real
        if self.fairleads:
            found["FairTen"] = 1e-3 * np.max([output[name] for name in self.fairleads], axis=0)
        if self.piled:  # the load on the seabed, which has the sign of the tower's, is against the reaction
            moment = -1e-3 * turned(output, *_REACTIONS, from_ground)
            found |= {"MudMxy": abs(moment), "MudMy": moment.imag, "MudMx": moment.real}
        return found
