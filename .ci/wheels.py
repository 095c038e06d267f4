"""Build wheels for Linux, Windows and macOS into dist/, on any of them. Each serves every Python version.

Usage: python .ci/wheels.py [--out FOLDER] [PLATFORM]...
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
USUAL = ["manylinux2014_x86_64", "manylinux2014_aarch64", "win_amd64", "macosx_11_0_x86_64", "macosx_11_0_arm64"]


def build(platform: str, out: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        # A new build folder, since an old one still has the modules that have been deleted since.
        config = Path(scratch, "setup.cfg")
        config.write_text(f"[build]\nbuild_base = {scratch}\n", "utf-8")
        environment = os.environ | {"WINDLOOP_PLATFORM": platform, "DIST_EXTRA_CONFIG": str(config)}
        command = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", out, ROOT]
        if subprocess.run(command, env=environment).returncode:
            sys.exit(f"The wheel for {platform} was not built. The reason is above.")
    print(max(out.glob(f"windloop-*-{platform}.whl"), key=os.path.getmtime), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("platforms", nargs="*", default=USUAL, help="tags from PLATFORMS in setup.py")
    parser.add_argument("--out", type=Path, default=ROOT / "dist")
    arguments = parser.parse_args()
    for platform in arguments.platforms:
        build(platform, arguments.out)
