"""Margins from runs in steady wind: one left alone, and one for each actuator with a multisine on its command.

Taking the first run from each of the others removes the start's transient, the rotor's harmonics and the sensors'
noise. What is left of the commands, over what was added, is a column of the sensitivity.
"""

import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from scipy.interpolate import CubicSpline

from windloop.bridge import WindloopError
from windloop.bridge.log import SUFFIX
from windloop.controllers.models.multiblade import to_blades
from windloop.controllers.systems.arrays import Array
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.floater import sea_file
from windloop.tools.cases.outputs import merged
from windloop.tools.cases.wiring import CONFIG_NAME, Wiring
from windloop.tools.scenarios.scenario import FEATHERED_DEG
from windloop.tools.study.batch import make_batch
from windloop.tools.study.job import Job
from windloop.tools.study.planning import plan_study
from windloop.tools.study.simulators import Simulator
from windloop.tools.study.study import Study
from windloop.tools.study.workers import Workers

from .plant import CYCLIC
from .probe import Multisine, Probe
from .result import Margins

_PROBE_CONFIG, _UNPROBED = "probe.toml", "unprobed"
_PITCH_SIZE, _TORQUE_SIZE = math.radians(0.1), 0.003  # root mean square: rad, and share of rated torque
_CREST = 4.0  # the multisine's peak over that
_SETTLE, _OVERLAP, _PERIOD, _AFLOAT = 7, 3, 24, 3  # revolutions at rated speed, and the factor for a floater
_HIGHEST = 15  # cycles in a revolution
_BETWEEN = 8  # points from one line to the next


@dataclass(frozen=True)
class Experiment:
    """In seconds. After ``settle``, the response must repeat itself over ``overlap``. The last ``period`` is used."""

    settle: float
    overlap: float
    period: float
    sizes: Mapping[str, float]

    @classmethod
    def on(cls, turbine: Turbine) -> "Experiment":
        turn = math.tau / turbine.ratings.speed * (_AFLOAT if turbine.floats else 1)
        sizes = dict.fromkeys(("pitch", *CYCLIC), _PITCH_SIZE) | {"torque": _TORQUE_SIZE * turbine.rated_torque}
        return cls(round(_SETTLE * turn), round(_OVERLAP * turn), round(_PERIOD * turn), sizes)

    @property
    def time(self) -> float:
        return self.settle + self.overlap + self.period


def measured_margins(study: Study, simulator: Simulator, workers: Workers, folder: Path) -> list[Margins]:
    """For a study of one controller in steady winds. Its runs go into ``folder``."""
    experiment = Experiment.on(Turbine(study.case, study.turbine))
    plan = plan_study(replace(study, time=experiment.time, skip=0.0), simulator)
    turbine, jobs = plan.turbine, make_batch(plan, folder).jobs
    step = jobs[0].wiring.settings.get("period") or turbine.deck.controller_step
    lines = int(experiment.period * min(_HIGHEST * turbine.ratings.speed / math.tau, 0.4 / step))
    still = {key: {"WaveMod": 0}} if (key := sea_file(turbine.deck)) else {}

    def run(wanted: Sequence[Sequence[str]]) -> list[dict[str, pd.DataFrame | None]]:
        """For each wind, the commands with a multisine on each of its ``wanted`` actuators. None after a trip."""
        places = {}
        for i, (job, actuators) in enumerate(zip(jobs, wanted, strict=True)):
            for name in actuators:
                probe = {"actuator": name, "size": experiment.sizes.get(name, 0.0), "lines": lines}
                probe |= {"repeats": experiment.period, "fade": experiment.settle / 4}
                probed = replace(
                    job,
                    wiring=_probed(job.wiring, probe),
                    scenario=replace(job.scenario, edits=merged(job.scenario.edits, still)),
                    folder=job.folder / name,
                    identity=job.identity | {"controller": f"{job.identity['controller']} ({name})"},
                )
                places[probed.folder] = i, name, probed
        found: list[dict[str, pd.DataFrame | None]] = [dict.fromkeys(actuators) for actuators in wanted]
        for job, result in workers.run([job for *_, job in places.values()]):
            if result.status != "ok":
                raise WindloopError(f"{job}: {result.error}")
            workers.bars.say(f"{job}: {result.incident or result.status}")
            i, name, _ = places[job.folder]
            found[i][name] = None if result.incident else _commands(job)
        return found

    alone = [runs[_UNPROBED] for runs in run([[_UNPROBED]] * len(jobs))]
    loops = [_loops(commands, experiment, turbine) for commands in alone]
    steady = [commands is not None and _settles(commands, experiment) for commands in alone]
    probed = run([free if settled else [] for (free, _), settled in zip(loops, steady, strict=True)])
    frequency, found = Multisine(experiment.period, lines).frequency, []
    fine = np.linspace(frequency[0], frequency[-1], _BETWEEN * (lines - 1) + 1)
    for job, base, (free, held), settled, runs in zip(jobs, alone, loops, steady, probed, strict=True):
        changes = {name: commands - base for name, commands in runs.items() if commands is not None}
        stable = settled and all(name in changes and _repeats(changes[name], name, experiment) for name in free)
        sensitivity = np.full((len(fine), len(free), len(free)), np.nan, complex)
        for j, name in enumerate(free if stable else ()):
            sensitivity[:, :, j] = CubicSpline(frequency, _response(changes[name], free, experiment, frequency))(fine)
        about: dict[str, Any] = dict(wind_speed=job.scenario.wind_speed, method=f"measured in {simulator}", held=held)
        found.append(Margins(stable=stable, actuators=free, frequency=fine, sensitivity=sensitivity, **about))
    return found


