"""``linearize``: from a deck and a list of wind speeds to a model file."""

import math
import re
import shutil
import sys
import time
import warnings
from collections.abc import Iterable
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
from windloop.tools.process import cores, in_parallel
from windloop.tools.progress import Bars
from windloop.tools.study.simulators import Simulator, find_simulator

from . import offshore
from .averaging import AveragedPoint
from .channels import model_channels
from .reading import to_schedule
from .substructure import PLATFORM_LOADS, without_substructure
from .trim import OUTPUTS, lin_files, make_linearizable, read_trim, trim

_INPUTS = ("wind_speed", "wind_shear", "wind_direction", "pitch", "blade_pitch_cos", "blade_pitch_sin", "torque")
_WRONG_BEAMDYN = re.compile(r"v?(2\.|3\.[0-4]\.|3\.5\.[0-2]\b|5\.0\.0\b)")  # OpenFAST's versions
_OFFSHORE_SECONDS, _AZIMUTH_SECONDS = 0.1, 2.0  # for a trim at one step a second, and for an azimuth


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
    openfast: StrPath | None = None,
    progress: bool = False,
) -> Schedule:
    """Trim and linearize a deck in OpenFAST at each of ``winds``, in m/s, and write the averaged models to ``out``.

    ``azimuths`` is the number of linearizations in one revolution. A multiple of 3 is raised by one, so that each is
    another position of the rotor. ``channels`` are further outputs, by OpenFAST's names. ``turbine`` is a turbine file.
    The work is done in the folder ``keep``, or else in a folder beside ``out`` that is removed on success. A wind speed
    that is done there, from the same inputs, is not done again.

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
    with Bars(progress) as bars, claim(folder, bars.say, command="linearize") as work:
        deck = upgrade_copy(copy_deck(original.deck, work / "deck", REPLACED), version)
        points = _trim_all(original, deck, speeds, azimuths, wanted, simulator, jobs, bars)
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


def _trim_all(
    original: Turbine,
    deck: Deck,
    speeds: list[float],
    azimuths: int,
    channels: tuple[Channel, ...],
    simulator: Simulator,
    jobs: int | None,
    bars: Bars,
) -> list[AveragedPoint]:
    """``deck`` is the original's copy. Each trim gets a folder beside that copy's."""
    work = deck.path.parents[1]
    make_linearizable(deck)
    deck.save()
    steady = Turbine(deck.path, original.ratings_file)
    steady.operating_point(steady.rated_wind_speed)  # build its tables once, before the threads share it
    inputs = digest(
        original.ratings, azimuths, OUTPUTS, channels, simulator.version, files=named_files(deck.path, REPLACED)
    )

    def finished(wind: float) -> Deck | None:
        mark = work / f"wind-{wind:g}" / "converged.txt"
        if not (mark.is_file() and mark.read_text() == inputs):
            return None
        trimmed = Deck(mark.with_name(deck.path.name))
        return trimmed if all(path.is_file() for path in lin_files(trimmed, azimuths)) else None

    done = {wind: trimmed for wind in speeds if (trimmed := finished(wind))}
    left, at_a_time = {*speeds} - {*done}, jobs or cores()
    guess = _duration(_seconds(steady, azimuths) * math.ceil(len(left) / at_a_time))
    already = f" ({len(done)} of {len(speeds)} are already done)" if done else ""
    bars.say(f"{len(left)} to trim and linearize{already}" + (f", which takes about {guess}" if left else ""))
    taken = []

    def one(wind: float) -> AveragedPoint | str:
        if wind in done:
            return read_trim(done[wind], azimuths)
        folder, start = work / f"wind-{wind:g}", time.monotonic()
        try:
            point = trim(steady, wind, azimuths, simulator, folder, bars, channels)
        except WindloopError as error:
            return str(error)
        write_atomic(folder / "converged.txt", inputs)
        taken.append(time.monotonic() - start)
        return point

    found = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not given for all three blades")  # the model file leaves those out
        for wind, result in in_parallel(one, speeds, jobs):
            found[wind] = result
            left.discard(wind)
            state = "failed" if isinstance(result, str) else "ok"
            if left and taken:
                state += f", about {_duration(sum(taken) / len(taken) * math.ceil(len(left) / at_a_time))} to go"
            bars.say(f"[{len(found)}/{len(speeds)}] {wind:g} m/s: {state}")
    if faults := [result for result in found.values() if isinstance(result, str)]:
        raise WindloopError(
            f"{len(faults)} of {len(speeds)} trims failed, and the rest are kept in {work}: {faults[0]}"
        )
    return [point for wind in speeds if not isinstance(point := found[wind], str)]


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
