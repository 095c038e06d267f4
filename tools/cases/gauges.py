"""Placing a study's gauges along the blades and up the tower."""

import math
from collections.abc import Mapping, Sequence

from windloop.bridge import WindloopError
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools.checks.modules import BEAMDYN
from windloop.tools.loads.gauges import Gauge, Part
from windloop.tools.loads.tower_base import has_stub

from .clearance import MOST_GAUGES
from .outputs import Channel, Edits

# ElastoDyn's keys for the number of elements, the number of gauges, their nodes, and the two ends.
_KEYS = {
    "blade": ("BldNodes", "NBlGages", "BldGagNd", "HubRad", "TipRad"),
    "tower": ("TwrNodes", "NTwGages", "TwrGagNd", "TowerBsHt", "TowerHt"),
}


def place_gauges(deck: Deck, shares: Mapping[Part, Sequence[float]], *, builtin: bool) -> tuple[list[Gauge], Edits]:
    """At the nodes nearest these shares of each part's length. The deck's own gauges keep their numbers."""
    gauges, values = list[Gauge](), dict[str, object]()
    for part in (part for part in shares if shares[part]):
        _check(deck, part, builtin)
        _, count_key, nodes_key, *_ = _KEYS[part]
        elements, nodes, length = _layout(deck.elastodyn, part)
        wanted = sorted({min(math.floor(share * elements) + 1, elements) for share in shares[part]})
        added = [node for node in wanted if node not in nodes]
        if len(nodes := nodes + added) > MOST_GAUGES:
            raise WindloopError(
                f"{deck.elastodyn.where(count_key)}: with {part}_gauges there would be {len(nodes)} gauges, and "
                f"ElastoDyn takes {MOST_GAUGES}. Ask for fewer, or lower {count_key}."
            )
        values |= {count_key: len(nodes), nodes_key: nodes}
        # A node is in its element's middle.
        gauges += [Gauge(part, nodes.index(node) + 1, round((node - 0.5) / elements * length, 2)) for node in wanted]
    return gauges, {"EDFile": values} if values else {}


def gauge_channels(deck: Deck, gauges: Sequence[Gauge]) -> list[Channel]:
    blades = range(1, deck.elastodyn.integer("NumBl") + 1)
    names = (gauge.channel(axis).format(blade=k) for gauge in gauges for axis in "yx" for k in blades)
    return [Channel(name, "EDFile", name) for name in dict.fromkeys(names)]


def _layout(elastodyn: InputFile, part: Part) -> tuple[int, list[int], float]:
    """The number of elements, the nodes that have gauges, and the length."""
    elements, count, nodes, start, end = _KEYS[part]
    own = elastodyn.numbers(nodes)[: elastodyn.integer(count)] if elastodyn.integer(count) else []
    return elastodyn.integer(elements), list(map(int, own)), elastodyn.number(end) - elastodyn.number(start)


def _check(deck: Deck, part: Part, builtin: bool) -> None:
    if part == "blade" and builtin:
        raise WindloopError("the built-in simulator has no gauges along a blade. Use OpenFAST, or drop blade_gauges.")
    if part == "blade" and deck.fst.integer("CompElast") == BEAMDYN:
        raise WindloopError(
            f"{deck.fst.where('CompElast')}: blade_gauges are ElastoDyn's, and these blades are BeamDyn's. "
            "List BeamDyn's own under channels, as in B1N1Myl:10."
        )
    if part == "tower" and has_stub(deck):
        raise WindloopError(
            f"{deck.elastodyn.where('TowerBsHt')}: tower_gauges are ElastoDyn's, and this tower is SubDyn's. "
            "List SubDyn's own under channels, as in M1N1MKye:4."
        )
    if any(_layout(rotor.elastodyn, part) != _layout(deck.elastodyn, part) for rotor in deck.rotors):
        raise WindloopError(
            f"{deck.path}: {part}_gauges need the same {', '.join(_KEYS[part])} in every rotor. Make them agree."
        )
