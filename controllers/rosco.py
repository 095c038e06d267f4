"""NREL's ROSCO: finding the real library, and writing its input file."""

import importlib.util
from pathlib import Path

from windloop.bridge import Discon, Measurement, WindloopError
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.rosco_input import INPUT_NAME, RoscoInput, own_input

from .turbine.ratings import is_nrel5mw

__all__ = ["Rosco"]

# rosco-tuned: the best of seven settings tried on the NREL 5-MW at 16 m/s. As shipped, ROSCO excites the tower.
TUNED_FACTORS = {"PC_GS_KP": 0.7, "PC_GS_KI": 0.3}
TUNED = {
    **{"IPC_ControlMode": 1, "IPC_KI": [5e-9, 0.0], "IPC_aziOffset": [0.25, 0.0]},
    **{"TD_Mode": 1, "FA_KI": 0.04, "FA_HPFCornerFreq": 0.3, "FA_IntSat": 0.09},
}


class Rosco(Discon):
    """ROSCO with the deck's own input file, to derive from. See ``Discon``."""

    def start(self, m: Measurement) -> None:
        self.library = getattr(self, "library", None) or rosco_library()
        if self.infile is None:
            if self.case.deck is None:
                raise WindloopError("ROSCO needs its input file. Give 'infile' under [settings].")
            self.infile = find_input(Deck(self.case.deck))


def rosco_library() -> Path:
    spec = importlib.util.find_spec("rosco")
    found = sorted(Path(spec.origin).parent.glob("lib/libdiscon.*")) if spec and spec.origin else []
    if not found:
        raise WindloopError(
            'ROSCO is not installed. In windloop\'s folder, run `pip install ".[rosco]"`, or `pip install rosco`.'
        )
    return found[0]


def find_input(deck: Deck) -> Path:
    """The deck's own input for ROSCO or, for an NREL 5-MW that has none, the one that ROSCO ships."""
    if path := own_input(deck):
        return path
    if path := shipped_input(deck):
        return path
    raise WindloopError(
        f"{deck.servodyn.where('DLL_InFile')}: the deck names no ROSCO input file. "
        "`windloop attach -c rosco` makes one, and wires a copy of the deck to it."
    )


def shipped_input(deck: Deck) -> Path | None:
    """Its gains are for a fixed base. They would make a floater pitch ever more."""
    path = rosco_library().parents[2] / "Examples" / "Test_Cases" / "NREL-5MW" / INPUT_NAME
    return path if is_nrel5mw(deck) and not deck.floats and path.is_file() else None


def tuned_input(deck: Deck) -> RoscoInput:
    """That of ``rosco-tuned``."""
    if deck.floats or not is_nrel5mw(deck):
        raise WindloopError(
            f"{deck.path}: rosco-tuned has gains for the NREL 5-MW on a fixed base, and this is another turbine. "
            "Use -c rosco, or find this one's with `windloop tune -c rosco`."
        )
    file = RoscoInput(find_input(deck))
    file.upgrade()
    for key, factor in TUNED_FACTORS.items():
        file.set(key, [factor * gain for gain in file.numbers(key)])
    file.update(TUNED)
    return file
