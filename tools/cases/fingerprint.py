"""Digests of a run's inputs, by which a study knows what it need not redo."""

import ast
import hashlib
import os
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from windloop.bridge.files import read_bytes
from windloop.bridge.sources import imported_names, with_imports

_PACKAGES = [Path(__file__).parents[2] / name for name in ("bridge", "controllers", "openfast_cases", "tools")]
_OPEN_IN_PYTHON = (sys.stdlib_module_names - {"ctypes", "multiprocessing", "subprocess"}) | {"windloop", "numpy"}


def digest(*parts: object, files: Iterable[Path] = ()) -> str:
    """Of the parts' reprs and the files' contents. Where the files are, and how old, does not matter."""
    total = hashlib.sha256(repr(parts).encode())
    for path in files:
        with path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()[:20]


def source_files(start: Path, root: Path) -> list[Path]:
    """A module's file and those it imports, also inside functions, from ``root`` or from windloop."""
    own = ".".join(start.relative_to(root).with_suffix("").parts).removesuffix(".__init__")

    def locate(name: str) -> Path | None:
        top, *parts = name.split(".")
        # An installed controller's neighbours are NumPy, SciPy and the like, which take minutes to read.
        if root.name in ("site-packages", "dist-packages") and top not in ("windloop", own.partition(".")[0]):
            return None
        base = _PACKAGES[0].parent.joinpath(*parts) if top == "windloop" and parts else root.joinpath(top, *parts)
        return next(filter(os.path.isfile, (base / "__init__.py", Path(f"{base}.py"))), None)

    return sorted(with_imports([own], lambda name: start if name == own else locate(name)).values())


def is_windloops(path: Path) -> bool:
    return any(map(path.is_relative_to, _PACKAGES))


def reads_unseen(sources: Collection[Path]) -> bool:
    """Whether these modules import anything that can open a file without Python's knowledge."""
    local = {name for path in sources for name in (path.stem, path.parent.name)}
    imported = [parts for path in sources for level, parts in imported_names(read_bytes(path)) if not level]
    return any(parts[0] not in _OPEN_IN_PYTHON | local or parts[-1] in ("Discon", "ctypeslib") for parts in imported)


def spelled_out(sources: Iterable[Path]) -> Iterator[Path]:
    """The files that a text in these modules names, by a full path or from the module's folder."""
    for source in sources:
        with suppress(SyntaxError, ValueError):
            nodes = ast.walk(ast.parse(read_bytes(source)))
            texts = (node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))
            paths = (os.path.abspath(source.parent / os.path.expanduser(text)) for text in texts if "\0" not in text)
            yield from map(Path, filter(os.path.isfile, paths))
