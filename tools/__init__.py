"""What a person runs. Each command of ``windloop`` is a thin call of one of these functions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.result import Margins
    from .analysis.stability import margins
    from .archiving.packing import archive
    from .archiving.rerunning import Rerun, rerun
    from .cases.attaching import attach
    from .cases.contestant import Contestant
    from .cases.upgrading import upgrade
    from .comparing import compare, demo, run
    from .designing.designer import design
    from .diagnosis import doctor
    from .export.checking import Agreement
    from .export.exporting import Export, export_library
    from .replaying import Replay, replay
    from .results.results import Results, read_results
    from .scenarios.load_case import LoadCase
    from .scenarios.variation import Variation
    from .stepping.interface import Interface
    from .stepping.policy import Policy
    from .stepping.reward import Reward
    from .stepping.simulation import Simulation
    from .study.study import Study, read_study
    from .tuning.command import tune
    from .tuning.outcome import Tuning

__all__ = [
    "Agreement",
    "Contestant",
    "Export",
    "Interface",
    "LoadCase",
    "Margins",
    "Policy",
    "Replay",
    "Rerun",
    "Results",
    "Reward",
    "Simulation",
    "Study",
    "Tuning",
    "Variation",
    "archive",
    "attach",
    "compare",
    "demo",
    "design",
    "doctor",
    "export_library",
    "margins",
    "read_results",
    "read_study",
    "replay",
    "rerun",
    "run",
    "tune",
    "upgrade",
]

_HOMES = {
    ".archiving.packing": ("archive",),
    ".archiving.rerunning": ("Rerun", "rerun"),
    ".analysis.result": ("Margins",),
    ".analysis.stability": ("margins",),
    ".cases.contestant": ("Contestant",),
    ".designing.designer": ("design",),
    ".export.checking": ("Agreement",),
    ".export.exporting": ("Export", "export_library"),
    ".diagnosis": ("doctor",),
    ".scenarios.load_case": ("LoadCase",),
    ".scenarios.variation": ("Variation",),
    ".results.results": ("Results", "read_results"),
    ".stepping.interface": ("Interface",),
    ".stepping.policy": ("Policy",),
    ".stepping.reward": ("Reward",),
    ".stepping.simulation": ("Simulation",),
    ".study.study": ("Study", "read_study"),
    ".cases.attaching": ("attach",),
    ".cases.upgrading": ("upgrade",),
    ".replaying": ("Replay", "replay"),
    ".comparing": ("compare", "demo", "run"),
    ".tuning.outcome": ("Tuning",),
    ".tuning.command": ("tune",),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that no command or simulator run waits for the plotting that it does not need."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
