"""Switching on InflowWind's lidar."""

import math
from collections.abc import Iterator

import numpy as np

from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.fast_farm import Farm
from windloop.tools.checks.findings import Check, error

_SINGLE_POINT, _BEAMS = 1, 5  # InflowWind allows no more beams
# In rotor radii. A TurbSim field reaches only half its width beyond the run's end, which limits the range.
_RANGE, _RING = 0.95, 0.68
_INTERVAL = 0.25  # s; InflowWind tests the time for equality with its multiples, so it must be exact in binary


def lidar_faults(deck: Deck, farm: Farm | None, *, sets_wind: bool) -> Iterator[Check]:
    """A run that ``sets_wind`` switches InflowWind on."""
    if farm:
        yield Check("error", f"{farm.path}: FAST.Farm gives a turbine no wind for a lidar to see. Do without one.")
    elif len(deck.rotors) > 1:
        yield error(deck.fst, "NRotors", "OpenFAST gives every rotor the readings of rotor 1's lidar", "Do without one")
    elif not sets_wind and deck.fst.integer("CompInflow") != 1:
        yield error(deck.fst, "CompInflow", "InflowWind and its lidar are off", "Set it to 1, or do without lidar")
    elif "SensorType" not in (inflow := deck.inflow):
        yield Check("error", f"{inflow.path}: there is no lidar section. InflowWind has had one since OpenFAST v3.5.")


def switch_on_lidar(deck: Deck) -> None:
    """Five point measurements on a ring in front of the rotor. A deck's own lidar is left as it is."""
    inflow, radius = deck.inflow, deck.elastodyn.number("TipRad")
    if inflow.integer("SensorType"):
        return
    ring = _RING * radius * np.exp(2j * np.pi * np.arange(_BEAMS) / _BEAMS)
    inflow.set("SensorType", _SINGLE_POINT)
    inflow.set("NumBeam", _BEAMS)
    # InflowWind's points are in the ground's axes, and do not turn with the nacelle.
    heading = sum(deck.elastodyn.number(key) for key in ("NacYaw", "PtfmYaw") if key in deck.elastodyn)
    level = (-_RANGE * radius + 1j * ring.imag) * np.exp(1j * math.radians(heading))
    inflow.set("FocalDistanceX", level.real.round(2))
    inflow.set("FocalDistanceY", level.imag.round(2))
    inflow.set("FocalDistanceZ", ring.real.round(2))
    inflow.set("RotorApexOffsetPos", [0, 0, 0])
    dt = deck.fst.number("DT")
    inflow.set("MeasurementInterval", _INTERVAL if abs(math.remainder(_INTERVAL, dt)) < 1e-12 else dt)
