"""Map the top-level folders into the ``windloop`` namespace and compile the C sources.

The system's C compiler is used if it works. If not, pip fetches Zig's, for this build only. Zig also builds for another
platform, when WINDLOOP_PLATFORM names one of ``PLATFORMS``.
"""

import os
import platform
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from setuptools import Distribution, Extension, find_namespace_packages, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

FOLDERS = ["bridge", "controllers", "tools", "openfast_cases"]
PROBE = "windloop.tools.probe"
ZIG = "ziglang~=0.17.1"
# A wheel's platform tag, and Zig's name for that platform
PLATFORMS = {
    "manylinux2014_x86_64": "x86_64-linux-gnu.2.17",
    "manylinux2014_aarch64": "aarch64-linux-gnu.2.17",
    "musllinux_1_2_x86_64": "x86_64-linux-musl",
    "musllinux_1_2_aarch64": "aarch64-linux-musl",
    "win_amd64": "x86_64-windows-gnu",
    "win_arm64": "aarch64-windows-gnu",
    "macosx_11_0_x86_64": "x86_64-macos.11.0",
    "macosx_11_0_arm64": "aarch64-macos.11.0",
}


class TryCompiler(build_ext):
    def build_extensions(self) -> None:
        source = Path(self.build_temp, "trial.c")
        source.write_text("#include <math.h>\n#include <stdio.h>\nint main(void) { return 0; }\n")
        objects = self.compiler.compile([str(source)], output_dir=self.build_temp)
        self.compiler.link_executable(objects, "trial", output_dir=self.build_temp)


def compiler_works() -> bool:
    """Finding the program is not enough: it may lack its headers or its linker."""
    # Without Apple's developer tools, cc is a stub that opens a dialog.
    stub = sys.platform == "darwin" and subprocess.run(["/usr/bin/xcode-select", "-p"], capture_output=True).returncode
    if stub and "CC" not in os.environ:
        return False
    with tempfile.TemporaryDirectory() as folder:
        trial = TryCompiler(Distribution({"ext_modules": [Extension("trial", [])]}))
        trial.build_temp = trial.build_lib = folder
        try:
            trial.ensure_finalized()
            trial.run()
        except (BaseError, CCompilerError, OSError):
            return False
    return True


def own_platform() -> str:
    """That of this Python, which under emulation is not the machine's."""
    if sys.platform == "win32":
        return sysconfig.get_platform().replace("-", "_")
    if sys.platform == "darwin":
        return f"macosx_11_0_{platform.machine()}"
    if sys.platform == "linux" and sys.maxsize > 2**32:
        return f"{'manylinux2014' if platform.libc_ver()[0] == 'glibc' else 'musllinux_1_2'}_{platform.machine()}"
    return sysconfig.get_platform()


def zig_platform() -> str | None:
    """What Zig is to build for, or None to use the system's compiler."""
    if asked := os.environ.get("WINDLOOP_PLATFORM"):
        if asked not in PLATFORMS:
            sys.exit(f"WINDLOOP_PLATFORM is '{asked}'. Unset it, or choose from: {', '.join(PLATFORMS)}.")
        return asked
    if compiler_works():
        return None
    if (own := own_platform()) not in PLATFORMS:
        sys.exit(f"No C compiler works here, and windloop has none to fetch for {own}. Install one, and try again.")
    return own


ZIG_PLATFORM = zig_platform()
WINDOWS = ZIG_PLATFORM.startswith("win") if ZIG_PLATFORM else sys.platform == "win32"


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
        self.force = self.compiler.force = True  # what an earlier build left may be another compiler's or platform's
        if ZIG_PLATFORM:
            return self.build_with_zig(ext, PLATFORMS[ZIG_PLATFORM])
        # With /MT, OpenFAST need not find Visual C++'s runtime, which may lie only beside Python.
        ext.extra_compile_args = ["/MT"] if self.compiler.compiler_type == "msvc" else ["-O2"]
        if ext.name != PROBE:
            return super().build_extension(ext)
        objects = self.compiler.compile(ext.sources, output_dir=self.build_temp, extra_postargs=ext.extra_compile_args)
        self.compiler.link("executable", objects, self.get_ext_fullpath(ext.name), libraries=ext.libraries)

    def build_with_zig(self, ext: Extension, target: str) -> None:
        final = Path(self.get_ext_fullpath(ext.name))
        built = Path(self.build_temp, final.name)  # Zig writes import libraries beside it, which no wheel should have
        for path in final, built:
            path.parent.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-m", "ziglang", "cc", "-target", target, "-O2", "-s", "-o", str(built)]
        command += [] if ext.name == PROBE else ["-shared", "-fPIC"]
        command += [*ext.sources, *(f"-l{name}" for name in ext.libraries)]
        cache = dict.fromkeys(["ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"], os.path.abspath(built.with_name("zig")))
        if subprocess.run(command, env=cache | dict(os.environ)).returncode:
            raise CCompilerError(f"Zig could not compile {ext.sources[0]}. Without build isolation, install {ZIG}.")
        self.copy_file(str(built), str(final))


class AnyPythonWheel(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", ZIG_PLATFORM or super().get_tag()[2]


def target(name: str, source: str, *libraries: str) -> Extension:
    return Extension(name, [source], libraries=[] if WINDOWS else list(libraries))


setup(
    package_dir={f"windloop.{folder}": folder for folder in FOLDERS},
    packages=[
        f"windloop.{name}"
        for name in find_namespace_packages(include=[f"{folder}*" for folder in FOLDERS])
        if "__pycache__" not in name
    ],
    package_data={"": ["py.typed", "*.fst", "*.fstf", "*.dat", "*.toml", "*.npz", "*.md", "*.h", "*.html", "c/*"]},
    ext_modules=[
        target("windloop.bridge.libwindloop", "bridge/discon.c", "dl", "pthread"),
        target("windloop.tools.simulator.libturbine", "tools/simulator/turbine.c", "m"),
        target(PROBE, "tools/probe.c", "dl"),
    ],
    setup_requires=[ZIG] if ZIG_PLATFORM else [],  # pip asks for these before it builds
    cmdclass={"build_ext": BuildPlainC, "bdist_wheel": AnyPythonWheel},
    # Each platform has its own folder, or a wheel would take in the libraries of the one before.
    options={"build": {"build_base": f"build/{ZIG_PLATFORM}"}} if ZIG_PLATFORM else {},
)
