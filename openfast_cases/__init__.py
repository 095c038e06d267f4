"""The bundled decks, turbine files, models and studies, and the one reader and editor of decks."""

from pathlib import Path

NREL5MW = Path(__file__).with_name("nrel5mw") / "NREL-5MW.fst"

__all__ = ["NREL5MW"]
