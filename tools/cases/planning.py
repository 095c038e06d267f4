"""From a study to its list of jobs."""

import math
from importlib import metadata
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.controllers.models.turbine import OperatingPoint, Turbine
from windloop.tools.naming import slug
from windloop.tools.process import in_parallel
from windloop.tools.progress import Bars
from windloop.tools.wind import Wind

from .copying import CONTROLLER_KEYS, WIND_KEYS, named_files
from .fingerprint import digest
from .job import Job
from .simulators import Simulator
from .study import Study
from .versions import check_version
from .wiring import Wiring


class Plan:
    """A study whose every input has been checked. Nothing is written before ``jobs``."""

    def __init__(self, study: Study, simulator: Simulator) -> None:
        self.study, self.simulator = study, simulator
        self.turbine = Turbine(study.case, study.turbine)
        check_version(self.turbine.deck, simulator)
        simulator.check(self.turbine.deck, study.time)
        self.wirings = {
            c.label: Wiring(self.turbine, c, study.model, lidar=study.lidar, duration=study.time)
            for c in study.contestants
        }
        self.conditions = [(w, seed) for w in study.wind_list for seed in (study.seed_list if w.seeded else [0])]
        self.tower_frequency_hz = float(self.turbine.tower.natural_modes()[0][0]) / math.tau
        self._starts = {wind: self._start(wind) for wind in study.wind_list}

    def _start(self, wind: Wind) -> OperatingPoint | None:
        """Without ratings the steady state is unknown, and the deck's own start stands."""
        known = self.turbine.file or any(wiring.needs_ratings for wiring in self.wirings.values())
        return self.turbine.operating_point(wind.speed) if known else None

    def jobs(self, out: Path, workers: int | None, bars: Bars, *, flat: bool = False) -> list[Job]:
        """Make the winds, and return the jobs with all controllers of one wind together."""
        study, simulator, turbsim = self.study, self.simulator, self.simulator.turbsim
        if self.turbine.deck.path.is_relative_to(out / "runs") or self.turbine.deck.path.parent == out:
            raise WindloopError(f"{out} holds the deck itself. Give --out another folder.")

        def make(condition: tuple[Wind, int]) -> Path:
            return condition[0].make(self.turbine, study.site, condition[1], study.time, out / "winds", turbsim)

        files = {}
        with bars.task("making wind", len(self.conditions)) as report:
            for condition, path in in_parallel(make, self.conditions, workers):
                files[condition] = path
                report(len(files))

        deck = named_files(self.turbine.deck.path, (*CONTROLLER_KEYS, *WIND_KEYS))
        shared = digest(float(study.time), float(study.skipped), simulator.name, simulator.version, files=deck)
        sources = {label: wiring.digest() for label, wiring in self.wirings.items()}
        jobs = []
        for wind, seed in self.conditions:
            file = files[wind, seed]
            blowing = digest(files=[file])
            for label, wiring in self.wirings.items():
                folder = Path() if flat else Path("runs", slug(label), wind.slug(seed))
                identity = {
                    "controller": label,
                    "wind": str(wind),
                    "wind_kind": wind.kind,
                    "wind_speed": wind.speed,
                    "seed": seed,
                    "simulator": simulator.name,
                    "simulator_version": simulator.version,
                    "windloop_version": metadata.version("windloop"),
                    "wind_source": "file" if wind.file else "TurbSim" if wind.seeded and turbsim else "windloop",
                    "output": (folder / wiring.deck.with_suffix(".outb").name).as_posix(),
                    "inputs": digest(shared, sources[label], blowing, self._starts[wind]),
                }
                start = self._starts[wind]
                jobs.append(Job(wiring, file, start, study.time, study.skipped, simulator, out / folder, identity))
        return jobs
