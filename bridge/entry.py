"""Where the C library's calls arrive. No exception may leave this module."""

import atexit
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path

import cffi

from . import checkpoint, file_audit, recording
from .config import read_config
from .dispatch import instance_for
from .errors import WindloopError, explain
from .group import disband_incomplete
from .instance import Instance, Served
from .loading import missing_setting
from .relay import Relay
from .sensing import SensorStage
from .swap import Status, index
from .wrapping import Discon

_OK, _WARNING, _FATAL, _RAISED = 0, 1, -1, -2
_ffi = cffi.FFI()
# Rotors in one process can share a root name, but each has its own swap array for the whole run.
_instances: dict[int, Served] = {}
# The configuration's name as the host gave it: like OpenFAST's own paths, it may be relative to a case that moves.
_infiles: dict[int, str] = {}
# The checkpoint file that each turbine last wrote or read, and at what time.
_checkpoints: dict[int, tuple[Path, float]] = {}
_starting = threading.RLock()


def address() -> int:
    """The function that the C library forwards to."""
    file_audit.begin()
    return int(_ffi.cast("uintptr_t", _callback))


def sensors_of(controller: object) -> SensorStage | None:
    """Those that a running controller reads, unless they are ideal."""
    return next((each.sensors for each in _instances.values() if getattr(each, "controller", None) is controller), None)


def _call(swap: int, infile: int, outname: int, message: int) -> int:
    instance = _instances.get(swap)
    try:
        if instance is not None and instance.swap[0] == 1.0:
            instance.step()
            if not instance.warning:
                return _OK
            warning, instance.warning = instance.warning, ""
        else:
            warning = _lifecycle(swap, infile, outname)
    except BaseException as error:  # SystemExit too: it would end OpenFAST without its output
        _tell(swap, message, _abort(swap, error))
        return _FATAL
    if not warning:
        return _OK
    _tell(swap, message, warning)
    return _WARNING


def _lifecycle(swap: int, infile: int, outname: int) -> str:
    """Handle any call but an ordinary step, and return a warning if there is one."""
    status = _ffi.cast("float *", swap)[0]
    if status in (Status.FIRST, Status.RESTART):
        name, root = _names(swap, infile, outname)
        instance = _load(swap, name, root, restart=status == Status.RESTART)
        if status == Status.FIRST:
            with instance.sensed:
                instance.start()
            instance.step()
            if isinstance(controller := getattr(instance, "controller", None), Discon):
                file_audit.note(file_audit.INFILE, controller.infile)
            return instance.warning  # and again on the next call, since OpenFAST v5.0.0 does not print this one
        warning, instance.warning = instance.warning, ""
        return warning
    if status == Status.LAST:
        if swap not in _instances:
            return ""  # it has already failed, and said why
        with _instances[swap].sensed:
            summary = _instances[swap].finish()
        _close(swap)
        return summary
    if status == Status.CHECKPOINT and swap in _instances:
        return _save(swap, *_names(swap, infile, outname))
    raise WindloopError(
        f"the simulator sent status {status:g} for a turbine that is not running. "
        "A run starts with status 0, or -9 from a checkpoint after its second call, and keeps one swap array."
    )


def _load(swap: int, name: str, root: str, *, restart: bool) -> Served:
    with _starting:
        _close(swap)
        try:
            memory, saved = _memory(swap), None
            if restart:
                saved = checkpoint.read(Path(name).absolute(), checkpoint.fingerprint(memory, root), _taken(swap))
                name = saved.header["config"]
            config, sent = read_config(Path(name)), bytes(memory)
            instance = _instances[swap] = (Relay if config.compiled else instance_for)(memory, config, root)
            _infiles[swap] = name
            if saved:
                memory[:] = sent  # the commands in it stand until the next update
                instance.resume(saved)
                _checkpoints[swap] = saved.path, instance.time
            else:
                recording.discard(root)
            instance.sensors = _sensors(instance, saved)
            with instance.sensed:
                if config.record and isinstance(instance, Instance):
                    instance.recorder = recording.Recorder(instance, root, saved)
                instance.load()
            if instance.sensors:  # in place of its ``step``, so that a run with ideal sensors pays nothing
                vars(instance).update(step=instance.sensors.before(instance.step))
        except BaseException as error:
            with suppress(OSError):
                _close(swap, explain(error))
            # Its file may be too broken to say which group is waiting for it.
            disband_incomplete(explain(error))
            raise
    return instance


