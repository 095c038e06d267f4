"""Where the C library's calls arrive. No exception may leave this module."""

import atexit
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path

import cffi

from .config import read_config
from .errors import WindloopError, explain
from .group import Member, disband_incomplete
from .instance import Instance
from .loading import missing_setting
from .swap import Status, index

_OK, _WARNING, _FATAL, _RAISED = 0, 1, -1, -2
_ffi = cffi.FFI()
# Rotors in one process can share a root name, but each has its own swap array for the whole run.
_instances: dict[int, Instance] = {}
_starting = threading.RLock()


def address() -> int:
    """The function that the C library forwards to."""
    return int(_ffi.cast("uintptr_t", _callback))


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
    if status == Status.FIRST:
        instance = _load(swap, Path(_text(infile)), _text(outname))
        instance.start()
        instance.step()
        warning, instance.warning = instance.warning, ""
        return warning
    if status == Status.LAST:
        if swap not in _instances:
            return ""  # it has already failed, and said why
        summary = _instances[swap].finish()
        _close(swap)
        return summary
    if status == Status.CHECKPOINT:
        return "the checkpoint does not hold the controller's state, so the run cannot restart from it."
    if status == Status.RESTART:
        raise WindloopError("a Python controller cannot restart from a checkpoint. Run from the start.")
    raise WindloopError(
        f"the simulator sent status {status:g} for a turbine that is not running. "
        "A run starts with status 0 and keeps one swap array."
    )


def _load(swap: int, infile: Path, root: str) -> Instance:
    with _starting:
        _close(swap)
        try:
            config = read_config(infile)
            instance = (Member if config.group else Instance)(_memory(swap), config, root)
            instance.load()
        except BaseException as error:
            # Its file may be too broken to say which group is waiting for it.
            disband_incomplete(explain(error))
            raise
        _instances[swap] = instance
    return instance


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
    if instance := _instances.pop(swap, None):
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
    last = index("swap_length")
    length = max(int(_ffi.cast("float *", swap)[last]), last + 1)
    return memoryview(_ffi.buffer(_ffi.cast("char *", swap), 4 * length))


def _text(pointer: int) -> str:
    return os.fsdecode(_ffi.string(_ffi.cast("char *", pointer))).strip()


def _tell(swap: int, message: int, text: str) -> None:
    size = int(_ffi.cast("float *", swap)[index("message_size")])
    if size >= 1:
        cut = f"windloop: {text}".encode(errors="replace").replace(b"\0", b" ")[: size - 1]
        data = cut.decode(errors="ignore").encode() + b"\0"  # never half a character
        _ffi.memmove(_ffi.cast("char *", message), data, len(data))


_callback = _ffi.callback("int(uintptr_t, uintptr_t, uintptr_t, uintptr_t)", _call, error=_RAISED)
