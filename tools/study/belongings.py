"""The files that must travel with a controller: its code, what that imports and reads, and a library's inputs."""

import os
import re
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from windloop.bridge import file_audit
from windloop.bridge.files import read_bytes
from windloop.bridge.loading import registered
from windloop.bridge.sources import imported_names
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.file_names import find_file
from windloop.openfast_cases.rosco_input import RoscoInput, own_input
from windloop.tools.cases.compiled_adapters import SIMULINK_INPUT
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.copying import named_files
from windloop.tools.cases.fingerprint import is_windloops
from windloop.tools.cases.rosco_case import input_at
from windloop.tools.results.record import RunResult

from .inputs import tree
from .planning import Plan

_LIBRARY = re.compile(r".+\.(?:so(?:\.\d+)*|dll|dylib)", re.I)
_SYSTEM = (
    *(Path(top, name) for top in ("/", "/usr", sys.prefix, sys.base_prefix) for name in ("bin", "etc", "lib", "lib64")),
    *map(Path, (sysconfig.get_path("stdlib"), sysconfig.get_path("scripts"), sys.executable, "/usr/share")),
)


@dataclass(frozen=True)
class Belongings:
    label: str
    family: str
    table: dict[str, Any]
    """As a controller file holds it, with full paths."""
    source: Path | None
    """The file that ``table`` names as the controller."""
    paths: list[Path]
    """Its settings of that type, which need not exist."""
    code: list[Path]
    """What the study has frozen."""
    data: list[Path]
    beside_deck: list[Path]
    """What its settings name from the folder of the deck's input for ROSCO."""
    versions: dict[str, str]
    """Of the installed packages that it imports."""
    model: Path | None
    """The one that its file brings."""
    read: dict[Path, str] = field(default_factory=dict)
    """What its runs opened, with the digests."""

    @classmethod
    def of(cls, contestant: Contestant, plan: Plan) -> Self:
        wiring, deck = plan.wirings[contestant.label], (plan.design or plan.turbine).deck
        contestant = contestant.on(deck)
        table, library = contestant.table(), contestant.library
        data = [x for path, kind in wiring.data.items() for x in (tree(path) if kind == file_audit.INFILE else [path])]
        modules = [path for path in wiring.sources if contestant.kind == "python" and not is_windloops(path)]
        code = [path for path in modules if _is_users(path)]
        if code and table["controller"] in registered():  # from a package that is installed as editable
            table["controller"] = registered()[table["controller"]]
        name = table["controller"].rpartition(":")[0]
        source = library or (Path(name) if name.endswith(".py") else None)
        if source:  # without a setting, a library's input is the deck's
            code += wiring.code if library and "infile" in table["settings"] else [source]
        data += [file for path in [*code, *data] for file in _linked(path)]
        keys = table["settings"].get("rosco_keys", table["settings"]) if wiring.rosco else {}
        texts = [text for text in keys.values() if isinstance(text, str)]
        folder = (own_input(deck) or deck.path).parent
        named = {text: path for text in texts if os.path.isfile(path := find_file(folder, os.fsencode(text)))}
        data += [file for text, path in named.items() if os.path.isabs(text) for file in tree(path)]
        beside = [file for text, path in named.items() if not os.path.isabs(text) for file in tree(path)]
        paths, versions, model = contestant.paths(), _versions(modules), contestant.model
        data += [model] if model else []
        return cls(contestant.label, contestant.family, table, source, paths, code, data, beside, versions, model)

    def with_read(self, results: Iterable[RunResult]) -> Self:
        if self.source and self.source.suffix != ".py":
            return self  # Python has opened nothing for a library
        own = (result.read for result in results if result.identity["controller"] == self.label)
        read = {Path(name): was for files in own for name, was in files.items() if was and not os.path.isdir(name)}
        # Caches and credentials stay behind.
        at_home = {None, *map(_hidden_folder, self.code)}
        return replace(self, read={x: was for x, was in read.items() if _is_users(x) and _hidden_folder(x) in at_home})

    @property
    def home(self) -> Path | None:
        return self.source.parent if self.source else None

    @property
    def files(self) -> list[Path]:
        return [*self.code, *self.data, *self.read, *(path for path in self.paths if not os.path.isdir(path))]

    @property
    def folders(self) -> list[Path]:
        """Those that its settings name, that it imports from, or that its code spells out above a file."""
        text = b"".join(read_bytes(path) for path in self.code if path.suffix == ".py" and os.path.isfile(path))
        above = {folder for path in self.read for folder in path.parents if folder.name}
        spelled = [path for path in sorted(above) if re.search(re.escape(bytes(path)) + rb"/?[\"'{]", text)]
        return [*filter(os.path.isdir, self.paths), *self._python_path(), *spelled]

    def entry(self, place: Callable[[Path], Path]) -> dict[str, Any]:
        """For a study file, in whose folder ``place`` puts the copies."""
        copies = {str(path): place(path).as_posix() for path in self.paths}

        def placed(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: placed(item) for key, item in value.items()}
            if isinstance(value, list):
                return [placed(item) for item in value]
            is_full = isinstance(value, str) and os.path.isabs(value)
            return copies.get(os.path.abspath(value), value) if is_full else value

        name = self.table["controller"]
        entry = {
            "name": self.label,
            "family": self.family,
            "controller": name.replace(str(self.source), place(self.source).as_posix(), 1) if self.source else name,
            "python_path": [place(path).as_posix() for path in self._python_path()],
            "model": self.model and place(self.model).as_posix(),
            "settings": placed(self.table["settings"]),
        }
        return {key: value for key, value in entry.items() if value}

    def _python_path(self) -> list[Path]:
        """Also what PYTHONPATH or an editable install gave it here."""
        found = [Path(name) for name in self.table.get("python_path", ())]
        for module in (path for path in [*self.code, *self.read] if path.suffix == ".py"):
            top = next(folder for folder in module.parents if not os.path.isfile(folder / "__init__.py"))
            if not (self.home and module.is_relative_to(self.home)) or (top != self.home and str(top) in sys.path):
                found.append(next((folder for folder in (top, top.parent) if str(folder) in sys.path), top))
        return [folder for folder in dict.fromkeys(found) if folder != self.home]


