"""A checkpoint holds the built-in controllers' source, so that it still restarts after an upgrade of windloop."""

import importlib.util
import sys
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from .errors import WindloopError
from .files import write_atomic

PACKAGE = "windloop.controllers"


def installed() -> dict[str, bytes]:
    """Each source file, by its path in the package."""
    spec = importlib.util.find_spec(PACKAGE)
    folder = Path(str(spec and spec.origin)).parent
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(folder.rglob("*.py"))}


def use(files: Mapping[str, bytes], folder: Path) -> None:
    """From now on this process imports the package from ``files``, which are put in ``folder``."""
    if not files or files == installed():
        return
    for name, source in files.items():
        if not all(part.removesuffix(".py").isidentifier() for part in PurePosixPath(name).parts):
            raise WindloopError(f"{folder}: '{name}' is not a module's name. Restart from another checkpoint.")
        write_atomic(folder / name, source)
    for name in [name for name in sys.modules if f"{name}.".startswith(f"{PACKAGE}.")]:
        del sys.modules[name]
    spec = importlib.util.spec_from_file_location(PACKAGE, folder / "__init__.py")
    assert spec and spec.loader
    sys.modules[PACKAGE] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
