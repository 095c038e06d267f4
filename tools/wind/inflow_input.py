"""Pointing InflowWind at a wind file."""

import os
import re
import shutil
from pathlib import Path

from windloop.bridge.files import atomic
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck

from .files import TURBSIM, UNIFORM
from .uniform import references

_LONGEST_NAME = 256  # bytes; InflowWind keeps no more of a word


def set_wind(deck: Deck, file: Path) -> None:
    inflow = deck.inflow
    deck.fst.set("CompInflow", 1)
    # Relative, so that a study's folder can be moved as a whole.
    name = Path(os.path.relpath(file.resolve(), inflow.path.parent.resolve()))
    if re.search(r"""[!#%"']""", str(name)) or len(os.fsencode(name)) > _LONGEST_NAME:
        # InflowWind would cut this name short, at what it takes for a comment or a closing quote.
        name = Path("windloop-wind.bts" if file.suffix.lower() == ".bts" else "windloop-wind.wnd")
        with atomic(inflow.path.parent / name) as scratch:
            shutil.copyfile(file, scratch)
    if file.suffix.lower() == ".bts":
        inflow.set("WindType", TURBSIM)
        inflow.set("FileName_BTS", name)
    else:
        height, length = references(file, Turbine(deck.path))
        inflow.set("WindType", UNIFORM)
        inflow.set("Filename_Uni", name)
        inflow.set("RefHt_Uni", height)
        inflow.set("RefLength", length)
