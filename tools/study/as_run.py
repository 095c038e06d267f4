"""The study as it ran, kept with its results: a study file, and copies of all that it names, by relative paths."""

import json
import os
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import tomli_w

from windloop.bridge import WindloopError, formats
from windloop.bridge.file_audit import content_digest
from windloop.bridge.files import to_json, write_atomic
from windloop.bridge.settings import plain
from windloop.controllers.turbine.averaged import FILE_NAME as MODEL_NAME
from windloop.controllers.turbine.averaged import find_model
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.copying import REPLACED, copy_deck, named_files
from windloop.tools.cases.sensors import NAMED
from windloop.tools.naming import shortest_name
from windloop.tools.results.record import RunResult
from windloop.tools.scenarios.load_case import LoadCase
from windloop.tools.wind import Wind

from .belongings import Belongings, controller_inputs
from .inputs import Inputs
from .layout import Layout
from .planning import Plan
from .study import Study, read_study

FOLDER, STUDY_NAME, INDEX_NAME = "as-run", "study.toml", ".index.json"
DECK, CONTROLLERS = "deck", "controllers"


class AsRun:
    """Begun before the first run, while the files are as the study has them. Only the runs show what else they read."""

    def __init__(self, plan: Plan, inputs: Inputs) -> None:
        self._plan, self._inputs, self._folder = plan, inputs, inputs.store / FOLDER
        self._copies: dict[str, str] = {}  # by the original's full path
        self._origins: dict[str, dict[Path, Path]] = {}
        self._gaps: list[str] = []
        self._controllers = [Belongings.of(contestant, plan) for contestant in plan.study.contestants]
        self._table = self._decks() | self._conditions()
        self._gaps += [_changed(path) for path in plan.changed()]

    def finish(self, out: Path, results: Iterable[RunResult], about: Mapping[str, Any]) -> dict[str, Any]:
        """Put it into ``out``. Returns ``about`` with the copies' paths, and the digest that ties the two together."""
        entries = self._entries(list(results))
        self._write_study(self._table | {"controllers": entries})
        found = {path.relative_to(self._folder).as_posix(): path for path in sorted(self._folder.rglob("*"))}
        index = {
            "files": {name: content_digest(path) for name, path in found.items() if path.is_file()},
            "folders": [name for name, path in found.items() if path.is_dir() and not any(path.iterdir())],
            "origins": {key: {str(a): b.as_posix() for a, b in own.items()} for key, own in self._origins.items()},
            "gaps": self._gaps,
        }
        write_atomic(self._folder / INDEX_NAME, to_json(formats.AS_RUN.stamped(index)))
        if (kept := out / FOLDER).exists():
            kept.rename(self._inputs.store / "earlier")
        self._folder.rename(kept)
        versions = about["versions"] | {name: x for own in self._controllers for name, x in own.versions.items()}
        copies = {original: f"{FOLDER}/{copy}" for original, copy in self._copies.items()}
        return _renamed(about, copies) | {"versions": versions, "as_run": content_digest(kept / INDEX_NAME)}

    def _copy(self, path: Path, name: Path, source: Path | None = None) -> str:
        (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source or path, self._folder / name)
        if os.access(path, os.X_OK):  # a program that the controller starts
            (self._folder / name).chmod(0o755)
        self._copies[str(path)] = name.as_posix()
        return name.as_posix()

    def _decks(self) -> dict[str, Any]:
        """With what windloop finds through a deck or beside it: inputs of its controller, ratings and model."""
        plan, study = self._plan, self._plan.study
        modelled, table = plan.design or plan.turbine, {}
        decks = {key: own.deck for key, own in {"case": plan.turbine, "design_for": plan.design}.items() if own}
        # Whether the deck names a uniform wind decides at what height its speeds hold.
        unused = [key for key in REPLACED if key != "Filename_Uni" or not self._wind_files()]
        beside = [path for deck in decks.values() for path in controller_inputs(deck)]
        beside += [path for own in self._controllers for path in own.beside_deck]
        files = [*(path for deck in decks.values() for path in named_files(deck.path, unused)), *beside]
        layout = Layout(DECK, files, anchors=[deck.path.parent for deck in decks.values()])
        self._origins[DECK] = layout.origins
        for path in beside:
            self._copy(path, layout(path))
        for key, deck in decks.items():
            table[key] = self._copies[str(deck.path)] = layout(deck.path).as_posix()
            home = (self._folder / table[key]).parent
            copy_deck(Deck(deck.path), home, unused, place=lambda path: self._folder / layout(path))
        for deck in decks.values():
            self._name_infiles(deck, layout)
        given = {"turbine": modelled.file, "model": study.model, "sensors": study.sensors}
        for key, name in given.items():
            if name and name not in NAMED:
                table[key] = self._copy(Path(name).absolute(), Path(key, Path(name).name))
        if not study.model and any(
            MODEL_NAME in plan.wirings[c.label].carried for c in study.contestants if not c.model
        ):
            self._copy(find_model(modelled)[0], layout(modelled.deck.path).with_name(MODEL_NAME))
        return table

    def _name_infiles(self, deck: Deck, layout: Layout) -> None:
        """``copy_deck`` must not follow DLL_InFile, since it would respell a library's input as if it were a deck's."""
        copy = Deck(self._folder / layout(deck.path))
        for rotor, own in zip(deck.rotors, copy.rotors, strict=True):
            if os.path.isfile(named := rotor.servodyn.resolve(rotor.servodyn.text("DLL_InFile"))):
                name = os.path.relpath(self._folder / layout(named), own.servodyn.path.parent)
                own.servodyn.set("DLL_InFile", Path(name))
        copy.save()

    def _wind_files(self) -> list[Path]:
        return list(dict.fromkeys(file for own in self._plan.scenarios if (file := own.condition.wind.file)))

    def _conditions(self) -> dict[str, Any]:
        """Every other key. With load cases, the winds, seeds and time that the user did not give stay out."""
        study, files = self._plan.study, self._wind_files()
        # As much of each path stays as its label shows.
        copies = {path: self._copy(path, Path("winds", shortest_name(path, files).lstrip("/\\"))) for path in files}

        def wind(given: Wind) -> str | float:
            if given.file:
                return copies.get(given.file, str(given.file))
            return given.speed if given.kind == "ntm" else ":".join([given.kind, *map(repr, given.speeds)])

        table = {each.name: getattr(study, each.name) for each in fields(study)}
        table |= {
            "winds": list(map(wind, study.wind_list)),
            "seeds": study.seeds if isinstance(study.seeds, int) else study.seed_list,
        }
        table |= {"simulator": self._plan.simulator.name, "dlc": None}
        if study.dlc:
            table |= {key: None for key in ("winds", "seeds", "time") if getattr(study, key) is getattr(Study, key)}
            table["dlc"] = _plain(LoadCase.parse(study.dlc))
            for case in table["dlc"]:
                if "wind" in case:
                    case["wind"] = [wind(Wind.parse(x)) if os.path.isfile(x) else x for x in case["wind"]]
        placed = ["controllers", "case", "design_for", "turbine", "model"]
        placed += [] if study.sensors in NAMED else ["sensors"]
        return dict(_plain({key: value for key, value in table.items() if key not in placed}))

    def _entries(self, results: list[RunResult]) -> list[dict[str, Any]]:
        owners = [own.with_read(results) for own in self._controllers]
        files = [path for own in owners for path in own.files]
        folders = [path for own in owners for path in own.folders]
        layout = Layout(CONTROLLERS, files, folders, [own.home for own in owners if own.home])
        self._origins[CONTROLLERS] = layout.origins
        for copy in layout.origins.values():
            (self._folder / copy).mkdir(parents=True, exist_ok=True)
        frozen = {path: self._inputs.copy(path) for own in owners for path in own.code}
        for path in dict.fromkeys(files):
            if os.path.isfile(source := frozen.get(path, path)) and os.access(source, os.R_OK):
                self._copy(path, layout(path), source)
        for path, was in sorted({pair for own in owners for pair in own.read.items()}):
            if content_digest(self._folder / layout(path)) != was:
                self._gaps.append(_changed(path))
        return [own.entry(layout) for own in owners]

    def _write_study(self, table: dict[str, Any]) -> None:
        """What a file cannot hold, such as a name that is no text, must not cost the study its results."""
        try:
            write_atomic(self._folder / STUDY_NAME, tomli_w.dumps(formats.STUDY.stamped(table)))
            read_study(self._folder / STUDY_NAME)
        except WindloopError as error:
            self._gaps.append(f"a study file cannot hold this study: {str(error).replace(str(self._folder), FOLDER)}")


def _changed(path: Path) -> str:
    return f"{path} changed during the study. Give the study's command again, which redoes the runs that read it."


def _plain(value: Any) -> Any:
    """As TOML holds it, which has no None."""
    if is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return json.loads(json.dumps(value, default=plain))


def _renamed(value: Any, copies: Mapping[str, str]) -> Any:
    if isinstance(value, Mapping):
        return {key: _renamed(item, copies) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, copies) for item in value]
    if isinstance(value, str):
        file, _, name = value.rpartition(":")
        return f"{copies[file]}:{name}" if file in copies else copies.get(value, value)
    return value
