"""The deck that the controllers are designed for, where that is not the one that is flown."""

from collections.abc import Iterable

from windloop.bridge import Case, WindloopError
from windloop.bridge.files import StrPath
from windloop.bridge.generator import generator_lag
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.tools.checks.modules import AERODYN

from .contestant import Contestant

FOLDER = "designed-for"
"""Holds its copy, in a wired case."""


def turbine_for(case: StrPath, turbine_file: StrPath | None, contestants: Iterable[Contestant] = ()) -> Turbine:
    """With the given ratings, or else with those that the controllers' files bring. All run under the same."""
    brought = [Turbine(case, path) for path in dict.fromkeys(c.turbine for c in contestants) if path]
    if turbine_file or not brought:
        return Turbine(case, turbine_file)
    if other := next((each for each in brought if each.ratings != brought[0].ratings), None):
        raise WindloopError(f"{brought[0].file} and {other.file} differ. Choose the ratings for all with --turbine.")
    return brought[0]


def flown_and_design(
    case: StrPath, turbine_file: StrPath | None, design_for: StrPath | None, contestants: Iterable[Contestant] = ()
) -> tuple[Turbine, Turbine | None]:
    """The design's ratings hold for both, since the controllers keep the flown turbine to those."""
    if design_for is None:
        return turbine_for(case, turbine_file, contestants), None
    design, own = turbine_for(design_for, turbine_file, contestants), Turbine(case, turbine_file)
    design.deck.check_files()
    for what, here, there in zip(("rotors", "blades"), _counts(own), _counts(design), strict=True):
        if here != there:
            raise WindloopError(
                f"{design.deck.path} has {there} {what}, and {own.deck.path} has {here}. "
                "Give --design-for a deck with as many."
            )
    lags = [generator_lag(Case(turbine=turbine.file)) for turbine in (own, design)]
    if lags[0] and lags[0] != lags[1]:
        raise WindloopError(
            f"{own.file}: generator_lag is {lags[0]:g} s, and the run would have the design's {lags[1]:g} s. "
            "Give both turbines the same."
        )
    return Turbine(case, design.file), design


def design_note(design: Turbine | None) -> list[str]:
    """For a report's method."""
    return [f"The controllers are designed for another deck than is flown: {design.deck.path.name}."] if design else []


def _counts(turbine: Turbine) -> tuple[int, int]:
    return len(turbine.deck.rotors), turbine.deck.elastodyn.integer("NumBl")


def air_density(deck: Deck) -> float:
    """In kg/m³, as OpenFAST sends it to a controller."""
    if deck.fst.integer("CompAero") == AERODYN:
        return deck.aerodyn.number("AirDens", 0) or deck.fst.within("AirDens", 1e-30, 1e4)
    return deck.fst.within("AirDens", 1e-30, 1e4)
