"""Other builds of the C sources: under sanitizers, and for Windows."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT, write_controller
from windloop.bridge.binaries import built_for
from windloop.bridge.library import shared_python

SOURCE = ROOT / "bridge" / "discon.c"
STRICT = ["-Wall", "-Wextra", "-Werror"]
SANITIZE = ["-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
HERE = f"{sys.executable}\n{{python}}\n"
MINGW = "x86_64-w64-mingw32"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the sanitized host is written for Linux")
    folder = tmp_path_factory.mktemp("sanitized")
    (folder / "empty.c").write_text("int main(void) { return 0; }")
    trial = subprocess.run(f"cc {' '.join(SANITIZE)} empty.c && ./a.out", shell=True, cwd=folder, capture_output=True)
    if trial.returncode:
        pytest.skip(f"sanitizers do not work here: {trial.stderr.decode(errors='replace')[-200:]}")
    host = Path(__file__).with_name("tight_host.c")
    for arguments in ["-shared", "-fPIC", SOURCE, "-o", "library.so"], [host, "-o", "host"]:
        subprocess.run(["cc", *STRICT, *SANITIZE, *arguments, "-ldl", "-lpthread"], cwd=folder, check=True)
    return folder


def calls(built, folder, pointer, size, *statuses, infile="c.toml", root="run"):
    library = shutil.copy(built / "library.so", folder)
    if pointer is not None:
        Path(f"{library}.python").write_text(pointer.format(python=shared_python()))
    (folder / "c.toml").write_text('controller = "mine.py:Mine"')
    command = [built / "host", library, infile, root, *map(str, (size, *statuses))]
    # Python is never finalized, so its memory would count as leaked.
    done = subprocess.run(command, cwd=folder, env={"ASAN_OPTIONS": "detect_leaks=0"}, capture_output=True, timeout=300)
    assert (done.returncode, done.stderr.decode(errors="replace")) == (0, "")
    return done.stdout.decode(errors="replace").splitlines()


@pytest.mark.parametrize("size", [0, 1, 2, 64, 100000, -5, "nan"])
@pytest.mark.parametrize("pointer", [None, "", "x" * 20000, f"{sys.executable}\n/{'x/' * 2000}"], ids=range(4))
def test_the_librarys_own_messages_fit_any_buffer(built, tmp_path, pointer, size):
    first, last = calls(built, tmp_path, pointer, size, 0, -1)
    assert first.startswith("-1 windloop: " if size in (64, 100000) else "-1 ")
    assert last == "0 "
    assert size != 100000 or "windloop attach" in first


@pytest.mark.parametrize(("size", "message"), [("nan", ""), (1, ""), (44, "windloop: at t = 0.025 s, ValueError: éé")])
def test_a_whole_run_with_a_restart_and_an_overlong_error(built, tmp_path, size, message):
    write_controller(
        tmp_path, "def step(self, m):\n    if m.time > 0.02: raise ValueError('é' * 9999)\n    return Command(0, 0)"
    )
    said = calls(built, tmp_path, HERE, size, 0, 1, -8, -1, -9, 1, -1)
    assert said == [*["0 "] * 5, f"-1 {message}", "0 "]
    assert (tmp_path / "run.windloop.csv").read_text().count("\n") == 3


@pytest.mark.parametrize("which", ["infile", "root"])
def test_overlong_paths(built, tmp_path, which):
    write_controller(tmp_path, "def step(self, m):\n    return Command(0, 0)")
    first, _ = calls(built, tmp_path, HERE, 20000, 0, -1, **{which: "x" * 9000})
    assert first.startswith("-1 windloop: ")
    assert "too long" in first


@pytest.mark.skipif(not shutil.which(f"{MINGW}-gcc"), reason="MinGW (Debian's gcc-mingw-w64-x86-64) is not installed")
def test_it_cross_compiles_for_windows(tmp_path):
    for arguments in ["-shared", SOURCE, "-o", "libwindloop.dll"], [ROOT / "tools" / "probe.c"]:
        subprocess.run([f"{MINGW}-gcc", "-O2", *STRICT, *arguments], cwd=tmp_path, check=True)
    tables = subprocess.check_output([f"{MINGW}-objdump", "-p", tmp_path / "libwindloop.dll"], text=True)
    exports = tables.partition("[Ordinal/Name Pointer] Table")[2].partition("\n\n")[0]
    assert [line.split()[-1] for line in exports.strip().splitlines()] == ["DISCON"]
    assert built_for(tmp_path / "libwindloop.dll") == built_for(tmp_path / "a.exe") == {"Windows on x86-64"}
    needed = {line.split()[-1].lower() for line in tables.splitlines() if "DLL Name:" in line}
    assert needed <= {"kernel32.dll", "msvcrt.dll"}  # none of MinGW's own, which a user would not have
