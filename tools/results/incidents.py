"""Whether a run went otherwise than it should. A turbine that has tripped has the lowest fatigue of all."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from windloop.tools.loads.checks import edgewise_instability
from windloop.tools.loads.output import Output
from windloop.tools.loads.rotors import each_rotor
from windloop.tools.scenarios.scenario import FEATHERED_DEG, Scenario
from windloop.tools.wind.transients import DURATIONS

_LAST = 5.0  # s, over which the final power is taken
_MOST_EVENTS = 50  # kinds
_TRIP = "feathering for "
Spans = Sequence[tuple[float, float]]


def _columns(log: Path, *names: str) -> pd.DataFrame:
    """Those that the log lacks are empty, and a compiled controller has no log."""
    table = pd.read_csv(log, usecols=names.__contains__, dtype={"event": str, "mode": str}) if log.is_file() else None
    return pd.DataFrame(table).reindex(columns=list(names))


def logged_troubles(logs: Sequence[Path]) -> tuple[dict[str, float], list[str]]:
    """From the rotors' logs: when each kind of event first came, in that order; and what to warn the user of."""
    events, counted = [], []
    for path in logs:
        log = _columns(path, "time", "limited", "fallback", "event")
        for row in log.dropna(subset="event").itertuples():
            events += [(row.time, name) for name in row.event.split("; ")]
        counts = {"hit the limits": log["limited"], "fell back to a safe command": log["fallback"].fillna(0)}
        if parts := [f"{n} of {len(log)} updates {what}" for what, x in counts.items() if (n := x.astype(bool).sum())]:
            counted.append(f"{'; '.join(parts)}.")
    firsts: dict[str, float] = {}
    for time, name in sorted(events, key=lambda event: event[0]):
        if name and len(firsts) < _MOST_EVENTS:
            firsts.setdefault(name, time)
    return firsts, [*(f"event at t = {time:g} s: {name}." for name, time in firsts.items()), *dict.fromkeys(counted)]


def ordered_stops(log: Path, stop_time: float | None) -> Spans:
    """The times from each order to stop until the turbine runs again, or trips.

    A controller tells them by logging its ``mode``. Of one that does not, only its ``stop_time`` can tell.
    """
    table = _columns(log, "time", "mode", "event").astype(object).fillna("")
    if not table["mode"].isin(["stopping", "stopped"]).any():
        return [] if stop_time is None else [(stop_time, math.inf)]
    spans = []
    # Between two updates of normal running, a stop and the start after it belong together.
    resting = table["mode"].isin(["stopping", "stopped", "starting"])
    for _, rows in table[resting].groupby((~resting).cumsum()):
        if rows["mode"].iloc[0] != "starting" and "loss of the grid" not in rows["event"].iloc[0]:
            after = rows.index[-1] + 1
            spans.append((float(rows["time"].iloc[0]), float(table["time"].get(after, math.inf))))
    return spans


def incident(output: Output, events: Mapping[str, float], scenario: Scenario, stops: Sequence[Spans] = ()) -> str:
    """In words, or nothing. ``events`` are the logged ones.

    After a fault or an order to stop, feathering is what should happen. ``stops`` has each rotor's ``ordered_stops``.
    """
    if len(rotors := each_rotor(output)) > 1:
        # The events do not say whose they are, so they count only if no rotor's pitch tells.
        found = [incident(rotor, {}, scenario, stops[k:]) for k, rotor in enumerate(rotors)]
        named = "; ".join(f"rotor {number} {text}" for number, text in enumerate(found, 1) if text)
        return named or incident(rotors[0], events, scenario, stops)
    pitch = np.median([output[name] for k in "123" if (name := f"BldPitch{k}") in output], axis=0)
    feathered = pitch > FEATHERED_DEG
    condition, event = scenario.condition, scenario.condition.event
    if condition.parked:
        return edgewise_instability(output)
    if scenario.idling and not event:
        return ""
    stopping = event not in ("", "start")
    due = condition.event_time if stopping else math.inf
    for name, time in events.items():
        if _TRIP in name and time < due:
            return f"tripped at {time:g} s: {name.partition(_TRIP)[2]}"
    if event == "start" and condition.wind.kind in DURATIONS:  # the gust may well keep it from making power
        return "did not start" if feathered.all() else ""
    if event == "start":
        return "" if output["GenPwr"][output.time >= output.time[-1] - _LAST].mean() > 0 else "did not start"
    spans = stops[0] if stops else ()
    unasked = feathered & (output.time < due)
    for begins, ends in spans:
        unasked &= (output.time < begins) | (output.time > ends)
    if unasked.any():  # it may have started again since
        return f"tripped: feathered by {output.time[unasked][0]:.1f} s"
    if condition.case and spans and spans[0][0] < min(due - 1e-3, output.time[-1]):  # and so escaped the case's loads
        return f"stopped by order at {spans[0][0]:g} s"
    return "did not stop" if stopping and not feathered[-1] else ""
