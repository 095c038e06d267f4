"""What a tuned controller gains over the baseline and what it costs, with the intervals of the confirmation."""

import math
from collections.abc import Iterable, Mapping

from windloop.tools.loads.intervals import Ratio
from windloop.tools.loads.units import number
from windloop.tools.results import figures as f
from windloop.tools.results.error_bars import intervals
from windloop.tools.results.results import Results
from windloop.tools.results.tables import change, interval

from .goal import Figure, Figures

_IN_WORDS = {
    f.BLADE.key: "flapwise blade fatigue",
    f.BLADE_WORST.key: "fatigue of the blade's root in its worst direction",
    f.TOWER_FA.key: "fore-aft tower fatigue",
    f.TOWER_SS.key: "side-side tower fatigue",
    f.SHAFT.key: "shaft fatigue",
    f.POWER.key: "energy",
    "speed_std_rpm": "the scatter of rotor speed",
    "power_std_kw": "the scatter of power",
    f.TOP_SPEED.key: "top speed",
    f.TILT.key: "the scatter of tilt",
    f.TRAVEL.key: "pitch travel",
    "pitch_bearing_knm": "the pitch bearing's load",
}


def ratios(results: Results | None, figures: Iterable[Figure], name: str) -> dict[Figure, Ratio]:
    """Of this controller to the study's first."""
    if not results or name == results.baseline:
        return {}
    found, both = {}, results.runs[results.runs["controller"].isin([results.baseline, name])]
    for figure in figures:
        if figure.metric:
            runs = both[both["wind"].map(figure.counts)]
            weights = figure.over.of(runs["wind"][runs["controller"] == results.baseline]) if figure.over else None
            found[figure] = Ratio(*intervals(runs, [figure.metric], weights).iloc[0])
    return found


def in_words(found: Mapping[Figure, Ratio], own: Figures, baseline: Figures, rival: str) -> list[str]:
    gains, costs, by_key = list[str](), list[str](), {figure.key: figure for figure in found}
    for key, words in _IN_WORDS.items():
        if (figure := by_key.get(key)) and math.isfinite((ratio := found[figure]).ratio):
            doubt = interval(ratio) if ratio.verdict in ("lower", "higher") else " (not sure from these seeds)"
            text = f"{words} {change(ratio.ratio)}{doubt}"
            if key == f.TRAVEL.key:
                text = f"{words} {number(own[key])} deg/s in place of {number(baseline[key])}"
            (gains if (ratio.ratio < 1) != (key == f.POWER.key) else costs).append(text)
    if not found:
        return []
    return [
        f"Against {rival}, it gains in: {'; '.join(gains) or 'nothing'}.",
        f"It costs in: {'; '.join(costs) or 'none of the main figures'}.",
        "Brackets hold 95 % intervals.",
    ]
