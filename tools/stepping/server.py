"""The built-in simulator for stepped runs. It stays loaded, and runs each case that the parent sends.

They differ only in wind, sea and start, so the turbine's parts are worked out once.
"""

import os
import warnings
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.tools.simulator.host import check_wired, fly

from .link import receive, send

_SHARED = ("rotor", "blade", "tower", "drivetrain")


def serve() -> None:
    """After each run it sends an exit code."""
    first: Turbine | None = None
    while case := receive():
        os.chdir(Path(case).parent)
        try:
            turbine = Turbine(case)
            if not first:
                check_wired((first := turbine).deck)
            vars(turbine).update({name: getattr(first, name) for name in _SHARED})
            fly(turbine, print)
            code = 0
        except WindloopError as error:
            print(f"ERROR: {error}")
            code = 1
        print(flush=True)
        send(code)


if __name__ == "__main__":
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    serve()
