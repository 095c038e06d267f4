"""The bundled decks, turbine files, models and studies, and the one reader and editor of decks."""

from pathlib import Path

NREL5MW = Path(__file__).with_name("nrel5mw") / "NREL-5MW.fst"
FOUR_ROTOR = Path(__file__).with_name("four_rotor") / "FourRotor.fst"
TWO_TURBINES = Path(__file__).with_name("farm") / "TwoTurbines.fstf"

__all__ = ["FOUR_ROTOR", "NREL5MW", "TWO_TURBINES"]
