"""What a person runs. Each command of ``windloop`` is a thin call of one of these functions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .cases.contestant import Contestant
    from .cases.doctor import doctor
    from .cases.load_case import LoadCase
    from .cases.results import Results, read_results
    from .cases.study import Study, read_study
    from .cases.wiring import attach
    from .replaying import Replay, replay
    from .studies import compare, demo, run
    from .tuning.outcome import Tuning
    from .tuning.tuner import tune

__all__ = [
    "Contestant",
    "LoadCase",
    "Replay",
    "Results",
    "Study",
    "Tuning",
    "attach",
    "compare",
    "demo",
    "doctor",
    "read_results",
    "read_study",
    "replay",
    "run",
    "tune",
]

_HOMES = {
    ".cases.contestant": ("Contestant",),
    ".cases.doctor": ("doctor",),
    ".cases.load_case": ("LoadCase",),
    ".cases.results": ("Results", "read_results"),
    ".cases.study": ("Study", "read_study"),
    ".cases.wiring": ("attach",),
    ".replaying": ("Replay", "replay"),
    ".studies": ("compare", "demo", "run"),
    ".tuning.outcome": ("Tuning",),
    ".tuning.tuner": ("tune",),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that no command or simulator run waits for the plotting that it does not need."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
