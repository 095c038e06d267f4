"""Where copies of the user's files go, so that each still lies beside the others and no name tells of the machine."""

import getpass
import os
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[2]


def user_names() -> set[str]:
    names = {Path(os.path.expanduser("~")).name}
    with suppress(OSError, KeyError):  # a container's user may have none
        names.add(getpass.getuser())
    return names - {"", "~"}


def names_user(text: str, names: Iterable[str]) -> bool:
    return any(re.search(rf"(?<![A-Za-z0-9]){re.escape(x)}(?![A-Za-z0-9])", text) for x in names if x in text)


class Layout:
    """The deepest folder that holds all the files becomes ``name``. Files that share only what belongs to the machine,
    such as ``/home``, go to ``name-2`` and so on. Below one of the ``anchors``, a link counts as a plain folder."""

    def __init__(
        self, name: str, files: Iterable[Path], folders: Iterable[Path] = (), anchors: Iterable[Path] = ()
    ) -> None:
        self._anchors = sorted(anchors, key=lambda path: len(path.parts))
        real = {folder: self._real(folder) for folder in dict.fromkeys([*(path.parent for path in files), *folders])}
        groups, users = defaultdict(list), user_names()
        for folder in real.values():
            groups[_top(folder, users)].append(folder)
        self.origins: dict[Path, Path] = {}
        """What each of the user's folders becomes, under any of its names."""
        for number, group in enumerate(groups.values(), 1):
            root, copy = Path(os.path.commonpath(group)), Path(f"{name}-{number}" if number > 1 else name)
            self.origins |= {root: copy} | {folder: copy / folder.relative_to(root) for folder in group}
        self.origins |= {folder: self.origins[target] for folder, target in real.items()}

    def __call__(self, path: Path) -> Path:
        return self.origins.get(path) or self.origins[path.parent] / path.name

    def _real(self, folder: Path) -> Path:
        anchor = next((anchor for anchor in self._anchors if folder.is_relative_to(anchor)), folder)
        return Path(os.path.normpath(anchor.resolve() / folder.relative_to(anchor)))


def _top(folder: Path, users: set[str]) -> Path:
    """No group of files reaches above it."""
    down = [*reversed(folder.parents), folder]
    own = [path for path in down if names_user(path.name, users)][:1]
    marks = PACKAGE, Path(os.path.expanduser("~")).resolve()
    return max([*down[:2], *own, *(path for path in down if path in marks)], key=lambda path: len(path.parts))
