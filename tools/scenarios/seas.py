"""The waves of each run: their size from a table or from the deck, and a seed that all controllers share."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from windloop.bridge import WindloopError
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools.checks.findings import mode, warning
from windloop.tools.wind.turbulence import Sea

_JONSWAP = 2
_RANDOM = ("2", "3", "4")  # WaveMod, which is text such as 1P90
_SHORTEST = 200.0  # s; the sea's frequencies are 1 / WaveTMax apart, and a swell's peak needs several
_STATE_SPACE = 2  # ExctnMod
_BEYOND = 0.5  # m/s past a table's ends, which is half a wind bin
_FROM_FILE = "5"  # WaveMod
_LEAST_HEIGHT = 0.95  # of Hs, to be left between the cut-offs


class Waves:
    """Of a deck that has a ``sea_file``."""

    def __init__(self, deck: Deck, key: str) -> None:
        self.key, self._deck, self._file = key, deck, deck.module(key)
        self._hydrodyn = deck.module("HydroFile") if deck.fst.integer("CompHydro") == 1 else None
        self.spectral = self._file.text("WaveMod") == str(_JONSWAP)
        self._random = self._file.text("WaveMod") in _RANDOM

    def edits(self, sea: Sea, wind_speed: float, seed: int, time: float) -> dict[str, Any]:
        """Without a table the waves have the deck's size, and any but random ones are left as they are."""
        if not (sea or self._random):
            if self._file.text("WaveMod") == _FROM_FILE and self._file.number("WaveTMax") < time:
                _refuse(self._file, "WaveTMax", f"the waves end before a run of {time:g} s", "Give a longer record")
            return {}
        # The waves repeat after WaveTMax, and second-order ones take its square to set up.
        crest = self._file.number("CrestTime") if mode(self._file, "ConstWaveMod") else 0
        values: dict[str, Any] = {"WaveSeed(1)": round(1000 * wind_speed) + seed}
        values["WaveTMax"] = max(time, _SHORTEST, 2 * crest if crest >= time else 0)
        values |= {"WaveMod": _JONSWAP, **_interpolated(sea, wind_speed)} if sea else {}
        for name in values:
            self._file.row(name)  # or it is missing
        return values

    def turned(self, edits: dict[str, Any], from_wind_deg: float) -> dict[str, Any]:
        """With the waves at this angle from the deck's wind, whose PropagationDir is positive the other way round."""
        if "WaveMod" not in edits and self._file.text("WaveMod")[0] not in "1234":
            _refuse(self._file, "WaveMod", "it has no waves that can be turned", "Give the site's 'sea'")
        return edits | {"WaveDir": _wrapped(from_wind_deg - self._deck.inflow.number("PropagationDir"))}

    def columns(self, edits: dict[str, Any]) -> dict[str, Any]:
        """What the summary says of a run with these edits."""
        row: dict[str, Any] = {"sea": "table" if "WaveHs" in edits else "deck"}
        if "WaveHs" in edits or self._file.text("WaveMod")[0] in "12":
            names = {"wave_hs_m": "WaveHs", "wave_tp_s": "WaveTp", "wave_direction_deg": "WaveDir"}
            row |= {name: edits[key] if key in edits else self._file.number(key) for name, key in names.items()}
        return row | ({"wave_seed": edits["WaveSeed(1)"]} if "WaveSeed(1)" in edits else {})

    @property
    def own(self) -> str:
        """The deck's sea in words."""
        if (kind := self._file.text("WaveMod")) == "0":
            return "still water"
        if kind != str(_JONSWAP):
            return f"WaveMod = {kind}" if self._random else f"WaveMod = {kind}, with the same waves in every run"
        return f"Hs {self._file.number('WaveHs'):g} m and Tp {self._file.number('WaveTp'):g} s"

    def check(self, edits: dict[str, Any]) -> None:
        """Refuse a table's sea that OpenFAST would, or that the deck would not feel in full."""
        if "WaveHs" in edits:
            self._check_size(edits)
        hydrodyn = self._hydrodyn
        if "WaveDir" in edits and hydrodyn and hydrodyn.integer("PotMod") == 1:
            for key, headings, fix in _headings(hydrodyn):
                first, last = min(headings), max(headings)
                if (edits["WaveDir"] - first + 1e-3) % 360 > last - first + 2e-3:
                    span = f"{first:g} to {last:g}" if last > first else f"{first:g}"
                    effect = f"the hull has data only for waves toward {span} deg, and a run has {edits['WaveDir']:g}"
                    _refuse(hydrodyn, key, effect, f"Leave the direction out, or {fix}")

    def _check_size(self, edits: dict[str, Any]) -> None:
        file, hydrodyn, peak = self._file, self._hydrodyn, math.tau / edits["WaveTp"]
        _check_spectrum(file, edits["WaveHs"])
        low, high = file.number("WvLowCOff"), min(file.number("WvHiCOff"), math.pi / max(file.number("WaveDT"), 1e-3))
        # Pierson and Moskowitz's spectrum, whose tails are the widest of JONSWAP's family.
        under = [math.exp(-1.25 * (peak / max(edge, 1e-3)) ** 4) for edge in (low, high)]
        if under[1] - under[0] < _LEAST_HEIGHT**2:
            key = "WvLowCOff" if under[0] > 1 - under[1] else "WvHiCOff"
            effect = f"waves with a Tp of {edits['WaveTp']:g} s fall short of the table's Hs"
            cut_offs = f"cut-offs of about {peak / 2:.2g} and {4 * peak:.2g} rad/s"
            _refuse(file, key, effect, f"Give {cut_offs}, and a WaveDT under {0.8 / peak:.2g} s")
        if not hydrodyn:
            _refuse(self._deck.fst, "CompHydro", "the sea puts no load on the turbine", "Set it to 1")
        elif hydrodyn.integer("PotMod") == 1 and not hydrodyn.integer("ExctnMod"):
            _refuse(hydrodyn, "ExctnMod", "the waves do not excite the hull", "Set it to 1")


