"""``archive``: a study as it ran, and its figures, in one zip that says nothing of the machine."""

import io
import json
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo, is_zipfile

import pandas as pd
import tomli_w

from windloop.bridge import WindloopError, formats
from windloop.bridge.file_audit import content_digest
from windloop.bridge.files import StrPath, atomic, read_bytes, read_text, to_json
from windloop.tools.loads.spreadsheet import spreadsheet_csv
from windloop.tools.naming import slug
from windloop.tools.results.results import Results, read_results
from windloop.tools.results.zipped import MANIFEST
from windloop.tools.study.as_run import CONTROLLERS, DECK, FOLDER, INDEX_NAME, STUDY_NAME
from windloop.tools.study.job import DROPPED
from windloop.tools.study.layout import names_user, user_names

from .machine_paths import HERE, MachinePaths, anchored

_README = f"""A study of wind turbine controllers, made with windloop.

summary.csv, summary.json   its figures, and the versions, seeds and settings
{FOLDER}/{STUDY_NAME}           the study, beside its deck and its controllers

`windloop compare THIS.zip --out DIR` runs it again, and says which figures differ. That runs its author's code.
"""
_OF_A_BUILD = re.compile(r"(?i)\.(?:[ch](?:c|pp|xx)?|f\d*|for|inc|mod|rs|s|o|obj|a|lib|pdb|so[.\d]*|dll|dylib)$")
_PLAIN_WORDS = ("root", "user", "wind", "data", "home", "test")  # as a user's name, these tell nothing
_AGAIN = "Give the study's command again, which redoes only the runs that are out of date."


def archive(results: StrPath | Results, out: StrPath) -> Path:
    """Pack the study in a folder of results into the zip ``out``, with its figures and without the machine's paths.

    ``rerun`` runs it again, and ``read_results`` opens its figures.

    Examples:
        >>> archive("results", "study.zip")  # doctest: +SKIP
    """
    folder, out = Path(results.folder if isinstance(results, Results) else results), Path(out)
    if out.suffix.lower() != ".zip" or out.is_dir():
        raise WindloopError(f"--out is {out}. Name a file that ends in .zip.")
    if folder.is_file():
        raise WindloopError(f"{folder} is a file. Name the folder that `windloop compare` wrote.")
    if out.exists() and not (is_zipfile(out) and MANIFEST in _names(out)):
        raise WindloopError(f"{out} exists, and is no windloop archive. Give --out another name.")
    results = read_results(folder)
    index = _index(results)
    with atomic(out) as scratch, ZipFile(scratch, "w") as zipped:
        for name, content, mode in _members(results, index):
            member = ZipInfo(name)  # of a fixed date, so that the same results give the same bytes
            member.external_attr = mode << 16
            zipped.writestr(member, content, ZIP_DEFLATED)
    return out


def _names(path: Path) -> list[str]:
    with ZipFile(path) as zipped:
        return zipped.namelist()


def _index(results: Results) -> dict[str, Any]:
    path = results.folder / FOLDER / INDEX_NAME
    if "as_run" not in results.about:
        raise WindloopError(
            f"{results.folder}: an earlier windloop wrote these results, without the study's own files. {_AGAIN}"
        )
    if content_digest(path) != results.about["as_run"]:
        raise WindloopError(f"{path.parent} is missing, or is not the study of summary.json. {_AGAIN}")
    index = formats.AS_RUN.migrated(path, json.loads(read_text(path)))
    if index["gaps"]:
        raise WindloopError(f"{results.folder} cannot be archived: {index['gaps'][0]}")
    for name, digest in index["files"].items():
        if content_digest(path.parent / name) != digest:
            raise WindloopError(f"{path.parent / name} is no longer as the study ran it. {_AGAIN}")
    return index


