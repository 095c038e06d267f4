"""One pitch actuator for all controllers of a study, also where ROSCO holds the turbine's own (``PA_Mode``)."""

import math

from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.rosco_input import RoscoInput, own_input
from windloop.tools.checks.findings import warning
from windloop.tools.checks.switches import means_never

from .outputs import Edits
from .wiring import Wiring

_LAG = "PA_Mode"


class PitchLag:
    """ServoDyn's ``BPCutoff``, as the study gives it or else in place of ROSCO's lag. Most decks need neither."""

    def __init__(self, turbine: Turbine, given_hz: float | None) -> None:
        self._turbine, self._hz, self._source = turbine, given_hz, "as the study asks"
        self._apart: list[str] = []
        self._moved, self._rate = False, math.inf
        servodyn, path = turbine.deck.servodyn, own_input(turbine.deck)
        if path and (file := RoscoInput(path)).mode(_LAG):
            self._moved, self._rate = True, math.degrees(file.numbers("PC_MaxRat")[0])
            if not given_hz:
                corners = file.numbers("PA_CornerFreq")[0] / math.tau, servodyn.number("BPCutoff")
                if min(corners) <= 0:
                    raise WindloopError(f"{path}: PA_CornerFreq and ServoDyn's BPCutoff must be above 0. Fix them.")
                self._hz = float(f"{1 / sum(1 / corner for corner in corners):.3g}")  # time constants add
                self._source = f"in place of the one that ROSCO holds in this deck (PA_Mode = {file.mode(_LAG)})"
        self._given, self._late = bool(given_hz), ""
        start = servodyn.number("TPCOn") if self._hz and servodyn.integer("PCMode") else 0
        if start > 0 and not means_never(start):
            effect = "OpenFAST's BPCutoff filter sticks, and cannot be every controller's pitch actuator"
            self._late = warning(servodyn, "TPCOn", effect, "Set it to 0").message

    def fitted(self, label: str, wiring: Wiring) -> Wiring:
        """Without ROSCO's lag. A controller that is told to keep it, or whose input is not ours to edit, does."""
        if not self._hz:
            return wiring
        keeps = bool(wiring.rosco_in_place and wiring.rosco_in_place.mode(_LAG))
        if wiring.rosco:
            told = {key.lower() for key in wiring.table["settings"]} & {"pa_mode", "pa_cornerfreq", "pa_damping"}
            keeps = bool(wiring.rosco.mode(_LAG) and (self._late or told))
            if wiring.rosco.mode(_LAG) and not keeps:
                wiring = wiring.with_rosco({_LAG: 0})
        if self._late and (self._given or not keeps):
            raise WindloopError(self._late)
        if keeps:
            self._apart.append(label)
        return wiring.with_rate_limit(self._rate) if self._moved else wiring  # the deck gives it to ROSCO alone

    def edits(self, label: str) -> Edits:
        return {"ServoFile": {"BPCutoff": self._hz}} if self._hz and label not in self._apart else {}

    @property
    def notes(self) -> list[str]:
        if not self._hz:
            return []
        text = f"The pitch actuator is a first-order lag of {self._hz:g} Hz (BPCutoff), {self._source}."
        if self._apart:
            return [f"{text} That is not so for {', '.join(self._apart)}, where ROSCO's own lag stays on instead."]
        if self._moved:
            return [f"{text} It is the same for every controller, and ROSCO's own is off."]
        return [f"{text} It is the same for every controller."]
