"""From a study to its list of jobs."""

import filecmp
import math
import os
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from importlib import metadata
from itertools import chain
from pathlib import Path

from windloop.bridge import WindloopError, frozen
from windloop.bridge.errors import not_utf8
from windloop.bridge.files import StrPath, atomic
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.turbine import OperatingPoint
from windloop.openfast_cases.deck import Deck
from windloop.tools.naming import slug
from windloop.tools.process import in_parallel
from windloop.tools.progress import Bars
from windloop.tools.wind import Wind
from windloop.tools.wind.reach import lidar_type

from .copying import CONTROLLER_KEYS, WIND_KEYS, copy_deck, named_files
from .fingerprint import digest
from .inputs import Inputs, tree
from .job import Job
from .simulators import Simulator
from .study import Study
from .versions import check_version
from .wiring import Wiring

_REPLACED = (*CONTROLLER_KEYS, *WIND_KEYS)
_MOST_READINGS = 3


class Plan:
    """A study whose every input has been checked. Nothing is written before ``jobs``."""

    def __init__(self, study: Study, simulator: Simulator) -> None:
        self.study, self.simulator = study, simulator
        self._warned: set[str] = set()
        self._read()

    def _read(self) -> None:
        """Check the user's own files, so that messages name those, and note which version they were."""
        study, simulator = self.study, self.simulator
        with self._warning_once():
            self.turbine = turbine = Turbine(study.case, study.turbine)
            winds = study.wind_list
            others = [turbine.file, study.model, *(wind.file for wind in winds)]
            self._stamps = _stamps([*named_files(turbine.deck.path, _REPLACED), *filter(None, others)])
            check_version(turbine.deck, simulator)
            simulator.check(turbine.deck, study.time)
            wire = partial(Wiring, lidar=study.lidar, duration=study.time, openfast=simulator.name == "openfast")
            try:
                self.wirings = {c.label: wire(turbine, c, study.model, record=study.record) for c in study.contestants}
            except UnicodeEncodeError as error:
                raise not_utf8(error) from None
            self._data = {c.label: c.data() for c in study.contestants}
            self._code = {
                label: tuple(Path(os.path.abspath(path)) for path in filter(None, [*wiring.sources, wiring.library]))
                for label, wiring in self.wirings.items()
            }
            self._stamps |= _stamps(chain(*self._code.values()))
            self.conditions = [(w, seed) for w in winds for seed in (study.seed_list if w.seeded else [0])]
            self.tower_frequency_hz = float(turbine.tower.natural_modes()[0][0]) / math.tau
            self._speeds = {wind: wind.hub_speed(turbine) for wind in winds}
            self._starts = {wind: self._start(speed) for wind, speed in self._speeds.items()}

    @property
    def has_lidar(self) -> bool:
        """If one controller has, gusts travel for all of them, so that they meet the same wind."""
        return bool(lidar_type(self.turbine.deck)) or any(wiring.lidar for wiring in self.wirings.values())

    @contextmanager
    def _warning_once(self) -> Iterator[None]:
        """Each controller's wiring finds the same things to say of the deck."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                yield
        finally:
            for warning in caught:
                if (text := str(warning.message)) not in self._warned:
                    self._warned.add(text)
                    warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)

    def _start(self, wind_speed: float) -> OperatingPoint | None:
        """Without ratings the steady state is unknown, and the deck's own start stands."""
        known = self.turbine.file or any(wiring.needs_ratings for wiring in self.wirings.values())
        return self.turbine.operating_point(wind_speed) if known else None

    def jobs(self, out: Path, workers: int | None, bars: Bars, *, flat: bool = False) -> list[Job]:
        """Make the winds, and return the jobs with all controllers of one wind together."""
        study, simulator, turbsim = self.study, self.simulator, self.simulator.turbsim
        if self.turbine.deck.path.is_relative_to(out / "runs") or self.turbine.deck.path.parent == out:
            raise WindloopError(f"{out} holds the deck itself. Give --out another folder.")
        with self._warning_once():
            inputs, deck, files, sources = self._freeze(out)
            with bars.task("making wind", len(self.conditions)) as report:
                generated = [condition for condition in self.conditions if condition not in files]
                for condition, path in in_parallel(partial(self._make_wind, out), generated, workers):
                    files[condition] = path
                    report(len(files))

        times = float(study.time), float(study.skipped)
        shared = digest(*times, simulator.name, simulator.version, files=named_files(deck, _REPLACED))
        version = metadata.version("windloop")
        wirings = {label: copy(wiring) for label, wiring in self.wirings.items()}
        for wiring in wirings.values():
            wiring.deck = deck
        jobs = []
        for wind, seed in self.conditions:
            file = files[wind, seed]
            blowing = digest(files=[file])
            for label, wiring in wirings.items():
                folder = Path() if flat else Path("runs", slug(label), wind.slug(seed))
                identity = {
                    "controller": label,
                    "wind": str(wind),
                    "wind_kind": wind.kind,
                    "wind_speed": self._speeds[wind],
                    "seed": seed,
                    "simulator": simulator.name,
                    "simulator_version": simulator.version,
                    "windloop_version": version,
                    "wind_source": "file" if wind.file else "TurbSim" if wind.seeded and turbsim else "windloop",
                    "output": (folder / wiring.deck.with_suffix(".outb").name).as_posix(),
                    "inputs": digest(shared, sources[label], blowing, self._starts[wind]),
                }
                run = wiring, file, self._starts[wind], *times, simulator, out / folder, identity
                jobs.append(Job(*run, inputs, self._code[label], self._data[label]))
        return jobs

    def _freeze(self, out: Path) -> tuple[Inputs, Path, dict[tuple[Wind, int], Path], dict[str, str]]:
        """Copy the inputs. Returns the deck's copy, those of the wind files, and each controller's digest."""
        for _ in range(_MOST_READINGS):
            inputs = Inputs.under(out)
            deck = copy_deck(Deck(self.turbine.deck.path), inputs.store / "deck", _REPLACED).path
            for path in chain(*self._code.values()):
                inputs.copy(path)
            for path, kind in chain(*(data.items() for data in self._data.values())):
                for file in tree(path) if kind == frozen.INFILE else [path]:
                    inputs.copy(file)
            winds = {condition: self._make_wind(out, condition) for condition in self.conditions if condition[0].file}
            sources = {label: wiring.digest() for label, wiring in self.wirings.items()}
            if not (edited := self._edited()):
                self._digests = {path: frozen.content_digest(path) for path in self._stamps}
                return inputs, deck, winds, sources
            self._read()  # the command may have waited long for its folder
        raise WindloopError(f"{edited[0]} keeps changing. Give the command again once it has been written.")

    def _make_wind(self, out: Path, condition: tuple[Wind, int]) -> Path:
        (wind, seed), study = condition, self.study
        given = self.turbine, study.site, seed, study.time, out / "winds", self.simulator.turbsim
        path = wind.order(*given, travelling=self.has_lidar).make()
        if path != wind.file:
            return path
        suffix = ".bts" if path.suffix.lower() == ".bts" else ".wnd"
        own = out / "winds" / f"{wind.slug(seed)}-{digest(files=[path])[:8]}{suffix}"
        if not own.is_file() or not filecmp.cmp(own, path, shallow=False):
            with atomic(own) as scratch:
                shutil.copyfile(path, scratch)
        return own

    def _edited(self) -> list[Path]:
        return [path for path, stamp in self._stamps.items() if frozen.changed_at(path) != stamp]

    def edited(self, jobs: list[Job]) -> list[Path]:
        """The inputs of these finished jobs that are no longer as they had them."""
        read = {(Path(name), then) for job in jobs for name, then in job.files_read().items()}
        read |= {(path, self._digests[path]) for path in self._edited()}
        return sorted({path for path, then in read if frozen.content_digest(path) != then})


def _stamps(paths: Iterable[StrPath]) -> dict[Path, int]:
    return {Path(path).absolute(): frozen.changed_at(Path(path)) for path in paths}
