"""Switching on InflowWind's lidar."""

import math

import numpy as np

from windloop.bridge import WindloopError
from windloop.openfast_cases.deck import Deck

_SINGLE_POINT, _BEAMS = 1, 5  # InflowWind allows no more beams
# In rotor radii. A TurbSim field reaches only half its width beyond the run's end, which limits the range.
_RANGE, _RING = 0.95, 0.68
_INTERVAL = 0.25  # s; InflowWind tests the time for equality with its multiples, so it must be exact in binary


def check_lidar(deck: Deck, *, inflow_on: bool = True) -> None:
    if not inflow_on:
        raise WindloopError(
            f"{deck.fst.where('CompInflow')}: the lidar is InflowWind's. Set CompInflow to 1, or do without lidar."
        )
    if "SensorType" not in deck.inflow:
        raise WindloopError(
            f"{deck.inflow.path}: there is no lidar section. InflowWind has had one since OpenFAST v3.5."
        )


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
