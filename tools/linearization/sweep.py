"""``linearize``: from a deck and a list of wind speeds to a model file."""

import math
import re
import shutil
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath, write_atomic
from windloop.controllers.systems.schedule import Schedule
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.copying import REPLACED, copy_deck, named_files
from windloop.tools.cases.fingerprint import digest
from windloop.tools.cases.output_folder import claim, give_up
from windloop.tools.cases.outputs import Channel
from windloop.tools.cases.upgrading import upgrade_copy, version_for
from windloop.tools.checks.modules import BEAMDYN
from windloop.tools.study.simulators import Simulator, find_simulator
from windloop.tools.study.workers import Workers

from . import offshore
from .averaging import AveragedPoint
from .channels import model_channels
from .reading import to_schedule
from .substructure import PLATFORM_LOADS, without_substructure
from .trim import OUTPUTS, TIME_LIMIT, make_linearizable, read_trim, trim

_INPUTS = ("wind_speed", "wind_shear", "wind_direction", "pitch", "blade_pitch_cos", "blade_pitch_sin", "torque")
_WRONG_BEAMDYN = re.compile(r"v?(2\.|3\.[0-4]\.|3\.5\.[0-2]\b|5\.0\.0\b)")  # OpenFAST's versions
_OFFSHORE_SECONDS, _AZIMUTH_SECONDS = 0.1, 2.0  # for a trim at one step a second, and for an azimuth


class TrimsFailed(WindloopError):
    winds: list[float]


def linearize(
    case: StrPath,
    winds: Iterable[float],
    out: StrPath,
    *,
    turbine: StrPath | None = None,
    azimuths: int = 4,
    channels: Iterable[str] = (),
    keep: StrPath | None = None,
    jobs: int | None = None,
    scheduler: str | Workers | None = None,
    openfast: StrPath | None = None,
    progress: bool = False,
) -> Schedule:
    """Trim and linearize a deck in OpenFAST at each of ``winds``, in m/s, and write the averaged models to ``out``.

    ``azimuths`` is the number of linearizations in one revolution. A multiple of 3 is raised by one, so that each is
    another position of the rotor. ``channels`` are further outputs, by OpenFAST's names. ``turbine`` is a turbine file.
    The work is done in the folder ``keep``, or else in a folder beside ``out`` that is removed on success. A wind speed
    that is done there, from the same inputs, is not done again. ``jobs`` and ``scheduler`` are as in ``compare``.

    Examples:
        >>> schedule = linearize("MyTurbine.fst", [8, 12, 16], "model.npz")  # doctest: +SKIP
    """
    speeds, original, out = sorted({float(wind) for wind in winds}), Turbine(case, turbine), Path(out)
    if not speeds or not all(1 <= wind <= 50 for wind in speeds) or not 1 <= azimuths <= 360:
        raise WindloopError("give wind speeds from 1 to 50 m/s, and from 1 to 360 azimuths.")
    if azimuths % 3 == 0:  # OpenFAST spaces them evenly, so these would show each position three times
        azimuths += 1
    check_model_name(out)
    _ = original.ratings  # fail before anything is written
    if original.rotor.blades != 3:
        raise WindloopError(f"{original.deck.elastodyn.where('NumBl')}: the multi-blade transform needs three blades.")
    wanted = model_channels(original.deck, [channels] if isinstance(channels, str) else channels)
    simulator = find_simulator("openfast", openfast)
    version = version_for(original.deck, simulator.openfast)
    if original.deck.fst.integer("CompElast") == BEAMDYN and _WRONG_BEAMDYN.match(simulator.version):
        raise WindloopError(
            f"{original.deck.fst.where('CompElast')}: {simulator} linearizes BeamDyn's blades wrongly. Set it to 1."
        )
    _warn_of_yaw_error(original.deck)
    folder = Path(keep) if keep else out.with_name(f"{out.stem}-trims")
    workers = scheduler if isinstance(scheduler, Workers) else Workers(jobs, scheduler, progress)
    with workers.started(), claim(folder, workers.bars.say, command="linearize") as work:
        deck = upgrade_copy(copy_deck(original.deck, work / "deck", REPLACED), version)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*not given for all three blades")  # the model file leaves those out
            points = _trim_all(original, deck, speeds, azimuths, wanted, simulator, workers)
        schedule = to_schedule(points, original.fingerprint)
        if offshore.is_offshore(original.deck):
            schedule = schedule.map(lambda model: without_substructure(model, original))
        inputs = [*_INPUTS, *(PLATFORM_LOADS if original.floats else ())]
        outputs = [name for name in schedule.models[0].outputs if "_blade" not in name]
        schedule = schedule.map(lambda model: model.select(inputs=inputs, outputs=outputs))
        schedule.save(out)
        if not keep:
            for made in [work / "deck", *work.glob("wind-*")]:
                shutil.rmtree(made)
            give_up(work)
    if not keep and sys.platform == "win32":  # which deletes no open file, as the marker was until now
        give_up(work)
    return schedule


