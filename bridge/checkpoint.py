"""The checkpoint file of one turbine: a zip of the bridge's state, as JSON, the controller's pickle and its code."""

import hashlib
import json
import os
import zipfile
from collections.abc import Container, Iterator
from dataclasses import asdict, dataclass
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from . import pickling, releases, sources
from .config import Config
from .controller import Law
from .errors import WindloopError, explain
from .files import atomic, check_format
from .loading import Origin, configured_class, last_origin
from .swap import index

FORMAT = 1
_STATE, _CONTROLLER, _CODE = "state.json", "controller.pickle", "controllers/"
_AFRESH = "or run from the start."
_OF_THE_CALL = [index(name) for name in ("status", "message_size", "infile_size", "outname_size", "outname_capacity")]


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    header: dict[str, Any]
    pickled: bytes
    built_in: dict[str, bytes]

    def check(self, config: Config) -> None:
        for key, value in _choices(config).items():
            if value != self.header["choices"][key]:
                raise WindloopError(
                    f"{config.path}: '{key}' has changed since {self.path} was written. Put it back, {_AFRESH}"
                )

    def controller(self, config: Config) -> Law:
        """Neither ``__init__`` nor ``start`` runs."""
        if failure := self.header.get("failure"):
            raise WindloopError(f"{self.path} holds no controller: {failure} Then run from the start.")
        releases.use(self.built_in, Path(f"{self.path}.code").absolute())
        configured_class(config)
        own = last_origin().modules
        if what := sources.changed(self.header["sources"], self.header["libraries"], own):
            raise WindloopError(
                f"{what} has changed since {self.path} was written, so the saved controller may not fit it. "
                f"Restart with the code that wrote the checkpoint, {_AFRESH}"
            )
        try:
            controller: Law = pickling.loads(self.pickled, own)
        except Exception as error:
            raise WindloopError(
                f"{self.path}: the controller cannot be restored. Restart in the environment that saved it, "
                f"{_AFRESH} {explain(error)}"
            ) from None
        return controller


def fingerprint(memory: memoryview, root: str) -> str:
    """The host saves the swap array in its own checkpoint, so the array says whose file is whose."""
    records = memoryview(bytearray(memory)).cast("f")
    for position in _OF_THE_CALL:
        records[position] = 0.0  # type: ignore[call-overload]
    return hashlib.sha256(records.tobytes() + os.fsencode(os.path.basename(root))).hexdigest()


def free_name(name: Path, taken: Container[Path]) -> Path:
    return next(path for path in _names(name) if path not in taken)


def write(path: Path, header: dict[str, Any], config: Config, controller: Law | None, origin: Origin) -> str:
    """Returns why the controller could not be saved, if so. The file then says the same to a restart."""
    header = {"format": FORMAT, **header, "choices": _choices(config)}
    pickled = b""
    if controller is not None:
        try:
            used = pickling.modules_used(controller, type(controller).__name__, origin.modules)
            code = sources.written_for(type(controller), used, origin.modules)
            header["sources"] = sources.digests(code, origin.time)
            header["libraries"] = sources.versions(used - {module.__name__ for module in code.values()})
            pickled = pickling.dumps(controller, code, origin.modules)
        except Exception as error:
            header["failure"] = explain(error)
    with atomic(path) as scratch, scratch.open("wb") as file:
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(_STATE, json.dumps(header, default=_plain))
            archive.writestr(_CONTROLLER, pickled)
            if any(name.startswith(releases.PACKAGE) for name in header.get("sources", ())):
                for name, source in releases.installed().items():
                    archive.writestr(_CODE + name, source)
        file.flush()
        os.fsync(file.fileno())  # checkpoints are for machines that go down
    return str(header.get("failure", ""))


def read(name: Path, wanted: str, taken: Container[Path]) -> Checkpoint:
    """The file with this fingerprint. Turbines that have the same one get their files in the order of saving."""
    if not name.is_file():
        raise WindloopError(f"{name} is missing, and it holds the controller's state. Put it back, {_AFRESH}")
    files = map(open_file, takewhile(Path.is_file, _names(name)))
    found = [saved for saved in files if saved.header["turbine"] == wanted]
    if not found:
        raise WindloopError(
            f"{name} was not written with the simulator's checkpoint, or another rotor's {name.name}.N is missing. "
            f"Keep the files of one checkpoint together, {_AFRESH}"
        )
    return min(found, key=lambda saved: saved.path in taken)


def open_file(path: Path) -> Checkpoint:
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(_STATE))
            check_format(path, header["format"], FORMAT)
            code = {
                name.removeprefix(_CODE): archive.read(name) for name in archive.namelist() if name.startswith(_CODE)
            }
            return Checkpoint(path, header, archive.read(_CONTROLLER), code)
    except WindloopError:
        raise
    except Exception as error:  # zipfile answers damage with errors of many kinds
        raise WindloopError(
            f"{path} is damaged, or is not windloop's ({error}). Restart from another checkpoint, {_AFRESH}"
        ) from None


def _names(name: Path) -> Iterator[Path]:
    """OpenFAST gives all its rotors one name."""
    return (Path(f"{name}.{n}") if n > 1 else name for n in count(1))


def _choices(config: Config) -> dict[str, str]:
    """What a restart would ignore if it were edited. The controller's file counts by its contents, not its folder."""
    choices = {
        "controller": os.path.basename(config.controller),
        "settings": config.settings,
        "limits": {key: value for key, value in asdict(config.limits).items() if abs(value) < float("inf")},
        "group": config.group and [config.group.size, config.group.member, config.group.name],
    }
    return {key: json.dumps(value, sort_keys=True, default=str) for key, value in choices.items()}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else list(value)
