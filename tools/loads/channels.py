"""``loads``: fatigue and statistics of chosen channels, over any number of files."""

import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.files import StrPath

from .checks import fatigue_warnings, recorded_time
from .hub_wind import hub_wind
from .metrics import pitch_travel
from .names import plain, unsigned
from .output import Output, read_output
from .pitch_bearing import pitch_figures
from .rainflow import Residue, rainflow
from .units import factor

_SLOPES = {
    r"Root[MF]\w+|Spn\d[MF]L\w+|B\dRoot[MF]\w+": 10.0,  # glass-fibre blades
    r"TwrBs[MF]\w+|TwHt\d[MF]L\w+|YawBr[MF]\w+|RotTorq|RotThrust|LSS(hft|Tip|Gag)[MFT]\w+": 4.0,  # steel
    r"FairTen\d+|AnchTen\d+": 3.0,  # chain
}


def default_slope(channel: str) -> float | None:
    return next((m for pattern, m in _SLOPES.items() if re.fullmatch(pattern, plain(channel), re.I)), None)


def loads(
    files: StrPath | Iterable[StrPath],
    channels: Mapping[str, float | None] | Iterable[str] | None = None,
    *,
    skip: float = 0.0,
    frequency: float = 1.0,
    residue: Residue = "half",
    ultimate: Mapping[str, float] | None = None,
    wind_speeds: Sequence[float] | None = None,
    rate_limit_deg: float = np.inf,
) -> pd.DataFrame:
    """One row for each file and channel, in the file's own units. Only one file is in memory at a time.

    ``channels`` maps names to S-N slopes, or lists ``NAME:M`` or ``NAME``; by default, every load channel.
    The DEL is (Σ n·rangeᵐ / (frequency · duration))^(1/m), over what is left after ``skip`` seconds.
    ``ultimate`` turns on Goodman's correction for the channels that it names, in the first file's units.
    ``wind_speeds`` gives each file's bin; by default, its mean horizontal speed at the hub, to the nearest 1 m/s.
    Without ``channels``, a file's rows also share its ``pitch_bearing_knm``. With the pitch actuator's
    ``rate_limit_deg``, in deg/s, they share that and ``pitch_duty_pct``.

    Examples:
        >>> loads("run.outb", {"RootMyb1": 10, "TwrBsMyt": 4}, skip=60)  # doctest: +SKIP
    """
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    wanted = None if channels is None else parse_slopes(channels)
    strengths = {name.lower(): value for name, value in (ultimate or {}).items()}
    if not paths or (wind_speeds is not None and len(wind_speeds) != len(paths)):
        raise WindloopError("give one or more files, and if wind speeds, then one for each file.")
    if not 0 < frequency < np.inf:
        raise WindloopError(f"the equivalent frequency is {frequency:g} Hz. Give a positive one.")
    if not rate_limit_deg > 0:
        raise WindloopError(f"the pitch rate limit is {rate_limit_deg:g} deg/s. Give a positive one.")
    rows: list[dict[str, Any]] = []
    faults = defaultdict[str, list[str]](list)  # by kind, so that a hundred like files give one warning
    first_units: dict[str, str] = {}
    for i, path in enumerate(paths):
        output = read_output(path).skip(skip)
        chosen = _of_each_rotor(output, wanted) if wanted else _load_channels(output)
        for name in strengths.keys() - {spelling for each, _ in chosen for spelling in _spellings(each)}:
            raise WindloopError(
                f"an ultimate load is given for '{name}', which is not counted. {suggest(name, dict(chosen))}"
            )
        for kind, text in fatigue_warnings(output):
            faults[kind].append(f"{path}: {text}")
        speed, why = hub_wind(output) if wind_speeds is None else (wind_speeds[i], "")
        if why:
            faults["wind"].append(f"{path}: {why}, so its wind speed is not known. Give it with --winds.")
        duration = recorded_time(output)
        shared = {"frequency_hz": frequency, "duration": duration, "residue": residue, "wind_speed": speed}
        if not wanted or rate_limit_deg < np.inf:
            shared |= pitch_figures(output, rate_limit_deg)
        for name, m in chosen:
            strength = None
            if key := next((key for key in _spellings(name) if key in strengths), None):
                unit = output.unit(name)
                strength = strengths[key] * (factor(first_units.setdefault(key, unit), unit) or 1.0)
            rows.append(_row(output, name, m, frequency * duration, residue, strength) | shared)
    for texts in faults.values():
        for text in texts if len(texts) <= 3 else [f"{texts[0]} Likewise in {len(texts) - 1} more files."]:
            warnings.warn(text, stacklevel=2)
    return pd.DataFrame(rows)


def _spellings(name: str) -> list[str]:
    """The names by which a user may mean this column, the most exact first."""
    return [name.lower(), unsigned(name).lower(), plain(name).lower()]


def _of_each_rotor(output: Output, wanted: list[tuple[str, float | None]]) -> list[tuple[str, float | None]]:
    """In a file of several rotors, a name without R1, R2, ... stands for every rotor's channel."""
    chosen = []
    for name, m in wanted:
        rotors = [] if name in output else [known for known in output.names if plain(known).lower() == name.lower()]
        chosen += [(each, m) for each in dict.fromkeys(map(unsigned, rotors)) or [name]]
    return chosen


def _row(
    output: Output, name: str, m: float | None, equivalent_cycles: float, residue: Residue, ultimate: float | None
) -> dict[str, Any]:
    values, m = output[name], default_slope(name) if m is None else m
    if m is None:
        raise WindloopError(f"there is no usual S-N slope for '{name}'. Give one, as in {name}:4.")
    cycles = rainflow(values, residue)
    try:
        load = (cycles if ultimate is None else cycles.goodman(ultimate)).equivalent_load(m, equivalent_cycles)
    except WindloopError as error:
        raise WindloopError(f"{output.path}, {name}: {error}") from None
    written = output.names[output.column(name)]
    channel = written if written.lower() == name.lower() else unsigned(written)
    row = {"file": str(output.path), "channel": channel, "unit": output.unit(name), "m": m}
    row |= {"del": load, "mean": values.mean(), "std": values.std(), "min": values.min(), "max": values.max()}
    if plain(name).lower().startswith("bldpitch"):
        row["travel"] = pitch_travel(output.time, values)
    return row | ({} if ultimate is None else {"ultimate": ultimate})


def parse_slopes(channels: Mapping[str, float | None] | Iterable[str]) -> list[tuple[str, float | None]]:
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


def spectrum(output: Output, channel: str, resolution: float = 0.01) -> pd.Series:
    """Welch's one-sided power spectral density, in unit²/Hz, indexed by frequency in Hz.

    Examples:
        >>> spectrum(read_output("run.outb"), "TwrBsMyt", resolution=0.02).plot(logy=True)  # doctest: +SKIP
    """
    from scipy.signal import welch

    values, rate = output[channel], (len(output.time) - 1) / output.duration
    frequency, density = welch(values, rate, nperseg=min(len(values), max(round(rate / resolution), 8)))
    return pd.Series(density, pd.Index(frequency, name="frequency_hz"), name=channel)
