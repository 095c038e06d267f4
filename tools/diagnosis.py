"""``doctor``: why OpenFAST would not run a case, found out before OpenFAST is asked to."""

import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.binaries import mismatch
from windloop.bridge.config import read_config
from windloop.bridge.files import StrPath, read_bytes
from windloop.bridge.library import compiled, install_library, library_path, shared_python
from windloop.openfast_cases.deck import Deck

from .cases.upgrading import version_for
from .checks.findings import Check
from .checks.modules import fatal
from .checks.switches import overruling
from .process import run_program
from .study.simulators import GET_OPENFAST, find_simulator

_PROBE = Path(__file__).with_name("probe.exe")
_IDLE = """from windloop.bridge import Command, Controller
import daqp, numpy, scipy.linalg
class Idle(Controller):
    def step(self, m):
        return Command(0.0, 0.0)
"""


@dataclass(frozen=True)
class Diagnosis:
    checks: list[Check]

    @property
    def ok(self) -> bool:
        return all(check.level != "error" for check in self.checks)


def doctor(case: StrPath | None = None, *, openfast: StrPath | None = None) -> Diagnosis:
    """Check this installation and, if given, a deck's switches and library. No file of the deck's is changed.

    Examples:
        >>> doctor("wired/NREL-5MW.fst").ok  # doctest: +SKIP
        True
    """
    checks: list[Check] = []
    for group in _installation(), _programs(openfast), _case(case, openfast) if case is not None else ():
        try:
            checks += group  # those before an error are kept
        except WindloopError as error:
            checks.append(Check("error", str(error)))
    return Diagnosis(checks)


def _probe(folder: Path, library: Path, procedure: str, infiles: Sequence[Path]) -> None:
    call = [str(path) for infile in infiles for path in (infile, folder / "probe")]
    if reason := mismatch(library, _PROBE, "windloop"):
        raise WindloopError(f"{reason} Build the library for this computer or, if it is windloop's, attach again.")
    code, lines = run_program([str(compiled(_PROBE)), str(library), procedure, *call], folder)
    if code:
        raise WindloopError(f"{library} fails: " + ("\n".join(lines[-20:]) or f"it crashed with code {code}."))


def _installation() -> Iterator[Check]:
    yield Check("ok", f"Python {sys.version.split()[0]} at {sys.executable}, with {shared_python()}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "idle.py").write_text(_IDLE)
        (folder / "idle.toml").write_text('controller = "idle.py:Idle"')
        _probe(folder, install_library(folder), "DISCON", [folder / "idle.toml"])
    yield Check("ok", "The library starts Python, NumPy, SciPy and DAQP in a host that is not Python.")


def _programs(openfast: StrPath | None) -> Iterator[Check]:
    simulator = find_simulator("auto", openfast)
    if simulator.executable:
        yield Check("ok", f"{simulator} at {simulator.executable}")
        if reason := mismatch(library_path(), Path(simulator.executable), "OpenFAST"):
            yield Check("error", f"{reason} Install a Python and an OpenFAST that are built for the same processor.")
    else:
        yield Check("warning", f"openfast is not on PATH, so runs use the built-in simulator. {GET_OPENFAST}.")
    if simulator.turbsim:
        yield Check("ok", f"TurbSim at {simulator.turbsim}")
    else:
        yield Check("warning", "turbsim is not on PATH, so windloop makes its own Kaimal turbulence.")


def _case(case: StrPath, openfast: StrPath | None) -> Iterator[Check]:
    deck = Deck(case)
    deck.check_files()
    try:
        simulator = find_simulator("auto", openfast)
    except WindloopError:
        pass  # reported with the programs
    else:
        with warnings.catch_warnings(action="ignore"):  # of a copy that doctor does not make
            version = version_for(deck, simulator.openfast)
        if version:
            yield Check("error", f"{deck.path} is older than {simulator}. Run `windloop upgrade --to {version}` on it.")
    yield from dict.fromkeys(check for rotor in deck.rotors for check in check_switches(rotor))  # files may be shared
    libraries: dict[tuple[Path, str], list[Path]] = {}
    for servodyn in (rotor.servodyn for rotor in deck.rotors):
        library = servodyn.resolve(servodyn.text("DLL_FileName"))
        if not library.is_file():
            raise WindloopError(
                f"{servodyn.where('DLL_FileName')}: DLL_FileName names {library}, which is not a file. "
                "Wire a controller in with `windloop attach`."
            )
        infiles = libraries.setdefault((library.resolve(), servodyn.text("DLL_ProcName")), [])
        # Another maker's library is only loaded: calling it would write its files beside the deck.
        if b"windloop.bridge.entry" in read_bytes(library):
            infiles.append(servodyn.file("DLL_InFile"))
    for (library, procedure), infiles in libraries.items():
        with tempfile.TemporaryDirectory() as name:
            _probe(Path(name), library, procedure, infiles)
        yield _outcome(library, infiles)


def _outcome(library: Path, infiles: Sequence[Path]) -> Check:
    """What a successful probe has shown. A coordinator has run only if its whole group is in the deck."""
    groups = [(infile, group) for infile in dict.fromkeys(infiles) if (group := read_config(infile).group)]
    for infile, group in groups:
        if (present := sum(other.name == group.name for _, other in groups)) < group.size:
            return Check(
                "warning",
                f"{library} loads, but the coordinator was not tried: in {infile}, [group], 'size' is {group.size}, "
                f"and this deck has {present}. Unless other decks run in the same process, add the rest or lower it.",
            )
    whose = f"the controller of each of {len(infiles)} rotors" if len(infiles) > 1 else "its controller"
    return Check("ok", f"{library} loads" + (f", and {whose} takes a first step." if infiles else "."))


def check_switches(deck: Deck) -> list[Check]:
    """What in a deck would make OpenFAST ignore, overrule or refuse the library."""
    found = [*overruling(deck), *fatal(deck)]
    return found or [Check("ok", f"{deck.path}: its switches hand pitch and torque to the library.")]
