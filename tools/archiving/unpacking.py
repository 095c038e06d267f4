"""Laying an archive out in the folder of its rerun. Nothing is written elsewhere, and nothing is run."""

import os
import re
import shutil
from pathlib import Path, PurePosixPath

from windloop.bridge import WindloopError
from windloop.bridge.files import atomic, write_atomic
from windloop.tools.results.zipped import open_archive
from windloop.tools.study.as_run import FOLDER, STUDY_NAME
from windloop.tools.study.job import DROPPED

from .machine_paths import HERE

UNPACKED = "archive"


def unpack(path: Path, out: Path) -> Path:
    """Into ``out``, which the caller holds. Returns the study file."""
    home = out / UNPACKED
    if not home.is_dir() and any(not entry.name.startswith(".") for entry in out.iterdir()):
        raise WindloopError(f"{out} holds another study, whose runs would stand in. Give --out a new or empty folder.")
    if path.resolve().is_relative_to(home):
        raise WindloopError(f"{path} would be replaced as it is unpacked. Move it out of {home}.")
    with open_archive(path) as (archive, manifest):
        if (size := sum(member.file_size for member in archive.infolist())) > shutil.disk_usage(out).free:
            raise WindloopError(f"{path} unpacks to {size / 1e9:.1f} GB, and {out} has less room. Give another --out.")
        anchored, here = set(manifest["anchored"]), os.fsencode((home / FOLDER).as_posix())
        if anchored and re.search(rb"[\"'\\{}\n]", here):
            raise WindloopError(f"{out}: this path goes into the study's files. Give one without quotes or braces.")
        if home.exists():
            shutil.rmtree(home)
        home.mkdir()
        for member in archive.infolist():
            name = PurePosixPath(member.filename)
            target = (out if name.parent.name == "winds" and len(name.parts) == 2 else home) / name
            if member.is_dir():
                target.mkdir(parents=True, exist_ok=True)
                continue
            # A link becomes a plain file too, so no later name can lead through one.
            with atomic(target) as scratch, archive.open(member) as source, scratch.open("wb") as file:
                if member.filename in anchored:
                    file.write(source.read().replace(HERE, here))
                else:
                    shutil.copyfileobj(source, file)
            if member.external_attr >> 16 & 0o100:
                target.chmod(0o755)
        for wind in manifest["winds"]:  # by which the study keeps to the maker of its turbulence
            if not re.fullmatch(r"\w[\w.+-]*", wind):
                raise ValueError(wind)
            write_atomic(out / DROPPED / wind, "")
    return home / FOLDER / STUDY_NAME
