"""Data only: decks, turbine files, averaged models and studies."""

from pathlib import Path

NREL5MW = Path(__file__).with_name("nrel5mw") / "NREL-5MW.fst"

__all__ = ["NREL5MW"]
