"""NREL's ROSCO: finding the real library, and writing its input file."""

import importlib.util
from array import array
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from windloop.bridge import Command, Discon, Measurement, WindloopError
from windloop.bridge.controller import NOT_STARTED
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.rosco_input import INPUT_NAME, RoscoInput, own_input

from .systems.arrays import Array
from .turbine.ratings import is_nrel5mw

__all__ = ["Rosco"]

# rosco-tuned: the best of seven settings tried on the NREL 5-MW at 16 m/s. As shipped, ROSCO excites the tower.
TUNED_FACTORS = {"PC_GS_KP": 0.7, "PC_GS_KI": 0.3}
TUNED = {
    **{"IPC_ControlMode": 1, "IPC_KI": [5e-9, 0.0], "IPC_aziOffset": [0.25, 0.0]},
    **{"TD_Mode": 1, "FA_KI": 0.04, "FA_HPFCornerFreq": 0.3, "FA_IntSat": 0.09},
}


class Rosco(Discon):
    """ROSCO with the deck's own input file, to derive from. See ``Discon``.

    ROSCO's keys are settings too, as in ``-c "mine.py:Mine[TD_Mode=1]"``.

    A ``period`` is that of your ``step`` alone. ROSCO runs at every step of the simulator, and what your ``step`` added
    to its pitch, its torque or its measurement goes on being added until the next.
    """

    rosco_keys: dict[str, Any] | None = None
    """Those of ROSCO's keys that were given as settings."""

    _read_once = Discon._read_once | {"rosco_keys"}
    _paced: "_Paced | None" = None

    def start(self, m: Measurement) -> None:
        self.library = getattr(self, "library", None) or rosco_library()
        if self.infile is None:
            if self.case.deck is None:
                raise WindloopError("ROSCO needs its input file. Give 'infile' under [settings].")
            self.infile = find_input(Deck(self.case.deck))
        if self.rosco_keys:
            file = RoscoInput(self.infile)
            text = file.text
            file.update(self.rosco_keys)
            if file.text != text:
                raise WindloopError(f"{self.infile} lacks the values of 'rosco_keys'. Set them there, or attach again.")

    def step(self, m: Measurement) -> Command:
        if not (self.infile and hasattr(self, "library")):
            raise WindloopError(NOT_STARTED.format(type(self).__name__))
        command = super().step(m)
        if self._paced:
            self._paced.last = m, _levels(command, m)
        return command

    def _at_every_step(self, steps: int) -> Callable[[Measurement], Command] | None:
        self._paced = _Paced(self, steps) if steps > 1 else None
        return self._paced

    def _dt(self, m: Measurement) -> float:
        return m.dt if self._paced else super()._dt(m)


class _Paced:
    """Calls a subclass's ``step`` once in so many steps, and ROSCO in all of them."""

    def __init__(self, controller: Rosco, steps: int) -> None:
        self._controller, self._steps, self._left = controller, steps, 0
        self._added = self._wanted = self._shift = np.zeros(1)
        self._changed = np.zeros(0, int)
        self.last: tuple[Measurement, Array] | None = None
        """What ROSCO was given in its last call, and the pitch and torque that it answered."""

    def __call__(self, m: Measurement) -> Command:
        if not self._left:
            self.last, self._left = None, self._steps
            self._command = self._controller.step(m)
            if self.last:
                given, own = self.last
                self._wanted, self._shift = _levels(self._command, m) - own, np.subtract(given._swap, m._swap)
                self._changed = np.flatnonzero(np.nan_to_num(self._shift))
        elif self.last:
            swap = array("f", m._swap)
            np.frombuffer(swap, np.float32)[self._changed] += self._shift[self._changed]
            Rosco.step(self._controller, Measurement(swap, m.time, m.dt, m._frames))
        self._left -= 1
        if not self.last:  # the subclass did without ROSCO in this period
            return self._command
        self._added = self._added + (self._wanted - self._added) / (self._left + 1)  # the bridge's usual ramp
        *pitch, torque = (self.last[1] + self._added).tolist()
        return replace(self._command, pitch=pitch, torque=torque)


def _levels(command: Command, m: Measurement) -> Array:
    if not isinstance(command, Command):
        raise WindloopError(f"step returned {command!r}. Return the Command of super().step(m).")
    return np.append(np.broadcast_to(command.pitch, len(m.pitch)), command.torque)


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
