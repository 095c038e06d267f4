"""Map the top-level folders into the ``windloop`` namespace and compile the C sources."""

import sys
from pathlib import Path

from setuptools import Extension, find_namespace_packages, setup
from setuptools.command.build_ext import build_ext

FOLDERS = ["bridge", "controllers", "tools", "openfast_cases"]
WINDOWS = sys.platform == "win32"
PROBE = "windloop.tools.cases.probe"


class BuildPlainC(build_ext):
    """Build ordinary shared libraries and one program. None is a Python module or needs Python's headers."""

    def get_ext_filename(self, fullname: str) -> str:
        suffix = ".exe" if PROBE.endswith(fullname) else ".dll" if WINDOWS else ".so"
        return str(Path(*fullname.split("."))) + suffix

    def get_export_symbols(self, ext: Extension) -> list[str]:
        return []

    def get_libraries(self, ext: Extension) -> list[str]:
        return ext.libraries

    def build_extension(self, ext: Extension) -> None:
        if ext.name != PROBE:
            return super().build_extension(ext)
        objects = self.compiler.compile(ext.sources, output_dir=self.build_temp)
        self.compiler.link("executable", objects, self.get_ext_fullpath(ext.name), libraries=ext.libraries)


def target(name: str, source: str, *libraries: str) -> Extension:
    if WINDOWS:
        return Extension(name, [source])
    return Extension(name, [source], libraries=list(libraries), extra_compile_args=["-O2"])


setup(
    package_dir={f"windloop.{folder}": folder for folder in FOLDERS},
    packages=[
        f"windloop.{name}"
        for name in find_namespace_packages(include=[f"{folder}*" for folder in FOLDERS])
        if "__pycache__" not in name
    ],
    package_data={"": ["py.typed", "*.fst", "*.dat", "*.toml", "*.npz", "*.md", "*.h"]},
    ext_modules=[
        target("windloop.bridge.libwindloop", "bridge/discon.c", "dl", "pthread"),
        target("windloop.tools.simulator.libturbine", "tools/simulator/turbine.c", "m"),
        target(PROBE, "tools/cases/probe.c", "dl"),
    ],
    cmdclass={"build_ext": BuildPlainC},
)
