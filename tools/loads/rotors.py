"""A run with several rotors, whose channels OpenFAST names R1RotSpeed, R2RotSpeed and so on."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .metrics import BY_KEY, METRICS, Metric
from .output import Output
from .rainflow import rainflow
from .tower_base import REACTIONS, at_the_ground, on_a_stub

TORSION = Metric("base_torsion_del_knm", "Base torsion", "kN·m", m=4)
OF_EACH = ("blade_del_knm", "shaft_del_knm", "power_kw", "speed_std_rpm", "pitch_travel_deg_s")
_OF_TOWER = ("tower_fa_del_knm", "tower_ss_del_knm", "max_tower_fa_knm")
_ALONG_TOWER = ("tower_72_del_knm", "tower_ss_std_m")  # SubDyn has no such channels
_PREFIX = re.compile(r"R(\d+)(?=[A-Za-z_-])")


def rotor_key(rotor: int, key: str) -> str:
    return f"r{rotor}_{key}"


def rotor_metrics(count: int) -> list[Metric]:
    """What a study of so many rotors adds to the usual figures."""
    each = [
        replace(metric, key=rotor_key(k, metric.key), label=f"Rotor {k}: {metric.label.lower()}")
        for metric in map(BY_KEY.__getitem__, OF_EACH)
        for k in range(1, count + 1)
    ]
    return [TORSION, *each] if count > 1 else []


def each_rotor(output: Output) -> list[Output]:
    """Each rotor's channels under their plain names, with those that the rotors share."""
    found = [_PREFIX.match(name) for name in output.names]
    owners = [int(match[1]) if match else 0 for match in found]

    def own(rotor: int) -> Output:
        columns = [i for i, owner in enumerate(owners) if owner in (0, rotor)]
        names = [output.names[i].removeprefix(f"R{rotor}") for i in columns]
        return replace(output, names=names, units=[output.units[i] for i in columns], data=output.data[:, columns])

    return [own(rotor) for rotor in sorted({*owners} - {0})] or [output]


def as_one_turbine(output: Output) -> Output:
    """With plain names for the total power, for the moments at the tower's true base, and else for rotor 1's."""
    whole, *others = rotors = each_rotor(output)
    if others:
        columns = zip(output.names, output.units, output.data.T, strict=True)
        new = {name: (unit, values) for name, unit, values in columns if _PREFIX.match(name)}
        if all("GenPwr" in rotor for rotor in rotors):
            new["GenPwr"] = whole.unit("GenPwr"), np.sum([rotor["GenPwr"] for rotor in rotors], axis=0)
        whole = whole.with_channels(new)
    return at_the_ground(whole) if on_a_stub(output) else whole


def rotor_figures(output: Output, measure: Callable[[Output], dict[str, float]]) -> dict[str, float]:
    """``measure`` gives the usual figures of one rotor. They pool over the rotors as they do over seeds,
    but for those of the power and of a shared tower."""
    whole, shared = measure(as_one_turbine(output)), on_a_stub(output)
    if shared:
        whole |= dict.fromkeys(_ALONG_TOWER, np.nan)
    if len(rotors := each_rotor(output)) == 1:
        return whole
    each = [*map(measure, rotors)]
    figures = {metric.key: metric.pool([own[metric.key] for own in each]) for metric in METRICS}
    figures |= {key: whole[key] for key in ("power_kw", "power_std_kw", *(_OF_TOWER + _ALONG_TOWER if shared else ()))}
    if (torsion := REACTIONS["TwrBsMzt"]) in output:
        figures[TORSION.key] = rainflow(1e-3 * output[torsion]).equivalent_load(TORSION.m or 0, output.duration)
    return figures | {rotor_key(k, key): own[key] for key in OF_EACH for k, own in enumerate(each, 1)}
