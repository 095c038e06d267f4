"""Editing a wired deck for one run, and taking the run's figures from its output."""

import math

import numpy as np

from windloop.controllers.models.arrays import RPM
from windloop.controllers.models.turbine import OperatingPoint
from windloop.openfast_cases.deck import Deck
from windloop.tools.loads import metrics
from windloop.tools.loads.output import Output

_NEVER = 9999.0  # stock decks write 9999.9 s for "never", which a long run reaches


def prepare(deck: Deck, seconds: float, start: OperatingPoint | None) -> int | None:
    """Returns what ``figures`` needs to know of the edits."""
    set_duration(deck, seconds)
    if start:
        set_start(deck, start)
    return _set_outputs(deck)


def figures(output: Output, prepared: int | None, rate_limit_deg: float) -> dict[str, float]:
    return metrics.run_metrics(output, prepared, rate_limit_deg)


def set_duration(deck: Deck, seconds: float) -> None:
    deck.fst.set("TMax", seconds)
    deck.fst.set("SttsTime", 5)
    if seconds > _NEVER:
        for key in ("TPitManS(1)", "TPitManS(2)", "TPitManS(3)", "TimGenOf", "THSSBrDp", "TYawManS"):
            if key in deck.servodyn and deck.servodyn.number(key) >= _NEVER:
                deck.servodyn.set(key, 2 * seconds)


def set_start(deck: Deck, point: OperatingPoint) -> None:
    deck.elastodyn.set("RotSpeed", round(point.rotor_speed / RPM, 4))
    for k in (1, 2, 3):
        deck.elastodyn.set(f"BlPitch({k})", round(math.degrees(point.pitch), 4))


def _set_outputs(deck: Deck) -> int | None:
    """Add what the metrics read. Returns the number of the tower gauge at 72 %, if there was room for it."""
    fst, elastodyn = deck.fst, deck.elastodyn
    fst.set("Linearize", False)
    fst.set("TStart", 0)
    if fst.integer("OutFileFmt") not in (2, 3):
        fst.set("OutFileFmt", 3)
    blades = range(1, elastodyn.integer("NumBl") + 1)
    elastodyn.add_outputs([*metrics.ELASTODYN_CHANNELS, *(f"{c}{k}" for c in metrics.BLADE_CHANNELS for k in blades)])
    deck.servodyn.add_outputs(["GenPwr", "GenTq"])
    deck.inflow.add_outputs(["Wind1VelX"])

    node = int(np.floor(metrics.GAUGE_HEIGHT * elastodyn.integer("TwrNodes"))) + 1
    count = elastodyn.integer("NTwGages")
    nodes = elastodyn.numbers("TwrGagNd")[:count] if count else []
    if node not in nodes:
        if count >= 9:
            return None
        nodes.append(node)
        elastodyn.set("NTwGages", len(nodes))
        elastodyn.set("TwrGagNd", nodes)
    elastodyn.add_outputs([f"TwHt{nodes.index(node) + 1}MLyt"])
    return nodes.index(node) + 1
