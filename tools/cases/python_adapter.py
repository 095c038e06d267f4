"""A Python class behind windloop's own library, with a ``windloop.toml`` for each rotor."""

import json
import math
import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from windloop.bridge import Case, Discon, file_audit
from windloop.bridge.controller import ControllerBase, settings_of
from windloop.bridge.errors import WindloopError, explain
from windloop.bridge.files import read_bytes
from windloop.bridge.generator import TURBINE_FILE
from windloop.bridge.settings import fields, plain
from windloop.controllers.rosco import Rosco, rosco_library
from windloop.controllers.turbine.averaged import find_model
from windloop.controllers.turbine.ratings import as_turbine_file, read_ratings
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.rosco_input import INPUT_NAME
from windloop.tools.checks.findings import report
from windloop.tools.checks.modules import lacking

from . import rosco_case
from .actuators import declared, yaw_by_torque
from .contestant import Contestant
from .copying import REPLACED, copy_deck
from .design_deck import FOLDER
from .fingerprint import is_windloops, reads_unseen, spelled_out
from .outputs import apply_edits
from .wiring import CONFIG_NAME, RATE_LIMIT, Request, Wiring, limits_in, numbered

_PLAIN_ROW, _MPC_ROW, _RECORDED_CALL = 65, 330, 130  # bytes, in a controller's log and in a recording


