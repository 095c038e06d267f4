"""From the peaks of a study's runs to each case's characteristic and design loads, and their envelope."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windloop.controllers.systems.arrays import Array
from windloop.tools.loads import characteristic
from windloop.tools.loads.extremes import QUANTITIES, SIDES, Quantity
from windloop.tools.loads.intervals import Ratio, Statistic, paired_ratio, peak_ratio
from windloop.tools.loads.lifetime import Weibull
from windloop.tools.scenarios.load_case import ENVELOPE, OPERATING, PARKED, case_title

from .error_bars import sampling
from .record import RESULT_NAME

INDEX = ["dlc", "channel", "side", "controller"]
_COLUMNS = [*INDEX, "unit", "characteristic", "safety_factor", "design", *Ratio._fields, "note"]
_COLUMNS += ["driving_dlc", "wind", "seed", "output", "peak"]
_OF_PARKED = ["parked_design", "room"]
_STIFFNESS_FACTOR = 1.1  # the partial safety factor of a material's elastic properties
_DEFLECTION = re.compile(r"(?i)defl|TipD[xyz]|T[RT]Dsp|TD[xyz]")


@dataclass(frozen=True)
class _Load:
    """One controller's characteristic load, signed so that larger is worse, as a statistic of the runs ``used``."""

    value: float
    note: str = ""
    run: int | None = None
    used: Array | None = None
    statistic: Statistic | None = None
    peaks: Array | None = None
    """Given only where the load is their largest."""


def quantities(runs: pd.DataFrame, about: Mapping[str, Any]) -> dict[str, Quantity]:
    """Those that the runs have, with the user's own."""
    own = {
        name: Quantity(name, next(iter(runs[f"{name}_unit"].dropna()), ""))
        for name, _ in about.get("channels", ())
        if f"{name}_unit" in runs
    }
    return {name: q for name, q in (QUANTITIES | own).items() if f"{name}_{q.sides[0]}" in runs}


def design_loads(runs: pd.DataFrame, about: Mapping[str, Any], climate: Weibull) -> pd.DataFrame:
    """A row for each case and for their envelope, by channel, side and controller."""
    rows: list[dict[str, Any]] = []
    if about.get("dlc"):
        table = _Table(runs, about, climate)
        for name, quantity in quantities(runs, about).items():
            for side in quantity.sides:
                rows += table.rows(name, quantity, side)
    return pd.DataFrame(rows, columns=_COLUMNS + _OF_PARKED if parked_cases(about) else _COLUMNS)


def parked_cases(about: Mapping[str, Any]) -> list[str]:
    """Those that set a design load."""
    cases = about.get("dlc") or {}
    return [name for name, case in cases.items() if case["start"] in PARKED and case["rule"] != "fatigue"]


