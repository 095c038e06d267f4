"""``loads``: fatigue and statistics of chosen channels, over any number of files."""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import pandas as pd

from windloop.bridge import WindloopError

from .calculated import Definitions
from .choosing import Slopes
from .counting import Counting, Row
from .output import Output
from .rainflow import Residue
from .rose import HALF_TURN
from .sn_curve import SNCurve
from .sources import Sources, listed
from .spreading import spread


def loads(
    files: Sources,
    channels: Slopes | None = None,
    *,
    roses: Slopes = (),
    directions: int = len(HALF_TURN),
    define: Definitions = (),
    skip: float = 0.0,
    frequency: float = 1.0,
    residue: Residue = "half",
    ultimate: Mapping[str, float] | None = None,
    curves: Mapping[str, SNCurve] | None = None,
    wind_speeds: Sequence[float] | None = None,
    rate_limit_deg: float = math.inf,
    jobs: int | None = None,
) -> pd.DataFrame:
    """One row for each file and channel, in the file's own units. A file is a path, an ``Output`` or a DataFrame.

    ``channels`` maps names to S-N slopes, or lists ``NAME:M`` or ``NAME``; by default, every load channel. Names may
    hold the wildcards ``*`` and ``?``. ``define`` adds channels, as in ``calculate``. ``roses`` are pairs, as
    ``X,Y:M``, and have a row for X·cos θ + Y·sin θ in each of so many ``directions`` over 180°.

    The DEL is (Σ n·rangeᵐ / (frequency · duration))^(1/m), over what is left after ``skip`` seconds.
    ``ultimate`` turns on Goodman's correction for the channels that it names, and ``curves`` adds their Miner's
    ``damage``. Both are in the first file's units.

    ``wind_speeds`` gives each file's bin; by default, its mean horizontal speed at the hub, to the nearest 1 m/s.
    Without ``channels``, a file's rows also share its ``pitch_bearing_knm``. With the pitch actuator's
    ``rate_limit_deg``, in deg/s, they share that and ``pitch_duty_pct``.

    ``jobs`` files are in memory at a time. By default that is one a core, once the work is long enough to gain by it.

    Examples:
        >>> loads("run.outb", {"RootMyb?": 10, "TwrBsMyt": 4}, skip=60)  # doctest: +SKIP
    """
    counting = Counting(channels, roses, directions, define, skip, frequency, residue, ultimate, curves, rate_limit_deg)
    return count_all(counting, listed(files), wind_speeds, jobs).reset_index(drop=True)


def count_all(
    counting: Counting, sources: list[Path | Output], wind_speeds: Sequence[float] | None, jobs: int | None
) -> pd.DataFrame:
    """The table of ``loads``, indexed by each row's place in ``sources``."""
    if wind_speeds is not None and len(wind_speeds) != len(sources):
        raise WindloopError("give one or more files, and if wind speeds, then one for each file.")
    speeds = [None] * len(sources) if wind_speeds is None else list(wind_speeds)
    output = counting.open(sources[0])
    counting = counting.in_units_of(output)
    first = counting.count(output, speeds[0])
    del output
    rest = spread(partial(_count, counting), list(zip(sources, speeds, strict=True))[1:], jobs)
    rows, places, faults = list[Row](), list[int](), dict[str, list[str]]()
    for place, (own, found) in enumerate(chain([first], rest)):
        rows += own
        places += [place] * len(own)
        for kind, text in found:  # by kind, so that a hundred like files give one warning
            faults.setdefault(kind, []).append(text)
    for texts in faults.values():
        for text in texts if len(texts) <= 3 else [f"{texts[0]} Likewise in {len(texts) - 1} more files."]:
            warnings.warn(text, stacklevel=3)
    return pd.DataFrame(rows, places)


def _count(counting: Counting, task: tuple[Path | Output, float | None]) -> tuple[list[Row], list[tuple[str, str]]]:
    return counting.count(counting.open(task[0]), task[1])


def spectrum(output: Output, channel: str, resolution: float = 0.01) -> pd.Series:
    """Welch's one-sided power spectral density, in unit²/Hz, indexed by frequency in Hz.

    Examples:
        >>> spectrum(read_output("run.outb"), "TwrBsMyt", resolution=0.02).plot(logy=True)  # doctest: +SKIP
    """
    from scipy.signal import welch

    values, rate = output[channel], (len(output.time) - 1) / output.duration
    frequency, density = welch(values, rate, nperseg=min(len(values), max(round(rate / resolution), 8)))
    return pd.Series(density, pd.Index(frequency, name="frequency_hz"), name=channel)