def _probed(wiring: Wiring, settings: Mapping[str, Any]) -> Wiring:
    """The same case, with a ``Probe`` round its controller. A compiled one is called from Python."""
    files = wiring.files
    if wiring.library:
        called = {"library": str(wiring.library), "infile": str(wiring.infiles[0]), "procedure": wiring.procedure}
        table = {"controller": "windloop.bridge:Discon", "settings": called, "case": {"deck": wiring.deck.name}}
        files[CONFIG_NAME] = wiring._configuration(table, 1)
    outer = tomllib.loads(files[CONFIG_NAME].decode())
    outer |= {"controller": f"{Probe.__module__}:{Probe.__name__}", "settings": {"config": CONFIG_NAME, **settings}}
    files[_PROBE_CONFIG] = tomli_w.dumps(outer).encode()
    plain = Wiring(**{field.name: getattr(wiring, field.name) for field in fields(Wiring)})
    return replace(plain, library=None, procedure=Wiring.procedure, infiles=(Path(_PROBE_CONFIG),), carried=files)


def _commands(job: Job) -> pd.DataFrame:
    """By time: each loop's command, what was added, and the lowest blade's pitch."""
    pitches = ["pitch_1", "pitch_2", "pitch_3"]
    log = pd.read_csv(job.case.with_suffix(SUFFIX), usecols=["time", *pitches, "torque", "probe", "probe_azimuth"])
    blades = log[pitches].to_numpy()
    if blades[-1].mean() > math.radians(FEATHERED_DEG):
        raise WindloopError(f"{job}: the turbine was told to stop. Margins need it running, so leave that order out.")
    # From the differences between the blades, so that the cyclic parts of a collective command are exactly zero.
    parts = np.linalg.solve(to_blades(log["probe_azimuth"].to_numpy()), (blades - blades[:, :1])[..., None])[..., 0]
    log[["pitch", *CYCLIC]] = parts + blades[:, :1] * [1, 0, 0]
    return log.assign(lowest=blades.min(axis=1)).set_index("time")


def _loops(alone: pd.DataFrame | None, experiment: Experiment, turbine: Turbine) -> tuple[list[str], list[str]]:
    """The actuators that are in use: those with room for the multisine, and those at a bound."""
    if alone is None:
        return ["pitch", "torque"], []
    late, limits = alone[alone.index > experiment.time - experiment.period / 2], turbine.ratings.limits
    cyclic = turbine.rotor.blades == 3 and late[list(CYCLIC)].any(axis=None)
    pitches, room = ["pitch", *CYCLIC] if cyclic else ["pitch"], _CREST * experiment.sizes["torque"]
    held = pitches if late["lowest"].min() < limits.min_pitch + _CREST * _PITCH_SIZE else []
    if not limits.min_torque + room < late["torque"].mean() < limits.max_torque - room:
        held = [*held, "torque"]
    return [name for name in (*pitches, "torque") if name not in held], held


def _settles(alone: pd.DataFrame, experiment: Experiment) -> bool:
    """Whether what the commands do, apart from following the rotor's harmonics, is small or dying away."""

    def unrest(start: float) -> Array:
        part = alone.loc[start : start + experiment.period / 2]
        turns = np.outer(part["probe_azimuth"], [1, 2, 3, 4, 6, 9])
        basis = np.column_stack([np.ones(len(part)), np.cos(turns), np.sin(turns)])
        commands = part[list(experiment.sizes)].to_numpy() / list(experiment.sizes.values())
        return np.std(commands - basis @ np.linalg.lstsq(basis, commands)[0], axis=0)

    earlier, later = unrest(experiment.time - experiment.period), unrest(experiment.time - experiment.period / 2)
    return bool(((later < 2 * _CREST) | (later < 0.8 * earlier)).all())


def _repeats(change: pd.DataFrame, actuator: str, experiment: Experiment) -> bool:
    """A stable loop answers a periodic signal periodically, to within a good deal less than that signal."""
    times = change.loc[experiment.settle : experiment.settle + experiment.overlap].index.to_numpy()
    first, again = (np.interp(times + shift, change.index, change[actuator]) for shift in (0, experiment.period))
    return bool(np.std(again - first) < experiment.sizes[actuator])


def _response(change: pd.DataFrame, actuators: Sequence[str], experiment: Experiment, frequency: Array) -> Array:
    """Of these commands to what was added, over the last period. It is indexed [frequency, actuator]."""
    times = change.index.to_numpy()
    count = round(experiment.period / (times[1] - times[0]))
    lines = np.fft.rfft(change[[*actuators, "probe"]].to_numpy()[-count:], axis=0)[1 : len(frequency) + 1]
    return lines[:, :-1] / lines[:, -1:]
