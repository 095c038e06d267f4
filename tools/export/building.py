"""Compiling the sources, with the system's compiler or else with Zig's, as installing does."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from windloop.bridge import WindloopError

LIBRARY = "libdiscon" + {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")


def find_compiler() -> list[str]:
    if named := shlex.split(os.environ.get("CC", ""), posix=os.name != "nt"):
        if not shutil.which(named[0]):
            raise WindloopError(f"CC names {named[0]}, which cannot be found. Correct it, or unset it.")
        return named
    if found := shutil.which("cc") or shutil.which("gcc") or shutil.which("clang"):
        return [found]
    if importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]  # or it would be for this processor alone
    raise WindloopError("export needs a C compiler, and found none. Install GCC or Clang, or run: pip install ziglang")


def build(compiler: list[str], folder: Path) -> Path:
    flags = ["-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-DWINDLOOP_DLL", "-o", LIBRARY]
    sources = sorted(path.name for path in folder.glob("*.c"))
    done = subprocess.run(
        [*compiler, *flags, *sources, "-lm"], cwd=folder, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        said = "\n".join(done.stderr.strip().splitlines()[:10])
        raise WindloopError(f"{shlex.join(compiler)} could not build the library. Name another in CC. It said:\n{said}")
    return folder / LIBRARY
