"""How a deck's tower clearance is measured: by AeroDyn at the blade's tip, or else from ElastoDyn's straight blade."""

import math

import numpy as np

from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools.checks.modules import AERODYN
from windloop.tools.loads.extremes import Passage
from windloop.tools.wind.reach import tip_path

MOST_GAUGES = 9  # of one kind, in any module


def passage(turbine: Turbine) -> Passage | None:
    """None without the tower's diameter where the tips pass it, which a deck gives only if AeroDyn uses it."""
    deck = turbine.deck
    if deck.fst.integer("CompAero") != AERODYN or not (_feels_tower(deck) or deck.aerodyn.flag("TwrAero")):
        return None
    tips = tip_path(turbine)
    x, y, z = tips[np.argmin(tips[:, 2])] - [*deck.axis, 0]
    heights, diameters = deck.aerodyn.columns("NumTwrNds", "TwrElev", "TwrDiam")
    if not heights.min() <= z <= heights.max():
        return None
    radius = float(np.interp(z, heights, diameters)) / 2
    away = math.copysign(1, deck.elastodyn.number("OverHang"))  # a bend downwind takes a downwind rotor's tip away
    bend, sweep = (away * float(column[-1]) for column in _blade(deck).columns("NumBlNds", "BlCrvAC", "BlSwpAC"))
    nodes, tip = _gauges(deck)
    gauge = nodes.index(tip) + 1 if tip in nodes else None
    return Passage(round(radius, 3), round(math.hypot(x, y) + bend - radius, 3), bend, sweep, gauge)


def add_tip_gauge(deck: Deck) -> None:
    """Have AeroDyn write each tip's distance from the tower, if it can."""
    if deck.fst.integer("CompAero") != AERODYN:
        return
    nodes, tip = _gauges(deck)
    if tip in nodes:
        deck.aerodyn.set("NBlOuts", len(nodes))
        deck.aerodyn.set("BlOutNd", nodes)
        blades = range(1, deck.elastodyn.integer("NumBl") + 1)
        deck.aerodyn.add_outputs([f"B{k}N{nodes.index(tip) + 1}Clrnc" for k in blades])


def _gauges(deck: Deck) -> tuple[list[int], int]:
    """The nodes that would give a clearance, with the tip if there is room for it; and the tip."""
    count, tip = deck.aerodyn.integer("NBlOuts"), _blade(deck).integer("NumBlNds")
    nodes = [round(node) for node in deck.aerodyn.numbers("BlOutNd")[:count]] if count > 0 else []
    if tip not in nodes and len(nodes) < MOST_GAUGES:
        nodes.append(tip)
    return nodes if _feels_tower(deck) else [], tip


def _feels_tower(deck: Deck) -> bool:
    return bool(deck.aerodyn.integer("TwrPotent") or deck.aerodyn.integer("TwrShadow"))


def _blade(deck: Deck) -> InputFile:
    return InputFile(deck.aerodyn.file("ADBlFile(1)"))