def _members(results: Results, index: dict[str, Any]) -> Iterator[tuple[str, bytes | str, int]]:
    folder = results.folder.resolve()
    origins: dict[str, dict[str, str]] = index["origins"]
    paths = MachinePaths([folder, *(Path(name) for own in origins.values() for name in own)])
    labels = _labels([*results.controllers, *results.about.get("sweeps", ())], paths)
    users = [user for user in user_names() if len(user) > 3 and user not in _PLAIN_WORDS]
    naming_others = []
    for name in index["files"]:
        path, unit = folder / FOLDER / name, DECK if name.startswith(DECK) else CONTROLLERS
        content = _study(path, labels) if name == STUDY_NAME else read_bytes(path)
        if b"\0" not in content:
            content = anchored(content, origins[unit])
        cleaned = _cleaned(content, paths, path)
        if cleaned != content and name.startswith(CONTROLLERS):
            warnings.warn(
                f"{path} holds paths of this machine, of which the archive keeps only the last name. "
                "Rerun the archive, to see that the controller does without them.",
                stacklevel=3,
            )
        if names_user(f"{name} {cleaned.decode(errors='replace')}", users):
            warnings.warn(f"{path} has your user name in its own text or name, and so has the archive.", stacklevel=3)
        if HERE in cleaned and b"\0" not in cleaned:
            naming_others.append(f"{FOLDER}/{name}")
        yield f"{FOLDER}/{name}", cleaned, 0o100755 if os.access(path, os.X_OK) else 0o100644
    for name in index["folders"]:
        yield f"{FOLDER}/{name}/", b"", 0o40755
    # Only TurbSim can make its fields again, and it comes with OpenFAST, which such a study does not need.
    if results.about["simulator"] == "builtin" and (results.runs["wind_source"] == "TurbSim").any():
        seeded = results.runs[results.runs["wind_source"] == "TurbSim"]
        made = {f"{run.wind_kind}-{run.wind_speed:g}-seed{run.seed}" for run in seeded.itertuples()}
        for path in sorted(folder.glob("winds/*.bts")):
            if path.stem.rpartition("-")[0] in made:
                yield f"winds/{path.name}", read_bytes(path), 0o100644
    winds = {path.stem for path in folder.glob("winds/*")} | {path.name for path in folder.glob(f"{DROPPED}/*")}
    manifest = {"anchored": naming_others, "winds": sorted(name for name in winds if re.match("[ne]tm-", name))}
    texts = {MANIFEST: to_json(formats.ARCHIVE.stamped(manifest)), "README.txt": _README}
    for name, text in (texts | _summaries(results, paths, labels)).items():
        yield name, text, 0o100644


def _labels(labels: list[str], paths: MachinePaths) -> dict[str, str]:
    """A label shows its controller's settings, and so any path among them. The new ones must still differ."""
    new: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        if (short := paths.data(label, {})) != label:
            taken = {*labels, *new.values()}
            new[label] = next(x for x in (short, *(f"{short} {n}" for n in range(2, len(taken) + 3))) if x not in taken)
    return new


def _study(path: Path, labels: Mapping[str, str]) -> bytes:
    table = formats.STUDY.read(path)
    for entry in table["controllers"]:
        entry |= {key: labels[entry[key]] for key in ("name", "family") if entry.get(key) in labels}
    return tomli_w.dumps(formats.STUDY.stamped(table)).encode()


def _cleaned(content: bytes, paths: MachinePaths, path: Path) -> bytes:
    if content.startswith(b"PK\3\4") and is_zipfile(io.BytesIO(content)):  # such as .npz, whose members have checksums
        with ZipFile(io.BytesIO(content)) as old:
            members = {member: old.read(member) for member in old.infolist()}
        cleaned = {member: paths.cleaned(data) for member, data in members.items()}
        if cleaned == members:
            return content
        with ZipFile(buffer := io.BytesIO(), "w") as new:
            for member, data in cleaned.items():
                new.writestr(member, data)
        return buffer.getvalue()
    if content.startswith((b"\x7fELF", b"MZ", b"\xcf\xfa\xed\xfe")):
        for named in paths.found(content):
            if os.path.isfile(named) and not _OF_A_BUILD.search(named.name) and not os.access(named, os.X_OK):
                raise WindloopError(
                    f"{path} names {named} by its full path, which no other machine has. "
                    "Give the library that name through its input file, and run the study again."
                )
    return paths.cleaned(content)


def _summaries(results: Results, paths: MachinePaths, labels: Mapping[str, str]) -> dict[str, str]:
    summary = json.loads(read_text(results.folder / "summary.json"))
    for run in summary["runs"]:
        if (label := run["controller"]) in labels:  # its folder's name is made of the label
            for key in "output", "error":
                run[key] = run[key] and run[key].replace(slug(label), slug(labels[label]))
    summary.pop("saved_solves", None)  # which stay behind, with the runs' other files
    summary = paths.data(summary, labels)
    tables = {"summary.csv": summary["runs"], "extremes.csv": summary.get("extremes")}
    texts = {name: spreadsheet_csv(pd.DataFrame(rows)) for name, rows in tables.items() if rows}
    return texts | {"summary.json": to_json(summary)}
