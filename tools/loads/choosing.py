"""Which series of an output are counted, and with what S-N slope."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.controllers.systems.arrays import Array

from .names import plain, unsigned
from .output import Output
from .rose import toward
from .units import factor

Slopes = Mapping[str, float | None] | Iterable[str]

_SLOPES = {
    r"Root[MF]\w+|Spn\d[MF]L\w+|B\dRoot[MF]\w+": 10.0,  # glass-fibre blades
    r"TwrBs[MF]\w+|TwHt\d[MF]L\w+|YawBr[MF]\w+|RotTorq|RotThrust|LSS(hft|Tip|Gag)[MFT]\w+": 4.0,  # steel
    r"FairTen\d+|AnchTen\d+": 3.0,  # chain
}


@dataclass(frozen=True)
class Chosen:
    """The channel ``x``, or one direction of its rose with ``y``. With NaN for ``m`` it has statistics and no DEL."""

    x: str
    m: float
    y: str = ""
    direction_deg: float = math.nan
    rose: str = ""
    """As it was asked for, so that the pairs of one wildcard share it."""

    @property
    def name(self) -> str:
        return f"{self.x},{self.y}@{self.direction_deg:g}" if self.y else self.x

    def values(self, output: Output) -> Array:
        """In the unit of ``x``."""
        if not self.y:
            return output[self.x]
        if (scale := factor(output.unit(self.y), output.unit(self.x))) is None:
            raise WindloopError(
                f"{output.path}: {self.x} is in '{output.unit(self.x)}' and {self.y} in '{output.unit(self.y)}'. "
                "A rose takes two loads of one kind."
            )
        return toward(output[self.x], scale * output[self.y], self.direction_deg)


def default_slope(channel: str) -> float | None:
    return next((m for pattern, m in _SLOPES.items() if re.fullmatch(pattern, plain(channel), re.I)), None)


def parse_slopes(channels: Slopes) -> list[tuple[str, float | None]]:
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


def wildcard(pattern: str) -> re.Pattern[str]:
    """``*`` is any text and ``?`` one sign. Each is a group, by which a rose's channels pair up."""
    return re.compile(re.escape(re.sub(r"\*+", "*", pattern)).replace(r"\*", "(.*)").replace(r"\?", "(.)"), re.I)


def spellings(name: str) -> list[str]:
    """The names by which a user may mean this column, the most exact first."""
    return [name, unsigned(name), plain(name)]


def named_channels(output: Output, wanted: Iterable[tuple[str, float | None]]) -> list[Chosen]:
    chosen = []
    for pattern, m in wanted:
        for name in _matching(output, pattern).values():
            chosen.append(Chosen(name, _slope(name, m, needed=not _is_wild(pattern))))
    return list({(each.x, str(each.m)): each for each in chosen}.values())


def rose_channels(output: Output, wanted: Iterable[tuple[str, float | None]], directions: int) -> list[Chosen]:
    chosen = []
    for rose, m in wanted:
        if len(patterns := [part.strip() for part in rose.split(",")]) != 2:
            raise WindloopError(f"rose '{rose}': give two channels and a slope, as in RootMyb1,RootMxb1:10.")
        xs, ys = (_matching(output, pattern) for pattern in patterns)
        if alone := [name for key, name in (xs | ys).items() if key not in xs or key not in ys]:
            raise WindloopError(
                f"{output.path}: in the rose '{rose}', {alone[0]} has no partner. Write the same wildcards in both "
                "names, and have the run write both channels."
            )
        for key, x in xs.items():
            slope = _slope(x, m, needed=True)
            chosen += [Chosen(x, slope, ys[key], 180 * k / directions, ",".join(patterns)) for k in range(directions)]
    return list(dict.fromkeys(chosen))


def usual_channels(output: Output, more: Iterable[str]) -> list[Chosen]:
    """Every load that has a usual slope, and ``more``."""
    more = list(more)
    names = [name for name in dict.fromkeys(output.names) if default_slope(name) or name in more]
    if invalid := [name for name in names if name not in output]:
        warnings.warn(f"{output.path}: left out what OpenFAST marked INVALID: {', '.join(invalid)}.", stacklevel=3)
    if len(invalid) == len(names):
        raise WindloopError(
            f"{output.path}: it has no usual load. Name channels as NAME:M. {suggest('', output.names[1:])}"
        )
    return [Chosen(name, _slope(name, None, needed=False)) for name in names if name not in invalid]


def _is_wild(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern


def _slope(name: str, m: float | None, *, needed: bool) -> float:
    if m is None and (m := default_slope(name)) is None and needed:
        raise WindloopError(f"there is no usual S-N slope for '{name}'. Give one, as in {name}:4.")
    if m is not None and not 0 < m < math.inf:
        raise WindloopError(f"channel '{name}': the slope m ({m:g}) must be positive.")
    return math.nan if m is None else m


def _matching(output: Output, pattern: str) -> dict[tuple[str, ...], str]:
    """Channels as the file spells them, each under its rotor and what its wildcards stood for.

    A negated one is taken with its own sign. Of several rotors, a name without R1, R2, ... stands for every rotor's.
    """
    if pattern in output:
        written = output.names[output.column(pattern)]
        return {("",): written if written.lower() == pattern.lower() else unsigned(written)}
    found, regex = dict[tuple[str, ...], str](), wildcard(pattern)
    for known, unit in zip(output.names[1:], output.units[1:], strict=True):
        # Only a minus or an underscore is sure to be a sign: a wildcard must not turn "Moment" into "oment".
        name = unsigned(known) if re.search(r"^(R\d+)?(B\d)?[-_]", known) or not regex.fullmatch(known) else known
        match = regex.fullmatch(name) or regex.fullmatch(plain(known))
        if match and unit.upper() != "INVALID":
            found[name.removesuffix(match[0]), *map(str.lower, match.groups())] = name
    if not found and _is_wild(pattern):
        raise WindloopError(f"{output.path}: no channel matches '{pattern}'. {suggest(pattern, output.names[1:])}")
    if not found:
        output.column(pattern)  # which says why
    return found