def _warn_of_yaw_error(deck: Deck) -> None:
    yaw, direction = deck.elastodyn.number("NacYaw"), deck.inflow.number("PropagationDir")
    if abs(error := math.remainder(yaw + direction, 360)) > 0.5:  # the two are positive opposite ways
        warnings.warn(
            f"{deck.elastodyn.where('NacYaw')}: NacYaw and PropagationDir leave a yaw error of {error:g} deg. "
            "The model is of the turbine facing the wind; its wind_direction input gives the effect of small errors.",
            stacklevel=3,
        )


@dataclass(frozen=True)
class _Trim:
    """One wind speed, as a task for the workers. It gives the cause if it fails."""

    turbine: Turbine
    wind: float
    azimuths: int
    channels: tuple[Channel, ...]
    simulator: Simulator
    inputs: str
    """Their digest."""
    time: float = TIME_LIMIT

    def __str__(self) -> str:
        return f"{self.wind:g} m/s"

    @property
    def shared(self) -> Path:
        return self.turbine.deck.path.parents[1]

    @property
    def _mark(self) -> Path:
        return self.shared / f"wind-{self.wind:g}" / "converged.txt"

    def do(self, progress: Callable[[float], None]) -> str | None:
        try:
            trim(self.turbine, self.wind, self.azimuths, self.simulator, self._mark.parent, progress, self.channels)
        except WindloopError as error:
            return str(error)
        write_atomic(self._mark, self.inputs)
        return None

    def failure(self, cause: str) -> str:
        return cause

    def result(self) -> AveragedPoint | None:
        """None unless it was done from these inputs, and its files are whole."""
        with suppress(OSError, WindloopError):
            if self._mark.read_text() == self.inputs:
                return read_trim(Deck(self._mark.with_name(self.turbine.deck.path.name)), self.azimuths)
        return None


def _trim_all(
    original: Turbine,
    deck: Deck,
    speeds: list[float],
    azimuths: int,
    channels: tuple[Channel, ...],
    simulator: Simulator,
    workers: Workers,
) -> list[AveragedPoint]:
    """``deck`` is the original's copy. Each trim gets a folder beside that copy's."""
    make_linearizable(deck)
    deck.save()
    steady, files = Turbine(deck.path, original.ratings_file), named_files(deck.path, REPLACED)
    steady.operating_point(steady.rated_wind_speed)  # build its tables once, before the workers share it
    inputs = digest(original.ratings, azimuths, OUTPUTS, channels, simulator.version, files=files)
    trims = [_Trim(steady, wind, azimuths, channels, simulator, inputs) for wind in speeds]
    found, faults = {each.wind: each.result() for each in trims}, []
    left, start = [each for each in trims if not found[each.wind]], time.monotonic()

    def rounds(count: int) -> int:
        return math.ceil(count / max(workers.threads, 1))

    already = f" ({len(trims) - len(left)} of {len(trims)} are already done)" if len(left) < len(trims) else ""
    guess = f", which takes about {_duration(_seconds(steady, azimuths) * rounds(len(left)))}" if left else ""
    workers.bars.say(f"{len(left)} to trim and linearize{already}{guess}")
    for count, (each, fault) in enumerate(workers.do(left), 1):
        found[each.wind], state = each.result(), "ok"
        if not found[each.wind]:
            faults.append(fault or f"the files of {each} cannot be read from this machine.")
            state = "failed"
        if more := rounds(len(left)) - rounds(count):
            state += f", about {_duration((time.monotonic() - start) / rounds(count) * more)} to go"
        workers.bars.say(f"[{count}/{len(left)}] {each}: {state}")
    if faults:
        error = TrimsFailed(
            f"{len(faults)} of {len(speeds)} trims failed, and the rest are kept in {trims[0].shared}: {faults[0]}"
        )
        error.winds = [wind for wind, point in found.items() if not point]
        raise error
    return [point for point in found.values() if point]


def _seconds(turbine: Turbine, azimuths: int) -> float:
    """About how long one wind speed takes on a recent core."""
    settling = _OFFSHORE_SECONDS / turbine.deck.fst.number("DT") if offshore.is_offshore(turbine.deck) else 0
    return settling + azimuths * _AZIMUTH_SECONDS


def _duration(seconds: float) -> str:
    return f"{max(seconds / 60, 1):.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def check_model_name(out: Path) -> None:
    """A slip such as ``--out case.fst`` must not replace a user's file."""
    if out.suffix.lower() not in (".npz", ".mat") or out.is_dir():
        raise WindloopError(f"{out}: a model file's name ends in .npz, or in .mat for MATLAB.")
