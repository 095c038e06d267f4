"""Choosing a simulator, and running a wired case in it."""

import re
import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.tools.process import run_program
from windloop.tools.versions.executable import Executable, find_openfast, which
from windloop.tools.wind.reach import check_field, check_tower_wind, lidar_type

GET_OPENFAST = "Get it from https://github.com/OpenFAST/openfast/releases or `conda install -c conda-forge openfast`"
LOG_NAME = "simulator.log"
PROGRESS = re.compile(r"Time:\s*([\d.]+) of")


@dataclass(frozen=True)
class Simulator:
    name: str
    version: str
    executable: str | None = None
    stands_in: bool = field(default=False, compare=False, repr=False)
    """Whether it was chosen only for want of OpenFAST."""

    def __str__(self) -> str:
        return f"OpenFAST {self.version}" if self.executable else f"the built-in simulator {self.version}"

    @property
    def openfast(self) -> Executable | None:
        return Executable(self.executable, self.version) if self.executable else None

    @property
    def turbsim(self) -> str | None:
        """TurbSim beside OpenFAST or on PATH. Both simulators use it, so that they get the same wind."""
        beside = which("turbsim", Path(self.executable).parent) if self.executable else None
        return beside or which("turbsim")

    def check(self, deck: Deck, duration: float, wind_files: Iterable[Path | None] = ()) -> None:
        """Refuse what this simulator cannot run. One that was asked for by name may simplify, and says how."""
        if self.executable:
            for path in filter(None, wind_files):
                check_tower_wind(path, deck)
            return
        from windloop.tools.simulator.settings import check_runnable, unsupported_settings  # it loads the plant

        check_runnable(deck, duration)
        left_out = unsupported_settings(deck, duration)
        if left_out and self.stands_in:
            advice = f"openfast is not on PATH. {GET_OPENFAST}, or accept the above with --simulator builtin."
            raise WindloopError("\n".join([*left_out, advice]))
        for message in left_out:
            warnings.warn(message, stacklevel=2)

    def run(self, case: Path, progress: Callable[[float], None] | None = None, *, study: object = None) -> list[str]:
        """Run a case, reporting simulated seconds. What it prints is kept in ``simulator.log`` beside it.

        Between runs that name the same ``study``, the built-in simulator stays loaded.
        """
        command, log = self.command(case), case.with_name(LOG_NAME)
        with log.open("w", encoding="utf-8", buffering=1) as file:

            def on_line(line: str) -> None:
                if not (match := PROGRESS.search(line)):
                    file.write(line + "\n")
                elif progress:
                    progress(float(match[1]))

            if study and not self.executable and sys.platform == "linux":
                from windloop.tools.simulator.resident import run_resident

                code, lines = run_resident(case, study, on_line)
            else:
                code, lines = run_program(command, case.parent, on_line)
        lines = [line for line in lines if not PROGRESS.search(line)]
        if code:
            raise WindloopError(f"{self.failure(case, code, lines)}\nIts full output is in {log}")
        return lines

    def command(self, case: Path) -> list[str]:
        """What runs a case, in the case's folder."""
        name = f"./{case.name}" if case.name.startswith("-") else case.name  # or it is taken for a flag
        if not self.executable:
            return [sys.executable, "-P", "-m", "windloop.tools.simulator", name]
        _check_reach(case)
        return [self.executable, name]

    def failure(self, case: Path, code: int, lines: list[str]) -> str:
        """The cause, from its exit code and its last lines."""
        cause = _cause(code, lines)
        if "could not be loaded" in " ".join(cause.split()):
            cause += f"\n`windloop doctor {case}` gives the reason."
        return f"{self} failed: {cause}"


def _check_reach(case: Path) -> None:
    """Wiring may have added a lidar since the wind was checked, and OpenFAST would fail only as the run ends."""
    deck = Deck(case)
    if deck.fst.integer("CompInflow") == 1 and deck.inflow.integer("WindType") == 3:
        check_tower_wind(path := deck.inflow.file("FileName_BTS"), deck)
        if lidar_type(deck):
            check_field(path, Turbine(case), deck.fst.number("TMax"))


def _cause(code: int, lines: list[str]) -> str:
    if code < 0:
        hint = " The system does that when memory runs out." if code == -9 else ""
        return f"it was ended by signal {-code}.{hint}"
    text = "\n".join(line.removeprefix(" ") for line in lines if not line.startswith("warning: "))
    if (start := text.find("windloop: ")) >= 0:
        text = text[start:].removeprefix("windloop: ")
    else:
        text = re.sub(r"(?s).*input file heading:\n[^\n]*\n", "", text)  # the banner
        text = re.sub(r"(?s).*condition\s+may\s+persist\.\n", "", text)  # AeroDyn's earlier warnings
        text = "\n".join(text.split("\n")[-12:]).removeprefix("ERROR: ")
    return re.split(r"\n[\s\a]*(?:OpenFAST encountered|Simulation error level|Aborting OpenFAST)", text)[0].strip()


def find_simulator(choice: str = "auto", openfast: StrPath | None = None) -> Simulator:
    """``auto`` means OpenFAST when it can be found, and the built-in simulator when not."""
    if choice != "builtin" and (found := find_openfast(openfast)):
        return Simulator("openfast", found.version, found.path)
    if choice == "openfast":
        raise WindloopError(f"openfast is not on PATH. {GET_OPENFAST}, or pass --openfast PATH.")
    return Simulator("builtin", metadata.version("windloop"), stands_in=choice == "auto")
