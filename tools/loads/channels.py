"""``loads``: fatigue and statistics of chosen channels, over any number of files."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.files import StrPath
from windloop.openfast_cases.deck import Deck

from .metrics import pitch_travel
from .output import Output, read_output
from .rainflow import Residue, rainflow

_SLOPES = {
    r"Root[MF]\w+|Spn\d[MF]L\w+|B\dRoot[MF]\w+": 10.0,  # glass-fibre blades
    r"TwrBs[MF]\w+|TwHt\d[MF]L\w+|YawBr[MF]\w+|RotTorq|RotThrust|LSS(hft|Tip|Gag)[MFT]\w+": 4.0,  # steel
    r"FairTen\d+|AnchTen\d+": 3.0,  # chain
}


def default_slope(channel: str) -> float | None:
    return next((m for pattern, m in _SLOPES.items() if re.fullmatch(pattern, channel, re.I)), None)


def loads(
    files: StrPath | Iterable[StrPath],
    channels: Mapping[str, float | None] | Iterable[str] | None = None,
    *,
    skip: float = 0.0,
    frequency: float = 1.0,
    residue: Residue = "half",
    ultimate: Mapping[str, float] | None = None,
    wind_speeds: Sequence[float] | None = None,
) -> pd.DataFrame:
    """One row for each file and channel, in the file's own units. Only one file is in memory at a time.

    ``channels`` maps names to S-N slopes, or lists ``NAME:M`` or ``NAME``; by default, every load channel.
    The DEL is (Σ n·rangeᵐ / (frequency · duration))^(1/m), over what is left after ``skip`` seconds.
    ``ultimate`` turns on Goodman's correction for the channels that it names. ``wind_speeds`` gives each
    file's bin; by default, its mean Wind1VelX to the nearest 1 m/s.
    """
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    wanted = None if channels is None else _slopes(channels)
    strengths = {name.lower(): value for name, value in (ultimate or {}).items()}
    if not paths or (wind_speeds is not None and len(wind_speeds) != len(paths)):
        raise WindloopError("give one or more files, and if wind speeds, then one for each file.")
    if not 0 < frequency < np.inf:
        raise WindloopError(f"the equivalent frequency is {frequency:g} Hz. Give a positive one.")
    rows: list[dict[str, Any]] = []
    for i, path in enumerate(paths):
        whole = read_output(path)
        _warn_if_short(whole)
        output = whole.skip(skip)
        chosen = wanted or _load_channels(output)
        for name in strengths.keys() - {name.lower() for name, _ in chosen}:
            raise WindloopError(
                f"an ultimate load is given for '{name}', which is not counted. {suggest(name, dict(chosen))}"
            )
        measured = np.round(output["Wind1VelX"].mean()) if "Wind1VelX" in output else np.nan
        shared = {"frequency_hz": frequency, "duration": output.duration, "residue": residue}
        shared["wind_speed"] = measured if wind_speeds is None else wind_speeds[i]
        for name, m in chosen:
            rows.append(_row(output, name, m, frequency, residue, strengths.get(name.lower())) | shared)
    return pd.DataFrame(rows)


def _row(
    output: Output, name: str, m: float | None, frequency: float, residue: Residue, ultimate: float | None
) -> dict[str, Any]:
    values, m = output[name], default_slope(name) if m is None else m
    if m is None:
        raise WindloopError(f"there is no usual S-N slope for '{name}'. Give one, as in {name}:4.")
    cycles = rainflow(values, residue)
    try:
        load = (cycles if ultimate is None else cycles.goodman(ultimate)).equivalent_load(
            m, frequency * output.duration
        )
    except WindloopError as error:
        raise WindloopError(f"{output.path}, {name}: {error}") from None
    row = {"file": str(output.path), "channel": output.names[output.column(name)], "unit": output.unit(name), "m": m}
    row |= {"del": load, "mean": values.mean(), "std": values.std(), "min": values.min(), "max": values.max()}
    if name.lower().startswith("bldpitch"):
        row["travel"] = pitch_travel(output.time, values)
    return row | ({} if ultimate is None else {"ultimate": ultimate})


def _slopes(channels: Mapping[str, float | None] | Iterable[str]) -> list[tuple[str, float | None]]:
    if isinstance(channels, Mapping):
        return list(channels.items())
    pairs = []
    for text in [channels] if isinstance(channels, str) else channels:
        name, colon, slope = text.partition(":")
        try:
            pairs.append((name.strip(), float(slope) if colon else None))
        except ValueError:
            raise WindloopError(f"channel '{text}': the slope must be a number, as in {name}:4.") from None
    return pairs


def _load_channels(output: Output) -> list[tuple[str, float | None]]:
    names = [name for name in dict.fromkeys(output.names) if default_slope(name)]
    if invalid := [name for name in names if name not in output]:
        warnings.warn(f"{output.path}: left out what OpenFAST marked INVALID: {', '.join(invalid)}.", stacklevel=3)
    if len(invalid) == len(names):
        raise WindloopError(
            f"{output.path}: it has no usual load. Name channels as NAME:M. {suggest('', output.names[1:])}"
        )
    return [(name, None) for name in names if name not in invalid]


def _warn_if_short(output: Output) -> None:
    """An aborted run leaves a well-formed file. Only the deck beside it knows how long it should be."""
    try:
        fst = Deck(output.path.with_suffix(".fst")).fst
        planned = 0 if fst.flag("Linearize", False) else fst.number("TMax")
    except WindloopError:
        return
    if output.time[-1] < planned - 2 * (output.time[-1] - output.time[-2]):
        warnings.warn(
            f"{output.path}: the run ended early, at {output.time[-1]:g} s of its deck's {planned:g} s.", stacklevel=3
        )


def spectrum(output: Output, channel: str, resolution: float = 0.01) -> pd.Series:
    """Welch's one-sided power spectral density, in unit²/Hz, indexed by frequency in Hz."""
    from scipy.signal import welch

    values, rate = output[channel], (len(output.time) - 1) / output.duration
    frequency, density = welch(values, rate, nperseg=min(len(values), max(round(rate / resolution), 8)))
    return pd.Series(density, pd.Index(frequency, name="frequency_hz"), name=channel)
