"""One pitch actuator for all controllers of a study, also where ROSCO holds the turbine's own (``PA_Mode``)."""

import math
from collections.abc import Mapping
from dataclasses import replace

from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.rosco_input import own_input
from windloop.tools.checks.findings import error, report
from windloop.tools.checks.switches import means_never

from .rosco_case import input_at
from .wiring import Setup, Wiring

_LAG = "PA_Mode"
_BEAMDYN = 2  # CompElast


def share_pitch_lag(
    turbine: Turbine, given_hz: float | None, wirings: Mapping[str, Wiring], design: Turbine | None = None
) -> tuple[dict[str, Setup], list[str]]:
    """ServoDyn's ``BPCutoff``, as the study gives it or else in place of ROSCO's lag, with a note for the report."""
    servodyn, files = turbine.deck.servodyn, [input_at(own_input(own.deck)) for own in (turbine, design) if own]
    holder = next((file for file in files if file and file.mode(_LAG)), None)
    hz, source = given_hz, "as the study asks"
    if holder and not hz and turbine.deck.fst.integer("CompElast") == _BEAMDYN:
        # OpenFAST v5.0.0 starts that filter from zero pitch, and BeamDyn's blades do not survive the jolt.
        hz, source = servodyn.number("BPCutoff"), "as in the deck, since a lower one can stop BeamDyn at the start"
    elif holder and not hz:
        corners = holder.numbers("PA_CornerFreq")[0] / math.tau, servodyn.number("BPCutoff")
        if min(corners) <= 0:
            raise WindloopError(f"{holder.path}: PA_CornerFreq and ServoDyn's BPCutoff must be above 0. Fix them.")
        hz = float(f"{1 / sum(1 / corner for corner in corners):.3g}")  # time constants add
        source = f"in place of the one that ROSCO holds in this deck (PA_Mode = {holder.mode(_LAG)})"
    if not hz:
        return {label: Setup(wiring) for label, wiring in wirings.items()}, []
    late = servodyn.integer("PCMode") != 0 and (start := servodyn.number("TPCOn")) > 0 and not means_never(start)
    apart = [label for label, wiring in wirings.items() if _keeps_lag(wiring, late)]
    if late and (given_hz or len(apart) < len(wirings)):
        effect = "OpenFAST's BPCutoff filter sticks, and cannot be every controller's pitch actuator"
        report([error(servodyn, "TPCOn", effect, "Set it to 0")])

    setups = {}
    for label, wiring in wirings.items():
        if wiring.rosco and wiring.rosco.mode(_LAG) and label not in apart:
            wiring = wiring.with_rosco({_LAG: 0})
        if holder:  # the deck gives the rate limit to ROSCO alone
            wiring = wiring.with_rate_limit(math.degrees(holder.numbers("PC_MaxRat")[0]))
        edits = {} if label in apart else {"ServoFile": {"BPCutoff": hz}}
        setups[label] = Setup(replace(wiring, design_edits=edits), edits)
    scope = "It is the same for every controller" + (", and ROSCO's own is off" if holder else "")
    if apart:
        scope = f"That is not so for {', '.join(apart)}, where ROSCO's own lag stays on instead"
    return setups, [f"The pitch actuator is a first-order lag of {hz:g} Hz (BPCutoff), {source}. {scope}."]


def _keeps_lag(wiring: Wiring, late: bool) -> bool:
    """A controller does if it is told to, or if its input is not ours to edit."""
    if not wiring.rosco:
        return bool(wiring.rosco_in_place and wiring.rosco_in_place.mode(_LAG))
    told = {key.lower() for key in wiring.table["settings"]} & {"pa_mode", "pa_cornerfreq", "pa_damping"}
    return bool(wiring.rosco.mode(_LAG) and (late or told))
