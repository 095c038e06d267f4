"""A run with several rotors, whose channels OpenFAST names R1RotSpeed, R2RotSpeed and so on."""

import re
from dataclasses import replace

import numpy as np

from .output import Output
from .tower_base import at_the_ground, on_a_stub

_PREFIX = re.compile(r"R(\d+)(?=[A-Za-z_-])")


def each_rotor(output: Output) -> list[Output]:
    """Each rotor's channels under their plain names, with those that the rotors share."""
    found = [_PREFIX.match(name) for name in output.names]
    owners = [int(match[1]) if match else 0 for match in found]

    def own(rotor: int) -> Output:
        columns = [i for i, owner in enumerate(owners) if owner in (0, rotor)]
        names = [output.names[i].removeprefix(f"R{rotor}") for i in columns]
        return replace(output, names=names, units=[output.units[i] for i in columns], data=output.data[:, columns])

    return [own(rotor) for rotor in sorted({*owners} - {0})] or [output]


def rotor_speed_name(channel: str) -> str:
    """Of the rotor that this channel belongs to."""
    return f"{match[0] if (match := _PREFIX.match(channel)) else ''}RotSpeed"


def as_one_turbine(output: Output) -> Output:
    """Give plain names to the total power, the moments at the tower's true base, and rotor 1's other channels."""
    whole, *others = rotors = each_rotor(output)
    if others:
        columns = zip(output.names, output.units, output.data.T, strict=True)
        new = {name: (unit, values) for name, unit, values in columns if _PREFIX.match(name)}
        if all("GenPwr" in rotor for rotor in rotors):
            new["GenPwr"] = whole.unit("GenPwr"), np.sum([rotor["GenPwr"] for rotor in rotors], axis=0)
        whole = whole.with_channels(new)
    return at_the_ground(whole) if on_a_stub(output) else whole
