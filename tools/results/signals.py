"""The time series that figures are taken from, each with the output channels that it needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from windloop.controllers.models.arrays import Array
from windloop.tools.loads.output import Output
from windloop.tools.loads.units import factor


@dataclass(frozen=True)
class Run:
    """What a figure is computed from. ``output`` is one rotor's or the whole turbine's, with x along the wind."""

    output: Output
    rate_limit_deg: float
    gauge: int | None
    """The number of the tower gauge at 72 % of the height."""
    on_a_stub: bool
    """Whether the tower is in SubDyn, so that ElastoDyn's channels along it mean nothing."""
    support: Mapping[str, list[Array]]
    """Offshore, the series of the platform, mooring and pile."""

    def channels(self, *names: str, unit: str = "") -> list[Array]:
        """Those that the output has, converted to ``unit`` if one is given."""
        output = self.output
        return [output[name] * (factor(output.unit(name), unit) or 1.0) for name in names if name in output]


@dataclass(frozen=True)
class Channel:
    """An OpenFAST channel. ``file`` is the key that names its module's file. ``{blade}`` stands for every blade."""

    name: str
    file: str = "EDFile"
    unit: str = ""

    @property
    def needs(self) -> tuple["Channel", ...]:
        return (self,)

    def read(self, run: Run) -> list[Array]:
        return run.channels(*self.names(3), unit=self.unit)

    def names(self, blades: int) -> list[str]:
        return list(dict.fromkeys(self.name.replace("{blade}", str(k + 1)) for k in range(blades)))


@dataclass(frozen=True)
class Derived:
    """Series that a function computes from the channels that it ``needs``."""

    read: Callable[[Run], list[Array]]
    needs: tuple[Channel, ...] = ()


@dataclass(frozen=True)
class OfSupport:
    """A series of ``loads.offshore.Support``, which asks for its own channels."""

    name: str
    needs: tuple[Channel, ...] = ()

    def read(self, run: Run) -> list[Array]:
        return run.support[self.name]


Signal = Channel | Derived | OfSupport


def _flap_moments(run: Run) -> list[Array]:
    return Channel("B{blade}RootMyr", unit="kN-m").read(run) or _ELASTODYN_FLAP.read(run)


def _gauge_moment(run: Run) -> list[Array]:
    return [] if run.on_a_stub else run.channels(f"TwHt{run.gauge}MLyt", unit="kN-m")


def _side_deflection(run: Run) -> list[Array]:
    return [] if run.on_a_stub else run.channels("TTDspSS")


def _base_torsion(run: Run) -> list[Array]:
    return [1e-3 * moment for moment in run.channels("ReactMZss")]


_ELASTODYN_FLAP = Channel("RootMyb{blade}", unit="kN-m")
FLAP = Derived(_flap_moments, (_ELASTODYN_FLAP, Channel("RootMyr", "BDBldFile(1)")))
TOWER_FA, TOWER_SS = Channel("TwrBsMyt", unit="kN-m"), Channel("TwrBsMxt", unit="kN-m")
TOWER_72 = Derived(_gauge_moment)  # the gauge is placed, and listed, when the deck is prepared
TOWER_TOP_SS = Derived(_side_deflection, (Channel("TTDspSS"),))
BASE_TORSION = Derived(_base_torsion)
SHAFT, SPEED, PITCH = Channel("RotTorq", unit="kN-m"), Channel("RotSpeed"), Channel("BldPitch1")
POWER = Channel("GenPwr", "ServoFile")
TILT, SURGE, NACELLE, FAIRLEADS, MUDLINE = map(OfSupport, ("Tilt", "Surge", "NacelleAcc", "Fairleads", "MudMy"))
