"""The command that writes a controller as a C library."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from windloop import tools

from .common import Sensors, TurbineFile, app, given
from .running import Case, Controller, ModelFile, Settings


@app.command()
def export(
    controller: Controller,
    out: Annotated[Path, typer.Option(help="A new folder for the sources and the library.")],
    case: Case = None,
    settings: Settings = None,
    sensors: Sensors = None,
    turbine: TurbineFile = None,
    model: ModelFile = None,
) -> None:
    """Write a controller as C99 and build its DISCON library, which needs no Python. It is checked against Python's."""
    done = tools.export_library(**given(locals()))
    pitch, torque = (max(getattr(each, name) for each in done.agreement) for name in ("pitch_deg", "torque_share"))
    for note in done.notes:
        print(f"note: {note}", file=sys.stderr)
    print(
        f"In {len(done.agreement)} trials it followed the Python controller within {pitch:.1g}° of pitch and "
        f"{100 * torque:.1g} % of rated torque.",
        file=sys.stderr,
    )
    print(done.library)