def _sensors(instance: Served, saved: checkpoint.Checkpoint | None) -> SensorStage | None:
    if not (sensors := instance.config.sensors):
        return None
    state = saved.header.get("sensors") if saved else None
    try:
        return SensorStage(sensors, instance.swap, instance.began, instance.dt, state)
    except WindloopError as error:
        raise WindloopError(f"{instance.config.path}, [sensors], {error}") from None


def _save(swap: int, name: str, root: str) -> str:
    """A checkpoint that fails is no reason to lose the run, so this only warns."""
    instance = _instances[swap]
    with _starting:
        path = checkpoint.free_name(Path(name).absolute(), _taken(swap))
        _checkpoints[swap] = path, instance.time
        try:
            turbine = checkpoint.fingerprint(_memory(swap), root)
            with instance.sensed:
                header: dict[str, object] = {"turbine": turbine, "config": _infiles[swap], "state": instance.save(path)}
            if instance.sensors:
                header["sensors"] = instance.sensors.state()
            if instance.recorder:
                header["recording"] = instance.recorder.mark()
            failure = checkpoint.write(path, header, instance.config, instance.to_save, instance.origin)
        except Exception as error:
            failure = (
                f"{error.strerror}. Check the disk and the folder." if isinstance(error, OSError) else explain(error)
            )
            with suppress(OSError):
                path.unlink()  # an earlier run's
    return failure and f"the run goes on, but cannot restart from {path}: {failure}"


def _taken(swap: int) -> set[Path]:
    """The files of the other turbines in the checkpoint under way: those that have not stepped since."""
    others = ((_instances.get(other), *last) for other, last in _checkpoints.copy().items() if other != swap)
    return {path for instance, path, time in others if instance and instance.time == time}


def _abort(swap: int, error: BaseException) -> str:
    text = cause = explain(error)
    if instance := _instances.get(swap):
        text = f"at t = {instance.time:g} s, {text}"
        if hint := missing_setting(error, instance.config):
            text += f"\n{hint}"
    with suppress(OSError):
        _close(swap, cause)
    return text


def _close(swap: int, failure: str = "") -> None:
    _infiles.pop(swap, None)
    _checkpoints.pop(swap, None)
    if instance := _instances.pop(swap, None):
        if instance.recorder:
            instance.recorder.close(failure)
        instance.close(failure)
    # An embedded Python is never finalized, so nothing else would flush what the controller printed.
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


@atexit.register
def _close_all() -> None:
    for swap in list(_instances):
        _close(swap)


def _memory(swap: int) -> memoryview:
    # A host that leaves record 129 empty is trusted for the records up to it, and no further.
    length = max(_size(swap, "swap_length"), index("swap_length") + 1)
    return memoryview(_ffi.buffer(_ffi.cast("char *", swap), 4 * length))


def _size(swap: int, record: str) -> int:
    size = _ffi.cast("float *", swap)[index(record)]
    return int(size) if 1 <= size < 2**31 else 0


def _names(swap: int, infile: int, outname: int) -> tuple[str, str]:
    return _text(infile, _size(swap, "infile_size")), _text(outname, _size(swap, "outname_size"))


def _text(pointer: int, size: int) -> str:
    """Fortran may pad a string with blanks and not end it, so stop at its size, if the host gives one."""
    data = _ffi.string(_ffi.cast("char *", pointer), size or -1)
    try:
        return os.fsdecode(data).strip()
    except UnicodeDecodeError:  # only on Windows, where OpenFAST's names are in the system's code page
        return str(data, "mbcs").strip()


def _tell(swap: int, message: int, text: str) -> None:
    size = _size(swap, "message_size")
    if size >= 1:
        cut = f"windloop: {text}".encode(errors="replace").replace(b"\0", b" ")[: size - 1]
        data = cut.decode(errors="ignore").encode() + b"\0"  # never half a character
        _ffi.memmove(_ffi.cast("char *", message), data, len(data))


_callback = _ffi.callback("int(uintptr_t, uintptr_t, uintptr_t, uintptr_t)", _call, error=_RAISED)
