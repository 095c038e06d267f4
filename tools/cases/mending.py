"""Lines that OpenFAST v5.0.0 requires of offshore decks, and that decks written for its previews lack."""

from collections.abc import Iterator
from contextlib import suppress

from windloop.bridge import WindloopError
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile

# By switch and file: each key, the key that it follows, and the value that does what OpenFAST did without it.
_LATE_LINES = {
    ("CompSeaSt", "SeaStFile"): [("WvCrntMod", "WaveStMod", 0)],
    ("CompHydro", "HydroFile"): [("NAddDOF", "PtfmCOByt", 0), ("HstMod", "AMMod", 1)],
}


def mended(deck: Deck) -> Iterator[InputFile]:
    """Each file that lacks such lines, with them added in memory."""
    if "ModCoupling" not in deck.fst:  # an older version's deck
        return
    for (switch, name), lines in _LATE_LINES.items():
        with suppress(WindloopError):  # any other fault is OpenFAST's to name
            if deck.fst.integer(switch) == 1:
                file = InputFile(deck.fst.file(name))
                missing = [(file.row(after), key, value) for key, after, value in lines if key not in file]
                bodies = file.integer("NBody", 1)
                for row, key, value in sorted(missing, reverse=True):
                    values = ", ".join([str(value)] * (bodies if key == "NAddDOF" else 1))
                    ending = "\r\n" if file.lines[row].endswith("\r\n") else "\n"
                    file.lines.insert(row + 1, f"{values:>14}   {key:<14} - Added by windloop{ending}")
                if missing:
                    yield file
