"""The further outputs that a model is to have, by OpenFAST's names."""

import re
from collections.abc import Iterable
from dataclasses import replace

from windloop.bridge import WindloopError
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.outputs import Channel, channel_spelling, find_channel

from .lin_file import LinFile

# What stands before and after the blade's number, which a name such as TipDxc or TipDxc_cos leaves out.
_BLADE = re.compile(r"(?i)(B|QD?2?_B)[123]?((?:N\d|Root|Tip|Aero|Azimuth|Pitch|[FE]\d).*)|(.*?)[123]?()")
_PART = re.compile(r"(?i)_(0|cos|sin)$")
_NAMED = re.compile(r"(?<= )\w+(?=, \()")
_AT_SEA = ("SeaStFile", "HydroFile", "MooringFile")


def model_channels(deck: Deck, names: Iterable[str]) -> tuple[Channel, ...]:
    """A blade's channel stands for all three blades', which the multi-blade transform needs."""
    found = {find_channel(deck, each, builtin=False) for name in names for each in _on_each_blade(name)}
    for channel in found:
        if channel.file in _AT_SEA:
            raise WindloopError(
                f"the channel {channel.name} needs the states of the sea or the mooring, which a linear model does not "
                "keep. Leave it out."
            )
    return tuple(sorted(found, key=lambda channel: channel.name))


def respelled(file: LinFile) -> LinFile:
    """A deck may list rootmyc1 beside RootMyc2, and a controller asks for one spelling."""
    outputs = file.tables["y"]
    texts = (_NAMED.sub(lambda name: channel_spelling(name[0]) or name[0], text) for text in outputs.descriptions)
    return replace(file, tables=file.tables | {"y": replace(outputs, descriptions=tuple(texts))})


def _on_each_blade(name: str) -> list[str]:
    parts = _BLADE.fullmatch(_PART.sub("", name))
    three = [f"{parts[1] or parts[3]}{k}{parts[2] or ''}" for k in (1, 2, 3)] if parts else []
    return three if three and all(map(channel_spelling, three)) else [name]
