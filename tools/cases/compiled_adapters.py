"""Libraries that the simulator calls itself: the installed ROSCO, and any other DISCON library."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from windloop.bridge import WindloopError
from windloop.bridge.files import read_bytes
from windloop.bridge.relay import LibrarySettings
from windloop.bridge.settings import build
from windloop.controllers.rosco import rosco_library
from windloop.openfast_cases.rosco_input import INPUT_NAME, own_input
from windloop.tools.checks.findings import Check, report
from windloop.tools.checks.modules import lacking

from . import rosco_case
from .copying import named_files
from .wiring import RATE_LIMIT, Request, Wiring

WRAP_IT = (
    "Run it through Python: -c windloop.controllers.rosco:Rosco, "
    "or -c windloop.bridge:Discon --set library=FILE --set infile=FILE."
)
SIMULINK_INPUT = "discon.in"
_EXPORTED = re.compile(rb"windloop export needs:([ a-z]*)\.")


@dataclass(frozen=True, kw_only=True)
class RoscoWiring(Wiring):
    """Its settings are the keys of its input, of which the case gets an edited copy."""

    @classmethod
    def adapt(cls, request: Request) -> Self:
        _admit(request)
        deck, settings, library = request.turbine.deck, request.contestant.settings, rosco_library()
        tuned = request.contestant.controller == "rosco-tuned"
        file, files, found = rosco_case.own_copy(request.modelled, settings, library, tuned=tuned, flown=deck)
        return cls(
            deck=deck.path,
            table=request.contestant.table(),
            limits=request.limits,
            infiles=(Path(INPUT_NAME),) * len(deck.rotors),
            library=library,
            actuators=rosco_case.asked_for(file, settings),
            carried=files,
            rosco=file,
            findings=tuple(found),
        )

    @classmethod
    def time_to(cls, event: str, request: Request, feather: float, usual: float) -> float:
        file, _, _ = rosco_case.input_for(request.modelled)
        file.upgrade(request.contestant.settings)
        timing = "SD_", "SU_", "PC_GS_KI", "PC_REFSPD"
        file.update({key: x for key, x in request.contestant.settings.items() if key.upper().startswith(timing)})
        if event == "stop" and "SD_Stage_N" in file:
            return rosco_case.stopping_time(file, request.turbine.fine_pitch, feather)
        if event == "start" and "SU_Mode" in file:
            usual = max(usual, rosco_case.run_up_time(file, feather - request.turbine.fine_pitch))
        if event == "start" and file.mode("SU_Mode"):
            stages = "SU_FW_MinDuration", "SU_LoadRampDuration", "SU_LoadHoldDuration"
            return usual + sum(sum(file.numbers(key)) for key in stages)
        return usual

    @property
    def settings(self) -> dict[str, Any]:
        assert self.rosco
        return rosco_case.values(self.rosco)

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        return super().with_settings(settings).with_rosco(settings)


@dataclass(frozen=True, kw_only=True)
class LibraryWiring(Wiring):
    """The library and its input are used where they lie, as they may need their neighbours."""

    @classmethod
    def adapt(cls, request: Request) -> Self:
        _admit(request)
        deck, contestant, library = request.modelled.deck, request.contestant, request.contestant.library
        assert library
        given = build(LibrarySettings, contestant.settings, f"settings of {library.name}", contestant.folder)
        if exported := _EXPORTED.search(code := read_bytes(library)):
            return cls._exported(request, library, given, exported[1].decode().split())
        servodyns = [rotor.servodyn for rotor in deck.rotors]
        infiles = [(given.infile or file.resolve(file.text("DLL_InFile"))).absolute() for file in servodyns]
        present = [path for path in dict.fromkeys(infiles) if given.infile or os.path.isfile(path)]
        is_rosco, carried, found = b"ROSCO" in code, {}, []
        if is_rosco and not given.infile:
            deck.servodyn.file("DLL_InFile")  # ROSCO cannot start without it
        # Libraries from Simulink's usual template open this name in the working folder, and run on without it.
        if not is_rosco and f"{SIMULINK_INPUT}\0".encode() in code:
            named = given.infile or (infiles[0].name.lower() == SIMULINK_INPUT and os.path.isfile(infiles[0]))
            if os.path.isfile(path := infiles[0] if named else deck.path.with_name(SIMULINK_INPUT)):
                carried[SIMULINK_INPUT] = read_bytes(path)
            else:
                message = f"{library} opens {SIMULINK_INPUT}, and there is none beside {deck.path}."
                found.append(Check("warning", f"{message} If it needs one, write {library.name}[infile=FILE]."))
        in_place = rosco_case.input_at(infiles[0])
        return cls(
            deck=request.turbine.deck.path,
            table={"controller": contestant.controller, "settings": dict(contestant.settings)},
            limits={RATE_LIMIT: rosco_case.rate_limit_deg(rosco_case.input_at(own_input(deck)))} | request.limits,
            infiles=tuple(infiles),
            library=library,
            procedure=given.procedure,
            # Another library may well write only the collective record, so the deck's choice stands.
            pitch_control=1 if is_rosco else deck.servodyn.integer("Ptch_Cntrl"),
            carried=carried,
            rosco_in_place=in_place,
            sources=tuple(file for path in present for file in named_files(path)),
            unseen=True,
            findings=(*found, *rosco_case.left_in_place(in_place, request.turbine.deck, library if is_rosco else None)),
        )

    @classmethod
    def _exported(cls, request: Request, library: Path, given: LibrarySettings, needs: list[str]) -> Self:
        """One that ``export`` built says what it needs of the deck, and reads no file."""
        if given.infile:
            raise WindloopError(f"{library} reads no infile. To change its settings, export it again.")
        deck = request.modelled.deck
        return cls(
            deck=request.turbine.deck.path,
            table={"controller": request.contestant.controller, "settings": dict(request.contestant.settings)},
            limits=request.limits,
            infiles=(Path("unused"),) * len(deck.rotors),
            library=library,
            procedure=given.procedure,
            actuators=("yaw",) if "yaw" in needs else (),
            lidar="lidar" in needs,
        )


def _admit(request: Request) -> None:
    """Refuse, or warn of, what only the bridge could do."""
    turbine, label = request.turbine, request.contestant.label
    request.grouping.leader(request.contestant, None)
    report(lacking(turbine.deck, measured=request.duration is not None, modelled=False))
    if turbine.file and turbine.ratings.generator_lag:
        raise WindloopError(
            f"{turbine.file}: {label} would run without generator_lag, since the simulator calls that "
            f"library itself. {WRAP_IT} Or take generator_lag out."
        )
    if request.record:
        warnings.warn(
            f"{label} is not recorded, since the simulator calls that library itself. {WRAP_IT}", stacklevel=2
        )