@dataclass(frozen=True, kw_only=True)
class PythonWiring(Wiring):
    rotor_tables: tuple[dict[str, Any], ...]
    """What each rotor's configuration has besides ``table``: its limits, case and group."""
    applied: dict[str, Any]
    """Every setting as it applied to this turbine when wired. One that has no value is None."""

    @classmethod
    def adapt(cls, request: Request) -> Self:
        turbine, deck, grouping = request.modelled, request.modelled.deck, request.grouping
        contestant, controller = request.contestant.on(deck), request.contestant.load()
        coordinated = bool(grouping.leader(contestant, controller))
        measured = lacking(request.turbine.deck, measured=request.duration is not None, modelled=False)
        report([*lacking(deck, measured=False, modelled=controller.needs_turbine), *measured])
        lidar = request.lidar
        if fields(controller).get("lidar") is bool:
            if lidar:
                contestant = replace(contestant, settings={"lidar": True, **contestant.settings})
            lidar |= contestant.settings.get("lidar", getattr(controller, "lidar", False)) is True
        table, actuators = contestant.config(), declared(controller, contestant.settings)
        ratings = turbine.ratings_file if controller.needs_turbine else turbine.file
        model = request.model or contestant.model
        model = find_model(turbine, model)[0] if controller.needs_model else model
        case = Case(deck.path, ratings, Path(model) if model else None)
        try:
            controller.check_case(case)
            settings = applied_settings(controller, table["settings"], case)
        except Exception as error:  # it may be a user's code
            raise WindloopError(explain(error)) from None

        names, carried = {"deck": deck.path.name}, {}
        if ratings:
            names["turbine"], carried[TURBINE_FILE] = TURBINE_FILE, as_turbine_file(ratings, deck)
            for rotor in deck.rotors:
                read_ratings(ratings, rotor)  # one turbine file must fit every rotor
        if model:
            names["model"], carried["model.npz"] = "model.npz", read_bytes(Path(model))
        limits = [turbine.ratings.limits_table.given() if ratings else limits_in(rotor) for rotor in deck.rotors]
        groups = grouping.tables(contestant, controller, len(deck.rotors))
        sources = contestant.sources()
        own = [path for path in sources if not is_windloops(path)]
        spelled = set(spelled_out(own)) - set(sources) if reads_unseen(own) else set()
        row = _MPC_ROW if controller.needs_turbine else _PLAIN_ROW
        log_rate = row / (settings.get("period", controller.period) or deck.controller_step)
        if request.record:
            log_rate += _RECORDED_CALL / deck.controller_step
        wiring = cls(
            deck=request.turbine.deck.path,
            table=table | {"limits": limits[0]},
            limits=limits[0],
            infiles=tuple(numbered(Path(CONFIG_NAME), k + 1) for k in range(len(groups))),
            rotor_tables=tuple({"limits": x, "case": names, **group} for x, group in zip(limits, groups, strict=True)),
            applied=settings,
            actuators=actuators,
            lidar=lidar,
            record=request.record,
            coordinated=coordinated,
            carried=carried,
            sources=tuple(sources),
            data=dict.fromkeys(sorted(spelled), file_audit.COMPILED) | contestant.data(),
            unseen=table["controller"].endswith(":Discon") or reads_unseen(own),
            log_rate=log_rate * len(groups),
            findings=tuple(yaw_by_torque(controller)),
        )
        return wiring._wrapping(request, controller, contestant) if issubclass(controller, Discon) else wiring

    def _wrapping(self, request: Request, controller: type[ControllerBase], contestant: Contestant) -> Self:
        """For a class that calls a library itself, which may be ROSCO."""
        deck = request.turbine.deck
        own, infile = (contestant.settings.get(key) or getattr(controller, key, None) for key in ("library", "infile"))
        in_place = rosco_case.input_at(contestant.folder / infile) if infile else None
        wiring = replace(self, rosco_in_place=in_place)
        if not issubclass(controller, Rosco):
            return wiring
        library = contestant.folder / own if own else rosco_library()
        keys = self.table["settings"].get("rosco_keys", {})
        if keys and infile:
            raise WindloopError(f"{infile} is used where it lies, and is never edited. Set {min(keys)} in that file.")
        if "infile" in contestant.settings:
            return replace(wiring, findings=(*self.findings, *rosco_case.left_in_place(in_place, deck, library)))
        file, files, found = rosco_case.own_copy(request.modelled, keys, None if own else library, flown=deck)
        wiring = replace(wiring, actuators=tuple(dict.fromkeys(self.actuators + rosco_case.asked_for(file, keys))))
        return replace(wiring, rosco=file, carried=files | self.carried, findings=(*self.findings, *found))

    @property
    def files(self) -> dict[str, bytes]:
        top = self.table | ({"record": True} if self.record else {})
        tables = self.rotor_tables
        if self.design:
            top |= {"flown_deck": self.deck.name}
            tables = tuple(own | {"case": own["case"] | {"deck": f"{FOLDER}/{self.design.name}"}} for own in tables)
        return super().files | {
            self.infiles[k].name: self._configuration(top | own, k + 1) for k, own in enumerate(tables)
        }

    @property
    def settings(self) -> dict[str, Any]:
        return self.applied | super().settings

    @property
    def stop_time(self) -> float | None:
        time = self.table["settings"].get("stop_time")
        return time if isinstance(time, int | float) else super().stop_time

    def write(self, folder: Path, *, unused: Collection[str] = (), embed: bool = True, frozen: bool = False) -> Deck:
        deck = super().write(folder, unused=unused, embed=embed, frozen=frozen)
        if self.design:
            design = copy_deck(Deck(self.design), folder / FOLDER, REPLACED, frozen=frozen)
            apply_edits(design, self.design_edits)
            for own, flown in zip(design.rotors, deck.rotors, strict=True):
                own.servodyn.set("TPCOn", flown.servodyn.number("TPCOn"))  # a fact of the run, and not of the turbine
                if self.rosco:
                    infile = os.path.relpath(deck.path.with_name(INPUT_NAME), own.servodyn.path.parent)
                    own.servodyn.set("DLL_InFile", Path(infile))
            design.save()
        return deck

    def with_rate_limit(self, deg_s: float) -> Self:
        tables = tuple(own | {"limits": {RATE_LIMIT: deg_s} | own["limits"]} for own in self.rotor_tables)
        return replace(super().with_rate_limit(deg_s), rotor_tables=tables)

    def ordered(self, event: str, time: float) -> tuple[Self, str] | None:
        if (key := f"{event}_time") in self.applied:
            return self.with_settings({key: time}), f"its setting {key}"
        return super().ordered(event, time)


def in_python(wiring: Wiring) -> PythonWiring:
    """The same controller, for one rotor. A compiled one is called from Python, and so gets the bridge's limits."""
    if isinstance(wiring, PythonWiring):
        return wiring
    called = {"library": str(wiring.library), "infile": str(wiring.infiles[0]), "procedure": wiring.procedure}
    limits = {key: value for key, value in wiring.limits.items() if math.isfinite(value)}
    own: dict[str, Any] = {
        "table": {"controller": "windloop.bridge:Discon", "settings": called},
        "rotor_tables": ({"limits": limits, "case": {"deck": wiring.deck.name}},),
        "applied": called,
        "library": None,
        "procedure": Wiring.procedure,
        "infiles": (Path(CONFIG_NAME),),
    }
    return PythonWiring(**vars(wiring) | own)


def applied_settings(cls: type[ControllerBase], given: dict[str, Any], case: Case) -> dict[str, Any]:
    """As JSON holds them. A user's ``__init__`` is not called, since it may open files or a device."""
    controller = cls.__new__(cls)
    vars(controller).update(given, case=case)
    settings = dict.fromkeys(fields(cls)) | settings_of(controller)
    return dict(json.loads(json.dumps(settings, default=plain, skipkeys=True)))
