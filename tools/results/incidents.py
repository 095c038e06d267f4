"""Whether a run went otherwise than it should. A turbine that has tripped has the lowest fatigue of all."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from windloop.openfast_cases.rosco_input import INPUT_NAME, RoscoInput
from windloop.tools.cases.wiring import Wiring
from windloop.tools.loads.output import Output
from windloop.tools.loads.rotors import each_rotor

_FEATHERED = 60.0  # degrees; no turbine makes power there
_LAST = 5.0  # s, over which the final power is taken
Spans = Sequence[tuple[float, float]]


def ordered_stops(log: Path, wiring: Wiring) -> Spans:
    """The times from each order to stop until the turbine runs again, or trips.

    A controller tells them by logging its ``mode``. Of one that does not, only the settings can tell.
    """
    table = pd.DataFrame()
    if log.is_file():
        table = pd.read_csv(log, usecols=lambda name: name in ("time", "mode", "event"), dtype=str)
    table = table.reindex(columns=["time", "mode", "event"]).astype(object).fillna("")
    if not table["mode"].isin(["stopping", "stopped"]).any():
        time = wiring.table["settings"].get("stop_time")
        if INPUT_NAME in wiring.files:
            file = RoscoInput(log.with_name(INPUT_NAME))
            time = file.numbers("SD_Time")[0] if file.mode("SD_Mode") and file.mode("SD_EnableTime") else None
        return [(time, math.inf)] if isinstance(time, int | float) else []
    spans = []
    # Between two updates of normal running, a stop and the start after it belong together.
    resting = table["mode"].isin(["stopping", "stopped", "starting"])
    for _, rows in table[resting].groupby((~resting).cumsum()):
        if rows["mode"].iloc[0] != "starting" and "loss of the grid" not in rows["event"].iloc[0]:
            after = rows.index[-1] + 1
            spans.append((float(rows["time"].iloc[0]), float(table["time"].get(after, math.inf))))
    return spans


def incident(
    output: Output,
    warnings: str,
    event: str,
    event_time: float,
    *,
    idling: bool,
    stops: Sequence[Spans] = (),
    load_case: bool = False,
) -> str:
    """In words, or nothing. ``event`` is the load case's, and ``idling`` says how the run began.

    After a fault or an order to stop, feathering is what should happen. ``stops`` has each rotor's ``ordered_stops``.
    """
    if len(rotors := each_rotor(output)) > 1:
        # The warnings do not say whose they are, so they count only if no rotor's pitch tells.
        found = [
            incident(rotor, "", event, event_time, idling=idling, stops=stops[k:]) for k, rotor in enumerate(rotors)
        ]
        named = "; ".join(f"rotor {number} {text}" for number, text in enumerate(found, 1) if text)
        return named or incident(rotors[0], warnings, event, event_time, idling=idling, stops=stops)
    pitch = np.median([output[name] for k in "123" if (name := f"BldPitch{k}") in output], axis=0)
    feathered = pitch > _FEATHERED
    if idling and not event:
        return ""
    stopping = event not in ("", "start")
    due = event_time if stopping else math.inf
    trip = re.search(r"event at t = (\S+) s: [^.]*?feathering for ([^.;]+)", warnings)
    if trip and float(trip[1]) < due:
        return f"tripped at {trip[1]} s: {trip[2]}"
    if event == "start":
        return "" if output["GenPwr"][output.time >= output.time[-1] - _LAST].mean() > 0 else "did not start"
    spans = stops[0] if stops else ()
    unasked = feathered & (output.time < due)
    for begins, ends in spans:
        unasked &= (output.time < begins) | (output.time > ends)
    if unasked.any():  # it may have started again since
        return f"tripped: feathered by {output.time[unasked][0]:.1f} s"
    if load_case and spans and spans[0][0] < min(due - 1e-3, output.time[-1]):  # and so escaped the case's loads
        return f"stopped by order at {spans[0][0]:g} s"
    return "did not stop" if stopping and not feathered[-1] else ""
