"""The one error that windloop raises for bad input, and how causes are put into words."""

import difflib
import re
import sysconfig
import traceback
from collections.abc import Iterable
from pathlib import Path


class WindloopError(Exception):
    """Bad input or a failed run. The message names the file, the place and the fix."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to a mistyped one, or else lists them."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    if close := difflib.get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[close[0]]}'?"
    if not by_lower:
        return "There are none to choose from."
    names = list(by_lower.values())
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else '.'}"


def not_utf8(error: UnicodeEncodeError) -> WindloopError:
    """For a name that the system could not decode, and that a configuration file therefore cannot hold."""
    before, after = error.object[: error.start], error.object[error.start :]
    name = re.split('["\n]', before)[-1] + re.split('["\n]', after)[0]
    return WindloopError(f"the name {printable(name)} is not UTF-8. Rename the file or folder, or type it as UTF-8.")


def printable(name: str) -> str:
    """Bytes that are not UTF-8 are most likely from Windows' western code page."""
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), name)


def explain(error: BaseException) -> str:
    """The cause, file and line first, since hosts cut long messages; then the calls that led there."""
    if isinstance(error, WindloopError):
        return str(error)
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return f"there is too little memory{detail}. Give a shorter --time or fewer --jobs, or close other programs."
    if isinstance(error, SyntaxError):
        return f"{type(error).__name__}: {error.msg} ({error.filename}, line {error.lineno})"
    frames = traceback.extract_tb(error.__traceback__)
    bridge = str(Path(__file__).parent)
    outside = [f for f in frames if not f.filename.startswith((bridge, "<"))] or list(frames)
    libraries = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    own = [f for f in outside if not f.filename.startswith(libraries)] or outside
    text = f"{type(error).__name__}: {error}"
    if own:
        text += f" ({own[-1].filename}, line {own[-1].lineno})\n"
    return text + "".join(traceback.format_list(outside[-8:])).rstrip()