def controller_inputs(deck: Deck) -> Iterator[Path]:
    """What the deck holds for compiled controllers, be it named by ServoDyn or only lying beside it."""
    for rotor in deck.rotors:
        named = rotor.servodyn.resolve(rotor.servodyn.text("DLL_InFile"))
        for path in filter(None, dict.fromkeys([named, own_input(rotor), deck.path.with_name(SIMULINK_INPUT)])):
            yield from named_files(path) if os.path.isfile(path) else ()
            if file := input_at(path) if os.path.isfile(path) else None:
                yield from _for_rosco(file, deck)


def _for_rosco(file: RoscoInput, deck: Deck) -> Iterator[Path]:
    yield from filter(None, [file.table(deck), *file.named_files().values()])
    file.path = deck.path  # from where it opens an external controller
    for key, path in file.named_files().items():
        yield from named_files(path) if key.startswith("DLL_") else ()


def _is_users(path: Path) -> bool:
    installed = any(part.endswith("-packages") for part in path.parts) or any(map(path.is_relative_to, _SYSTEM))
    return not (installed or is_windloops(path))


def _hidden_folder(path: Path) -> Path | None:
    """Such as ``~/.cache``, if the file is in one."""
    home = Path(os.path.expanduser("~"))
    return next((x for x in (path, *path.parents) if x.parent == home and x.name.startswith(".")), None)


def _linked(library: Path) -> list[Path]:
    """The libraries that a library names, from its own folder or the next one down, and those that they name."""
    if not (_LIBRARY.fullmatch(library.name) and os.path.isfile(library)):
        return []
    near = [*library.parent.glob("*"), *library.parent.glob("*/*")]
    near, found = [path for path in near if _LIBRARY.fullmatch(path.name) and os.path.isfile(path)], [library]
    for each in found:
        code = read_bytes(each)
        found += [path for path in near if path not in found and os.fsencode(path.name) + b"\0" in code]
    return found[1:]


def _versions(modules: list[Path]) -> dict[str, str]:
    imported = {parts[0] for path in modules for level, parts in imported_names(read_bytes(path)) if not level}
    imported |= {x.stem for path in modules for x in (path, *path.parents) if x.parent.name.endswith("-packages")}
    imported -= {*sys.stdlib_module_names, "windloop", "numpy", "scipy", *(x.stem for x in modules if _is_users(x))}
    packages = metadata.packages_distributions() if imported else {}  # which reads every package's list of files
    return {name: metadata.version(name) for top in sorted(imported) for name in packages.get(top, ())}
