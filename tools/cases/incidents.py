"""Whether a run went otherwise than it should. A turbine that has tripped has the lowest fatigue of all."""

import re

import numpy as np

from windloop.tools.loads.output import Output
from windloop.tools.loads.rotors import each_rotor

_FEATHERED = 60.0  # degrees; no turbine makes power there
_LAST = 5.0  # s, over which the final power is taken


def incident(output: Output, warnings: str, event: str, event_time: float, *, idling: bool) -> str:
    """In words, or nothing. ``event`` is the load case's, and ``idling`` says how the run began.

    After a fault or a command to stop, feathering is what should happen, whoever orders it.
    """
    if len(rotors := each_rotor(output)) > 1:
        # The warnings do not say whose they are, so they count only if no rotor's pitch tells.
        found = [incident(rotor, "", event, event_time, idling=idling) for rotor in rotors]
        named = "; ".join(f"rotor {number} {text}" for number, text in enumerate(found, 1) if text)
        return named or incident(rotors[0], warnings, event, event_time, idling=idling)
    pitch = np.median([output[name] for k in "123" if (name := f"BldPitch{k}") in output], axis=0)
    feathered = pitch > _FEATHERED
    if idling and not event:
        return ""
    stopping = event not in ("", "start")
    trip = re.search(r"event at t = (\S+) s: [^.]*?feathering for ([^.;]+)", warnings)
    if trip and not (stopping and float(trip[1]) >= event_time):
        return f"tripped at {trip[1]} s: {trip[2]}"
    if event == "start":
        return "" if output["GenPwr"][output.time >= output.time[-1] - _LAST].mean() > 0 else "did not start"
    # It may have started again since.
    if len(early := output.time[feathered & (output.time < (event_time if stopping else np.inf))]):
        return f"tripped: feathered by {early[0]:.1f} s"
    return "did not stop" if stopping and not feathered[-1] else ""
