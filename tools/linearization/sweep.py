"""``linearize``: from a deck and a list of wind speeds to a model file."""

import math
import shutil
import sys
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath, write_atomic
from windloop.controllers.models.schedule import Schedule
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.copying import CONTROLLER_KEYS, WIND_KEYS, copy_deck, named_files
from windloop.tools.cases.fingerprint import digest
from windloop.tools.cases.output_folder import MARKER, claim
from windloop.tools.cases.simulators import Simulator, find_simulator
from windloop.tools.cases.versions import check_version
from windloop.tools.process import in_parallel
from windloop.tools.progress import Bars

from .averaging import AveragedPoint
from .reading import read_lin, to_schedule
from .trim import make_linearizable, trim

_INPUTS = ("wind_speed", "wind_shear", "wind_direction", "pitch", "blade_pitch_cos", "blade_pitch_sin", "torque")
# ServoDyn's outputs do not respond to the torque input. A cost built on them would spend power for free.
_MISLEADING = ("GenTq", "GenPwr")


def linearize(
    case: StrPath,
    winds: Iterable[float],
    out: StrPath,
    *,
    turbine: StrPath | None = None,
    azimuths: int = 12,
    keep: StrPath | None = None,
    jobs: int | None = None,
    openfast: StrPath | None = None,
    progress: bool = False,
) -> Schedule:
    """Trim and linearize a deck in OpenFAST at each of ``winds``, in m/s, and write the averaged models to ``out``.

    ``azimuths`` is the number of linearizations in one revolution, and ``turbine`` is a turbine file. The work is done
    in the folder ``keep``, or else in a folder beside ``out`` that is removed on success. After a failure or an
    interruption, the same call does only the wind speeds that are missing.

    Examples:
        >>> schedule = linearize("MyTurbine.fst", [8, 12, 16], "model.npz", azimuths=4)  # doctest: +SKIP
    """
    speeds, original, out = sorted({float(wind) for wind in winds}), Turbine(case, turbine), Path(out)
    if not speeds or not all(1 <= wind <= 50 for wind in speeds) or not 1 <= azimuths <= 360:
        raise WindloopError("give wind speeds from 1 to 50 m/s, and from 1 to 360 azimuths.")
    check_model_name(out)
    _ = original.ratings  # fail before anything is written
    if original.rotor.blades != 3:
        raise WindloopError(f"{original.deck.elastodyn.where('NumBl')}: the multi-blade transform needs three blades.")
    simulator = find_simulator("openfast", openfast)
    check_version(original.deck, simulator)
    _warn_of_yaw_error(original.deck)
    with Bars(progress) as bars, claim(Path(keep) if keep else out.with_name(f"{out.stem}-trims"), bars.say) as work:
        schedule = to_schedule(_trim_all(original, speeds, azimuths, simulator, work, jobs, bars), original.fingerprint)
        outputs = [name for name in schedule.models[0].outputs if name not in _MISLEADING and "_blade" not in name]
        schedule = schedule.map(lambda model: model.select(inputs=_INPUTS, outputs=outputs))
        schedule.save(out)
        if not keep:
            for made in [work / "deck", *work.glob("wind-*")]:
                shutil.rmtree(made)
            with suppress(OSError):  # anything else in it is the user's
                (work / MARKER).unlink()
                work.rmdir()
    if not keep and sys.platform == "win32":  # which deletes no open file, as the marker was until now
        with suppress(OSError):
            (work / MARKER).unlink()
            work.rmdir()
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
    speeds: list[float],
    azimuths: int,
    simulator: Simulator,
    work: Path,
    jobs: int | None,
    bars: Bars,
) -> list[AveragedPoint]:
    unused = (*CONTROLLER_KEYS, *WIND_KEYS)
    deck = copy_deck(original.deck, work / "deck", unused)
    make_linearizable(deck)
    deck.save()
    steady = Turbine(deck.path, original.ratings_file)
    steady.operating_point(steady.rated_wind_speed)  # build its tables once, before the threads share it
    inputs = digest(original.ratings, azimuths, simulator.version, files=named_files(deck.path, unused))

    def one(wind: float) -> AveragedPoint | str:
        folder = work / f"wind-{wind:g}"
        done = folder / "converged.txt"
        if done.is_file() and done.read_text() == inputs and len(list(folder.glob("*.lin"))) == azimuths:
            return read_lin(folder)[0]
        try:
            point = trim(steady, wind, azimuths, simulator, folder, bars)
        except WindloopError as error:
            return str(error)
        write_atomic(done, inputs)
        return point

    found = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not given for all three blades")  # the model file leaves those out
        for wind, result in in_parallel(one, speeds, jobs):
            found[wind] = result
            bars.say(f"[{len(found)}/{len(speeds)}] {wind:g} m/s: {'failed' if isinstance(result, str) else 'ok'}")
    if faults := [result for result in found.values() if isinstance(result, str)]:
        raise WindloopError(
            f"{len(faults)} of {len(speeds)} trims failed, and the rest are kept in {work}: {faults[0]}"
        )
    return [point for wind in speeds if not isinstance(point := found[wind], str)]


def check_model_name(out: Path) -> None:
    """A slip such as ``--out case.fst`` must not replace a user's file."""
    if out.suffix.lower() not in (".npz", ".mat") or out.is_dir():
        raise WindloopError(f"{out}: a model file's name ends in .npz, or in .mat for MATLAB.")