def with_instants(table: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """Add each driving peak's time and the other loads then. Runs keep those to themselves, to save memory."""
    instants: dict[Any, Any] = {}
    for output, rows in table.groupby("output"):
        with suppress(OSError, ValueError, KeyError):
            stored = json.loads((folder / str(output)).with_name(RESULT_NAME).read_text("utf-8"))["instants"]
            instants |= {i: stored[f"{channel}_{side}"] for i, channel, side in rows[["channel", "side"]].itertuples()}
    found = pd.DataFrame.from_dict(instants, "index", float)
    return table.join(found.reindex(columns=list(dict.fromkeys(["time", "blade", *found.columns]))))


class _Table:
    def __init__(self, runs: pd.DataFrame, about: Mapping[str, Any], climate: Weibull) -> None:
        # Every controller has the same conditions, in the same order.
        self._runs = {str(name): own.reset_index() for name, own in runs.groupby("controller", sort=False)}
        self._about, self._climate, self._baseline = about, climate, next(iter(self._runs))
        first = self._runs[self._baseline]
        self._speeds, self._seeds = sampling(first)
        self._winds = pd.factorize(first["wind"])[0]
        self._cases = {name: (first["dlc"] == name).to_numpy() for name in about["dlc"]}

    def rows(self, channel: str, quantity: Quantity, side: str) -> Iterator[dict[str, Any]]:
        sign, cases = SIDES[side], self._about["dlc"]
        peaks = {name: sign * own[f"{channel}_{side}"].to_numpy(float) for name, own in self._runs.items()}
        loads = {case: {name: self._load(case, name, own) for name, own in peaks.items()} for case in cases}
        # A clearance shrinks by the factor on the deflection, not by its own size.
        origin = sign * self._about["clearance_at_rest"] if channel == "Clearance" else 0.0

        def factor(case: str, value: Any) -> Any:
            """It is left out where it would relieve, as on the least of a load that is always positive."""
            return np.where(value < origin, 1.0, _factor(channel, quantity, cases[case]["safety_factor"]))

        def design(case: str, value: Any) -> Any:
            return origin + factor(case, value) * (value - origin)

        def ratio(case: str, name: str, other: str) -> Ratio:
            top, bottom = loads[case][name], loads[other][self._baseline]
            if name == self._baseline or channel == "Overspeed" or top.used is None or bottom.used is None:
                return Ratio()
            if case == other and cases[case]["start"] in PARKED:  # the very same runs
                return Ratio(1.0)
            used = top.used | bottom.used
            if case == other and top.peaks is not None and bottom.peaks is not None:
                pair = (design(case, load.peaks[used]) for load in (top, bottom))  # type: ignore[index]
                return peak_ratio(*pair, self._winds[used], self._seeds[used])  # type: ignore[call-arg]
            return paired_ratio(
                lambda counts: design(case, top.statistic(counts)),  # type: ignore[misc]
                lambda counts: design(other, bottom.statistic(counts)),  # type: ignore[misc]
                self._speeds,
                np.where(used, self._seeds, -1),
            )

        def row(case: str, name: str, other: str) -> dict[str, Any]:
            load = loads[case][name]
            found: dict[str, Any] = dict(zip(INDEX, (case, channel, side, name), strict=True))
            found |= {"unit": quantity.unit, "characteristic": sign * load.value, "note": load.note}
            found["driving_dlc"] = case
            # A clearance of the user's own has no known size at rest, and so no deflection to factor.
            if cases[case]["rule"] != "fatigue" and "clrnc" not in channel.lower():
                found |= {"safety_factor": float(factor(case, load.value)), "design": sign * design(case, load.value)}
            if load.run is not None:
                found |= {key: self._runs[name].at[load.run, key] for key in ("wind", "seed", "output")}
                found["peak"] = sign * peaks[name][load.run]
            return found | ratio(case, name, other)._asdict()

        own_rows = {(case, name): row(case, name, case) for case in cases for name in peaks}
        yield from own_rows.values()
        ultimate = [case for case in cases if cases[case]["rule"] != "fatigue"]
        lacking = {case: need for case in ultimate if (need := self._lacking(case))}
        if not (counted := [case for case in ultimate if case not in lacking]):
            return
        left_out = " ".join(f"Without {case_title(case)}, which needs {need}." for case, need in lacking.items())

        def envelope(title: str, among: list[str]) -> Iterator[dict[str, Any]]:
            # argmax stops at a NaN, so a case with a failed run leaves the envelope blank.
            worst = {name: among[np.argmax([design(c, loads[c][name].value) for c in among])] for name in peaks}
            for name, case in worst.items():
                other = worst[self._baseline]
                found = own_rows[case, name] if case == other else row(case, name, other)
                yield found | {"dlc": title, "note": f"{found['note']} {left_out}".strip()}

        if not (parked := [case for case in parked_cases(self._about) if case in counted]):
            yield from envelope(ENVELOPE, counted)
            return
        floor = next(envelope(ENVELOPE, parked)).get("design", math.nan)
        is_load = quantity.factored and channel != "Clearance"
        for found in envelope(ENVELOPE, counted):
            whole = found.get("design", math.nan)
            room = 0.0 if whole == floor else min(abs(1 - floor / whole), 1.0) if is_load and whole else math.nan
            # A locked mode lowers a parked load, which is in doubt most where it then drives nothing.
            locked = (self._locked(case, self._baseline) for case in parked if case != found["driving_dlc"])
            note = " ".join(filter(None, [found["note"], *locked]))
            yield found | dict(zip(_OF_PARKED, (floor, room), strict=True)) | {"note": note}
        if operating := [case for case in counted if case not in parked]:
            yield from envelope(OPERATING, operating)

    def _fewest(self, case: str) -> int:
        """The seeds of a turbulent wind. All such winds of a case have the same."""
        return len(np.unique(self._seeds[self._cases[case] & (self._seeds >= 0)]))

    def _lacking(self, case: str) -> str:
        """What it would take to extrapolate a case that asks for that, and cannot have it."""
        about = self._about
        if about["dlc"][case]["rule"] != "extrapolated":
            return ""
        if self._fewest(case) < characteristic.FEWEST_TO_FIT:
            return f"{characteristic.FEWEST_TO_FIT} seeds of each wind"
        gap = characteristic.uncovered(self._speeds[self._cases[case]], about["cut_in"], about["cut_out"])
        return "" if gap is None else f"winds that cover cut-in to cut-out, and has none near {gap:g} m/s"

    def _load(self, case: str, controller: str, peaks: Array) -> _Load:
        inside, rule = self._cases[case], self._about["dlc"][case]["rule"]
        if failed := (self._runs[controller]["status"][inside] != "ok").sum():
            return _Load(math.nan, f"{failed} of the {inside.sum()} runs of {case_title(case)} failed.")
        incidents = self._runs[controller].reindex(columns=["incident"])["incident"][inside].astype(object).fillna("")
        # A turbine that would not stop has met all of the case's loads. One that was not running has escaped some.
        if tripped := (~incidents.isin(["", "did not stop"])).sum():
            runs = f"{tripped} of the {inside.sum()} runs of {case_title(case)}"
            what = "were unstable" if case in parked_cases(self._about) else "tripped or did not run as the case asks"
            if (incidents == "did not start").sum() == tripped:
                what = "did not start in the time given"
            return _Load(math.nan, f"{runs} {what}.", _worst(peaks, inside))
        if np.isnan(peaks[inside]).any():
            return _Load(math.nan, "The simulator did not write this channel.")
        if rule == "extrapolated":
            return self._extrapolated(case, peaks)
        groups = [inside & (self._winds == wind) for wind in np.unique(self._winds[inside])]
        used = max(groups, key=lambda group: characteristic.of_seeds(rule, peaks[group]))
        wanted, note = characteristic.FEWEST_SEEDS.get(rule, 0), ""
        if self._seeds[used].max() >= 0 and used.sum() < wanted:
            note = f"The standard asks for {wanted} seeds, and {case_title(case)} has {used.sum()}."
        note = f"{note} {self._locked(case, controller)}".strip()

        def statistic(counts: Array) -> float:
            left = peaks[used & (counts > 0)]
            return characteristic.of_seeds(rule, left) if len(left) else math.nan

        largest = peaks if rule in ("worst", "fatigue") else None
        return _Load(statistic(np.ones(len(peaks))), note, _worst(peaks, used), used, statistic, largest)

    def _locked(self, case: str, controller: str) -> str:
        locked = self._runs[controller].reindex(columns=["edge_locked"])["edge_locked"][self._cases[case]].eq(True)
        runs = f"{locked.sum()} of the {len(locked)} runs of {case_title(case)}"
        return f"The blades' edgewise mode was unstable in {runs}, and is locked there." if locked.any() else ""

    def _extrapolated(self, case: str, peaks: Array) -> _Load:
        about, inside, seeds = self._about, self._cases[case], self._fewest(case)
        limits, duration = (about["cut_in"], about["cut_out"]), about["dlc"][case]["time"] - about["dlc"][case]["skip"]
        weights = self._climate.weights(self._speeds[inside], *limits)
        if lacking := self._lacking(case):
            note = f"Too few data to extrapolate {case_title(case)}: it needs {lacking}."
            return _Load(math.nan, note, _worst(peaks, inside))
        bins = [inside & (self._winds == wind) for wind in np.unique(self._winds[inside])]
        shares = np.array([weights[each[inside]].sum() for each in bins])

        def fit(counts: Array) -> tuple[float, Array]:
            return characteristic.extrapolate([peaks[each & (counts > 0)] for each in bins], shares, duration)

        value, parts = fit(np.ones(len(peaks)))
        driving = bins[np.argmax(parts)]
        wanted = characteristic.FEWEST_SEEDS["extrapolated"]
        doubts = {
            f"{seeds} seeds where the standard asks for {wanted}": seeds < wanted,
            f"runs of {duration:g} s where it asks for 600": duration < 600,
            "peaks that scatter more than its convergence test allows": not characteristic.converged(peaks[driving]),
        }
        note = " ".join(f"Too few data to rely on {case_title(case)}: {text}." for text in doubts if doubts[text])
        return _Load(value, note, _worst(peaks, driving), inside, lambda counts: fit(counts)[0])


def _factor(channel: str, quantity: Quantity, on_loads: float) -> float:
    """Of the lengths, only a deflection grows with the load. Any other is a position."""
    if not quantity.factored:
        return 1.0
    if quantity.unit != "m":
        return on_loads
    return on_loads * _STIFFNESS_FACTOR if channel == "Clearance" or _DEFLECTION.search(channel) else 1.0


def _worst(peaks: Array, among: Array) -> int:
    return int(np.argmax(np.where(among, peaks, -np.inf)))
