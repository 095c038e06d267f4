"""``export``: a controller as C sources and a DISCON library that need no Python."""

import inspect
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.config import Config, read_config
from windloop.bridge.controller import ControllerBase
from windloop.bridge.files import StrPath, write_atomic
from windloop.bridge.instance import round_period
from windloop.bridge.loading import create
from windloop.controllers.estimation import ScheduledKalman
from windloop.controllers.features import Lidar, Stopping
from windloop.controllers.mpc import TrackingQP
from windloop.controllers.pi import BaselinePI
from windloop.controllers.recipe import MPC
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.frames import read_frames
from windloop.tools.cases.attaching import wire
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.copying import WIND_KEYS
from windloop.tools.cases.design_deck import turbine_for
from windloop.tools.cases.output_folder import claim
from windloop.tools.cases.outputs import apply_edits
from windloop.tools.cases.pitch_lag import share_pitch_lag
from windloop.tools.cases.sensors import IDEAL, find_sensors
from windloop.tools.cases.wiring import CONFIG_NAME, Request

from .building import LIBRARY, build, find_compiler
from .checking import Agreement, check
from .sources import Sources
from .translator import is_ours

_AT_SET_UP = {"__init__", "check", "check_case", "design", "wind_speeds"}
_ONLY_SOME = "mpc.h", "mpc.c", "qp.c", "design.c", "lidar.c", "memory.c"
_EXPORTED = "Export pi, collective-mpc, ipc-mpc, repetitive-mpc or another recipe with TrackingQP."
_UNPLANNED = "Stops are not planned, as with plan_stops=false: the blades feather at the full rate, whatever the loads."


@dataclass(frozen=True)
class Export:
    """The built ``library``, how closely it followed Python in each trial, and ``notes`` on where the two differ."""

    library: Path
    agreement: list[Agreement]
    notes: list[str]


def export_library(
    controller: str | Contestant,
    out: StrPath,
    case: StrPath = NREL5MW,
    *,
    settings: Mapping[str, Any] | None = None,
    turbine: StrPath | None = None,
    model: StrPath | None = None,
    sensors: StrPath = IDEAL,
) -> Export:
    """Write C99 sources into ``out``, and the library that they make, once it has given the same commands as Python.

    A controller's file brings its own ``turbine`` and ``model``, unless others are given. ``sensors`` are those that
    the controller is designed for. What cannot be carried is refused by name.

    Examples:
        >>> export_library("pi", "exported").library.name  # doctest: +SKIP
        'libdiscon.so'
    """
    contestant, compiler = Contestant.parse(controller, settings), find_compiler()
    original = turbine_for(case, turbine, [contestant])
    _check_class(contestant, original)
    request = Request(original, contestant, model, sensors=find_sensors(sensors, original), openfast=False)
    if Path(out).exists():  # refuse it now; a new one is made only once there is something to put in it
        with claim(Path(out), command="export"):
            pass
    with TemporaryDirectory(ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        config = _wired(request, scratch / "case")
        made, flown = create(config), Turbine.of(config.case)
        frames = read_frames(flown.deck.path, config.path)
        notes = _unplan_stops(made)
        if made.period or isinstance(made, MPC):
            round_period(made, flown.deck.controller_step)
        started = copy(made)
        assert isinstance(started, BaselinePI | MPC)
        started.start(Measurement.of(pitch=0.0, blades=flown.rotor.blades))
        sources = Sources(started, flown, frames, config.limits.in_si())
        for file, text in sources.files.items():
            (scratch / file).write_text(text, "utf-8")
        library = build(compiler, scratch)  # and not in ``out``: a process cannot load two libraries of one path
        found = list(check(library, made, flown, config.limits, frames))
        about = {"label": contestant.label, "deck": original.deck.path.name, "sensors": Path(sensors).name}
        readme = sources.text("README.md", **about, agreement=found, notes=notes, library=LIBRARY)
        files: dict[str, str | bytes] = {**sources.files, "README.md": readme, LIBRARY: library.read_bytes()}
    with claim(Path(out), command="export") as folder:
        for file in {*_ONLY_SOME} - sources.files.keys():  # an earlier export's
            (folder / file).unlink(missing_ok=True)
        for file, content in files.items():
            write_atomic(folder / file, content)
    return Export(folder / LIBRARY, found, notes)


def _wired(request: Request, folder: Path) -> Config:
    """A copy of the deck as a study would run it, with that study's pitch actuator, and the controller's file in it."""
    label = request.contestant.label
    setup = share_pitch_lag(request.turbine, None, {label: wire(request)})[0][label]
    deck = setup.wiring.write(folder, unused=WIND_KEYS, embed=False)
    apply_edits(deck, setup.edits)
    deck.save()
    config = read_config(folder / CONFIG_NAME)
    sheets = config.sensors.datasheets(deck.controller_step) if config.sensors else {}
    return replace(config, case=replace(config.case, _datasheets=tuple(sheets.items())))


def _check_class(contestant: Contestant, turbine: Turbine) -> None:
    """The translation refuses a user's code that it meets. This refuses what it would pass by."""
    if contestant.kind != "python":
        raise WindloopError(f"{contestant.label} is a compiled library already. {_EXPORTED}")
    cls = contestant.load()
    if len(turbine.deck.rotors) > 1 or not issubclass(cls, BaselinePI | MPC):
        raise WindloopError(f"{contestant.label} is neither pi nor a recipe for one rotor. {_EXPORTED}")
    kinds: list[type] = [cls]
    if issubclass(cls, MPC):
        recipe = cls.recipe
        for part, needed in (recipe.solver, TrackingQP), (recipe.estimator, ScheduledKalman):
            if not isinstance(part, needed):
                raise WindloopError(
                    f"{contestant.label} has {type(part).__name__}, which has no form in C. {_EXPORTED}"
                )
        kinds += [type(part) for part in recipe.parts if isinstance(part, TrackingQP | ScheduledKalman | Lidar)]
    for kind in kinds:
        base = next(filter(is_ours, kind.__mro__))
        for name in sorted({*dir(base)} - _AT_SET_UP):
            ours, own = (inspect.getattr_static(each, name) for each in (base, kind))
            if own is not ours and hasattr(ours, "__get__") and not name.startswith("__"):
                raise WindloopError(
                    f"{kind.__name__} has its own {name}(), and export carries only windloop's. "
                    "Leave it out, or put its effect into a feature's design()."
                )


def _unplan_stops(controller: ControllerBase) -> list[str]:
    """The plan of a stop is a nonlinear MPC, which has no form in C."""
    if not (isinstance(controller, MPC) and controller.recipe.stopping and controller._setting("plan_stops")):
        return []
    for name, usual in Stopping().settings.items():
        if controller._setting(name) != usual:
            raise WindloopError(f"{name} tunes the planned stop, which export does not carry. Set plan_stops=false.")
    vars(controller)["plan_stops"] = False
    return [] if controller.floating else [_UNPLANNED]  # it plans none afloat