def _refuse(file: InputFile, key: str, effect: str, fix: str) -> NoReturn:
    raise WindloopError(warning(file, key, effect, fix).message)


def _check_spectrum(file: InputFile, height: float) -> None:
    """The keys that SeaState checks only once it is given a JONSWAP sea."""
    stops = "OpenFAST refuses the table's sea"
    if file.text("WavePkShp").lower() != "default" and not 1 <= file.number("WavePkShp") <= 7:
        _refuse(file, "WavePkShp", stops, 'Give 1 to 7, or "default"')
    if mode(file, "ConstWaveMod") and file.number("CrestHmax") < height:
        _refuse(file, "CrestHmax", stops, f"Give more than its Hs, {height:g} m, or set ConstWaveMod to 0")
    for key in "WaveDT", *(("WaveDirSpread", "WaveNDir") if mode(file, "WaveDirMod") else ()):
        if file.number(key) <= 0:
            _refuse(file, key, stops, "Give more than 0")


def check_covered(sea: Sea, wind_speed: float, key: str = "sea") -> None:
    if not sea[0][0] - _BEYOND <= wind_speed <= sea[-1][0] + _BEYOND:
        span = " to ".join(f"{speed:g}" for speed in dict.fromkeys([sea[0][0], sea[-1][0]]))
        raise WindloopError(
            f"'{key}' has waves for {span} m/s, and a run has {wind_speed:g} m/s. Add a row for that wind."
        )


def _interpolated(sea: Sea, wind_speed: float) -> dict[str, float]:
    check_covered(sea, wind_speed)
    speeds, *columns = np.transpose(sea)
    columns[2:] = [np.unwrap(angles, period=360) for angles in columns[2:]]  # the short way round
    height, period, *turn = (round(float(np.interp(wind_speed, speeds, column)), 4) for column in columns)
    return {"WaveHs": height, "WaveTp": period} | ({"WaveDir": _wrapped(turn[0])} if turn else {})


def _wrapped(degrees: float) -> float:
    """OpenFAST refuses -180."""
    return round(180 - (180 - degrees) % 360, 4)


def _headings(hydrodyn: InputFile) -> Iterator[tuple[str, list[float], str]]:
    """Each switch whose file covers only some wave directions, with those and a way out.

    A hull that is turned or is one of several, and a file that cannot be read, are left for OpenFAST to judge.
    """
    if mode(hydrodyn, "NBody") > 1 or any(hydrodyn.number(key, 0) for key in ("PtfmRefY", "PtfmRefztRot")):
        return

    def rows(suffix: str) -> list[list[str]]:
        text = hydrodyn.resolve(hydrodyn.text("PotFile") + suffix).read_text("latin-1")
        return [line.split() for line in text.splitlines() if line.strip()]

    if hydrodyn.integer("ExctnMod") == _STATE_SPACE:
        with suppress(OSError, ValueError, IndexError):
            yield "ExctnMod", [float(rows(".ssexctn")[1][0])], "set ExctnMod to 1"
    elif hydrodyn.integer("ExctnMod"):
        with suppress(OSError, ValueError, IndexError):
            if headings := [float(row[1]) for row in rows(".3") if row[0][-1].isdigit()]:
                yield "ExctnMod", headings, "add that heading to the hull's .3 file"
    for key in "MnDrift", "NewmanApp", "DiffQTF", "SumQTF":
        if number := mode(hydrodyn, key):
            # A full QTF has two periods before its headings, and a mean drift has one.
            suffix, column = (f".{number}{'s' if key == 'SumQTF' else 'd'}", 2) if number >= 10 else (f".{number}", 1)
            with suppress(OSError, ValueError, IndexError):
                if headings := [float(row[column]) for row in rows(suffix) if row[0][-1].isdigit()]:
                    yield key, headings, f"set {key} to 0, which drops those second-order forces"
