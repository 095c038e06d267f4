"""Taking the machine's paths, and with them the user's name, out of files."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from windloop.tools.study.layout import PACKAGE, user_names

HERE = b"@WINDLOOP_ARCHIVE@"
"""Stands for the folder that the study is unpacked into, in a file that named another by its full path."""

_STEP = rb"[^\s\0-\x1f/\\\"'`,;:|<>()\[\]{}*?=]+"
_TAIL = rb"(?:[/\\]+" + _STEP + rb")*"
_BEGINS, _ENDS = rb"(?<![\w.)\]}~@-])", rb"(?![\w-]|\.\w)"
_HOMES = rb"(?:/home|/Users|[A-Za-z]:[/\\]+Users)[/\\]+" + _STEP
_SYSTEM = re.compile(rb"/(?:bin|dev|etc|lib|lib64|proc|sys|System|usr/(?:bin|include|lib|lib64|share))/")


class MachinePaths:
    """A path is the machine's if it starts in one of ``folders``, in anyone's home, or in a folder that exists here."""

    def __init__(self, folders: Iterable[Path]) -> None:
        own = [*folders, PACKAGE, Path(sys.prefix), Path(os.path.expanduser("~"))]
        self._known = sorted({x for path in own if path.name for x in _spellings(path)}, key=len, reverse=True)
        known = b"|".join(map(re.escape, self._known))
        other = rb"(?:[A-Za-z]:[/\\]+|/)" + _STEP + rb"[/\\]+" + _STEP
        # The look-ahead only makes the search quick.
        path = rb"(?=[/\\]|[A-Za-z]:)(?:(?:%b)%b|%b|(?P<other>%b))(?P<tail>%b)" % (known, _ENDS, _HOMES, other, _TAIL)
        self._in_text, self._in_binary = re.compile(_BEGINS + path), re.compile(path)
        self._users = {os.fsencode(name) for name in user_names()}

    def found(self, binary: bytes) -> Iterator[Path]:
        return (Path(os.fsdecode(match[0])) for match in self._in_binary.finditer(binary) if _is_machines(match))

    def cleaned(self, content: bytes) -> bytes:
        """In text, a path becomes its last name. In a binary file it is overwritten, so that nothing moves."""
        if b"\0" not in content:
            return self._in_text.sub(lambda match: self._last(match) if _is_machines(match) else match[0], content)
        for encoding in "utf-16-le", "utf-32-le":
            for name in map(os.fsdecode, self._known):
                wide = name.encode(encoding, "replace")
                content = content.replace(wide, ("_" * len(wide)).encode(encoding)[: len(wide)])
        return self._in_binary.sub(
            lambda match: self._last(match).rjust(len(match[0]), b"_") if _is_machines(match) else match[0], content
        )

    def data(self, value: Any, names: Mapping[str, str]) -> Any:
        """What JSON holds, keys too. Text that is one of ``names`` gets that one's new name."""
        if isinstance(value, dict):
            return {self.data(key, names): self.data(item, names) for key, item in value.items()}
        if isinstance(value, list):
            return [self.data(item, names) for item in value]
        if isinstance(value, str):
            return names.get(value) or os.fsdecode(self.cleaned(os.fsencode(value)))
        return value

    def _last(self, match: re.Match[bytes]) -> bytes:
        name = re.split(rb"[/\\]", match["tail"] or match["other"] or b".")[-1]
        return b"." if name in self._users else name


def anchored(text: bytes, origins: Mapping[str, str]) -> bytes:
    """With ``HERE`` and the copy's name in place of each folder that travels, be it spelled in full or from ``~``."""
    home = Path(os.path.expanduser("~"))
    copies: dict[bytes, bytes] = {}
    for name, copy in origins.items():
        if (folder := Path(name)).name:
            spellings = _spellings(folder)
            if folder.is_relative_to(home) and folder != home:
                spellings.add(b"~/" + os.fsencode(folder.relative_to(home).as_posix()))
            copies |= dict.fromkeys(spellings, HERE + b"/" + os.fsencode(copy))
    if not copies:
        return text
    folders = b"|".join(map(re.escape, sorted(copies, key=len, reverse=True)))
    return re.sub(_BEGINS + b"(?:" + folders + b")" + _ENDS, lambda match: copies[match[0]], text)


def _spellings(path: Path) -> set[bytes]:
    """Code doubles Windows' backslashes, or turns them."""
    return {os.fsencode(name) for name in (str(path), path.as_posix(), str(path).replace("\\", "\\\\"))}


def _is_machines(match: re.Match[bytes]) -> bool:
    return not match["other"] or (not _SYSTEM.match(match[0]) and os.path.exists(match["other"]))
