"""Where a tower's base moment is found. With the tower in SubDyn, ElastoDyn's channels are those of a stub on top."""

from windloop.bridge import WindloopError
from windloop.openfast_cases.deck import Deck

from .output import Output
from .tower_axes import turned

REACTIONS = {"TwrBsMxt": "ReactMXss", "TwrBsMyt": "ReactMYss", "TwrBsMzt": "ReactMZss"}
_STILL = 1e-3  # m, above the round-off in a rigid tower's deflection


def has_stub(deck: Deck) -> bool:
    """Whether ElastoDyn holds less than half of the tower's height. On a monopile or a floater it holds nearly all."""
    return any(0 < own.elastodyn.number("TowerHt") < 2 * own.elastodyn.number("TowerBsHt") for own in deck.rotors)


def on_a_stub(output: Output) -> bool:
    """``has_stub`` for the deck beside an output. Without a deck: whether several rotors stand on a rigid tower."""
    if deck := _deck_beside(output):
        return has_stub(deck)
    return "R1TTDspFA" in output and "ReactMYss" in output and bool(abs(output["R1TTDspFA"]).max() < _STILL)


def at_the_ground(output: Output) -> Output:
    """Replace a stub's base moments by SubDyn's reaction. At sea that acts at the mudline, so they are dropped."""
    deck, output = _deck_beside(output), output.without(REACTIONS)
    if (deck and deck.fst.integer("CompHydro", 0)) or not all(name in output for name in REACTIONS.values()):
        return output
    bending = turned(output, "ReactMXss", "ReactMYss", deck.elastodyn.number("PtfmYaw") if deck else 0)
    moments = zip(REACTIONS, (bending.real, bending.imag, output["ReactMZss"]), strict=True)
    return output.with_channels({name: ("kN-m", -1e-3 * values) for name, values in moments})  # against the reaction


def _deck_beside(output: Output) -> Deck | None:
    try:
        has_stub(deck := Deck(output.path.with_suffix(".fst")))
    except WindloopError:  # it has been cleared away, or some of it has
        return None
    return deck
