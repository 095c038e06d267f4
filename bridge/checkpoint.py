"""The checkpoint file of one turbine: a zip of the bridge's state, as JSON, and of the controller's.

A built-in controller is its settings and named arrays. A user's is a pickle, with any built-in part as the same arrays.
"""

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from . import pickling, releases, sources
from .config import Config
from .controller import ControllerBase, Snapshot, settings_of
from .errors import WindloopError, explain
from .file_audit import content_digest
from .files import atomic, on_read
from .formats import CHECKPOINT
from .loading import Origin, configured_class, create, last_origin
from .settings import validate
from .swap import BUFFER_SIZES, index

_STATE, _ARRAYS, _PICKLE, _CODE = "state.json", "controller.npz", "controller.pickle", "controllers/"
_AFRESH = "or run from the start."
_OF_THE_CALL = [index(name) for name in ("status", *BUFFER_SIZES)]


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    header: dict[str, Any]
    members: dict[str, bytes]

    def check(self, config: Config) -> None:
        for key, value in _choices(config).items():
            if value != self.header["choices"].get(key, value):  # format 1 has fewer
                raise WindloopError(
                    f"{config.path}: '{key}' has changed since {self.path} was written. Put it back, {_AFRESH}"
                )

    def controller(self, config: Config) -> ControllerBase:
        """No ``start`` runs, and no ``__init__`` of a user's."""
        if failure := self.header.get("failure"):
            raise WindloopError(f"{self.path} holds no controller: {failure} Then run from the start.")
        controller, snapshots = self._built_in(config) if _ARRAYS in self.members else self._unpickled(config)
        controller._inputs = self.header.get("inputs", [])
        with _files_read() as digests:
            try:
                with self._restoring():
                    for each, snapshot in snapshots:
                        each._resume(Snapshot(*snapshot))
            finally:  # an edited file explains a failure too
                for path, digest in digests.items():
                    if path.name in dict(controller._inputs) and [path.name, digest] not in controller._inputs:
                        raise WindloopError(
                            f"{path} has changed since the run began, and the controller in {self.path} is built "
                            f"from it. Put it back, {_AFRESH}"
                        )
        return controller

    def _unpickled(self, config: Config) -> pickling.Restored:
        code = {name.removeprefix(_CODE): source for name, source in self.members.items() if name.startswith(_CODE)}
        releases.use(code, Path(f"{self.path}.code").absolute())
        configured_class(config)
        own = last_origin().modules
        if what := sources.changed(self.header["sources"], self.header["libraries"], own):
            raise WindloopError(
                f"{what} has changed since {self.path} was written, so the saved controller may not fit it. "
                f"Restart with the code that wrote the checkpoint, {_AFRESH}"
            )
        with self._restoring():
            controller, snapshots = pickling.loads(self.members[_PICKLE], own)
        if snapshots and not self.header.get("own_case"):
            controller.case = config.case  # it may have moved
        return controller, snapshots

    def _built_in(self, config: Config) -> pickling.Restored:
        import numpy as np

        controller = create(config)
        with self._restoring(), np.load(io.BytesIO(self.members[_ARRAYS])) as arrays:
            # These include the defaults of the release that began the run.
            vars(controller).update(validate(type(controller), self.header["settings"], "its settings"))
            return controller, [(controller, Snapshot(settings_of(controller), dict(arrays), {}))]

    @contextmanager
    def _restoring(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise WindloopError(
                f"{self.path}: the controller cannot be restored. Restart with the files and the environment that "
                f"saved it, {_AFRESH} {explain(error)}"
            ) from None


def start_controller(controller: ControllerBase, measured: object) -> None:
    """A restart builds an MPC again from its deck, turbine file and model, so note what they are now."""
    with _files_read() as digests:
        controller.start(measured)
    controller._inputs = [[path.name, digest] for path, digest in digests.items()]


@contextmanager
def _files_read() -> Iterator[dict[Path, str]]:
    digests: dict[Path, str] = {}
    token = on_read.set(lambda path: digests.setdefault(path, content_digest(path)))
    try:
        yield digests
    finally:
        on_read.reset(token)


def fingerprint(memory: memoryview, root: str) -> str:
    """The host saves the swap array in its own checkpoint, so the array says whose file is whose."""
    records = memoryview(bytearray(memory)).cast("f")
    for position in _OF_THE_CALL:
        records[position] = 0.0  # type: ignore[call-overload]
    return hashlib.sha256(records.tobytes() + os.fsencode(os.path.basename(root))).hexdigest()


def free_name(name: Path, taken: Container[Path]) -> Path:
    return next(path for path in _names(name) if path not in taken)


def write(path: Path, header: dict[str, Any], config: Config, controller: ControllerBase | None, origin: Origin) -> str:
    """Returns why the controller could not be saved, if so. The file then says the same to a restart."""
    header, members = CHECKPOINT.stamped(header | {"choices": _choices(config)}), {}
    if controller is not None:
        header.update(inputs=controller._inputs, own_case=controller.case != config.case)
        try:
            members = _as_arrays(controller, header) or _as_pickle(controller, header, origin)
        except Exception as error:
            header["failure"] = explain(error)
    with atomic(path) as scratch, scratch.open("wb") as file:
        with zipfile.ZipFile(file, "w") as archive:
            for name, content in {_STATE: json.dumps(header, default=_plain).encode(), **members}.items():
                archive.writestr(name, content)
        file.flush()
        os.fsync(file.fileno())  # checkpoints are for machines that go down
    return str(header.get("failure", ""))


def _as_arrays(controller: ControllerBase, header: dict[str, Any]) -> dict[str, bytes]:
    if not type(controller).__module__.startswith(f"{releases.PACKAGE}.") or not (snapshot := controller._snapshot()):
        return {}
    import numpy as np

    header["settings"] = settings_of(controller)
    np.savez(content := io.BytesIO(), allow_pickle=False, **snapshot.arrays)
    return {_ARRAYS: content.getvalue()}


def _as_pickle(controller: ControllerBase, header: dict[str, Any], origin: Origin) -> dict[str, bytes]:
    used = pickling.modules_used(controller, type(controller).__name__, origin.modules)
    code = sources.written_for(type(controller), used, origin.modules)
    header["sources"] = sources.digests(code, origin.time)
    header["libraries"] = sources.versions(used - {module.__name__ for module in code.values()})
    members = {_PICKLE: pickling.dumps(controller, code, origin.modules)}
    return members | {_CODE + name: source for name, source in releases.standing_in().items()}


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
            header = CHECKPOINT.migrated(path, json.loads(archive.read(_STATE)))
            return Checkpoint(path, header, {name: archive.read(name) for name in archive.namelist()})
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
    """What a restart would ignore if it were edited. A file counts by its name here, since its folder may move."""
    choices = {
        "controller": os.path.basename(config.controller),
        "settings": config.settings,
        "limits": {key: value for key, value in asdict(config.limits.in_si()).items() if abs(value) < float("inf")},
        "case": {key: path.name for key, path in vars(config.case).items() if isinstance(path, Path)},
        "group": config.group and [config.group.size, config.group.member, config.group.name],
        "sensors": config.sensors and config.sensors.table(),
    }
    return {key: json.dumps(value, sort_keys=True, default=str) for key, value in choices.items()}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else list(value)
