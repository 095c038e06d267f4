"""The generator's lag. ServoDyn applies a library's torque at once, so the bridge adds this part of the plant."""

import os
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from .controller import Case
from .files import read_text
from .formats import TURBINE
from .settings import build

KEY, TURBINE_FILE = "generator_lag", "turbine.toml"
TURBINE_FORMAT = TURBINE.number  # the source in a released checkpoint imports it
GeneratorLag = Annotated[float, Field(ge=0, le=0.5)]  # s; the supervisor would take a slower one for a lost grid


@dataclass(frozen=True)
class _Generator:
    generator_lag: GeneratorLag = 0.0


def generator_lag(case: Case) -> float:
    """In s, from the turbine file that the controller's model is built from, so that the two cannot differ."""
    path = case.turbine or (case.deck and case.deck.with_name(TURBINE_FILE))
    if not (path and os.path.isfile(path) and KEY in read_text(path)):  # it may be ROSCO's input
        return 0.0
    table = TURBINE.read(path)
    return build(_Generator, {KEY: table.get(KEY, 0.0)}, str(path)).generator_lag
