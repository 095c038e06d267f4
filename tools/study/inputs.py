"""The one version of its inputs that a study runs, and the record of which of them each run read."""

import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.file_audit import COMPILED, INFILE, LISTED, READ, VARIABLE, WRITTEN, changed_at, content_digest
from windloop.bridge.files import atomic, write_atomic
from windloop.tools.cases.copying import named_files
from windloop.tools.cases.fingerprint import digest
from windloop.tools.cases.output_folder import locked
from windloop.tools.process import environment

FOLDER = ".frozen"


@dataclass
class Reading:
    """What one run read, with the digest of each."""

    files: dict[str, str] = field(default_factory=dict)
    unsure: set[Path] = field(default_factory=set)
    """Changed during the run: by the user, or by a program or compiled code of the controller's."""
    edited: list[Path] = field(default_factory=list)
    """No longer as the study's other runs had them."""


@dataclass(frozen=True)
class Inputs:
    """Copies and digests of the user's files, under the output folder, where a cluster's workers see them too."""

    store: Path

    @classmethod
    def under(cls, out: Path) -> "Inputs":
        return cls(out / FOLDER / uuid.uuid4().hex[:8])

    def copy(self, path: Path) -> Path:
        """Made before the first run. The copies lie as the files do, so that one can still name another."""
        copy = self.store.joinpath("files", path.drive.strip("\\:"), *path.parts[1:])
        if not copy.is_file():
            if not (os.path.isfile(path) and os.access(path, os.R_OK)):
                return path
            with atomic(copy) as scratch:
                shutil.copyfile(path, scratch)
            self.digest(path, content_digest(copy))
        return copy

    def digest(self, path: Path, seen: str | None = None) -> str:
        """Of the study's version, which is the first that anyone saw: ``seen``, or else the file as it is now."""
        record = self._record("version", path)
        if not record.is_file():
            with locked(self.store / "versions.lock"):
                if not record.is_file():
                    write_atomic(record, content_digest(path) if seen is None else seen)
        return record.read_text("ascii")

    def match(self, files: Mapping[str, str]) -> bool:
        return all(self.digest(Path(name)) == digest for name, digest in files.items())

    def edited(self, paths: Iterable[Path]) -> list[Path]:
        return [path for path in paths if content_digest(path) != self.digest(path)]

    @contextmanager
    def watch(self, own: Iterable[Path], code: Collection[Path], data: Mapping[Path, str]) -> Iterator[Reading]:
        """Around a run of the simulator. ``own`` are the run's folders. ``data`` are the files known beforehand,
        each with the ledger's kind to assume if Python turns out not to open it."""
        spoiled = self._record("edited", *code)  # by which the controller's remaining runs fail at once
        if spoiled.is_file() and self.edited([path := Path(os.fsdecode(spoiled.read_bytes()))]):
            raise unusable(path)
        ledger, reading = self.store / f"{uuid.uuid4().hex}.ledger", Reading()
        header = {"own": [self.store, *own], "copies": {str(path): self.copy(path) for path in code}}
        ledger.write_text(json.dumps(header, default=str) + "\n", "ascii")
        began = changed_at(ledger)
        try:
            with environment({VARIABLE: str(ledger)}):
                yield reading
        finally:
            lines = [json.loads(line) for line in ledger.read_text("ascii").split("\n")[1:-1]]
            ledger.unlink()
        self._review(reading, [(kind, Path(name), seen, at) for kind, name, seen, at in lines], data, began)
        for path in code:  # these count in the job's own digest
            reading.files.pop(str(path), None)
        if reading.edited:
            write_atomic(spoiled, os.fsencode(reading.edited[0]))

    def _review(
        self, reading: Reading, noted: list[tuple[str, Path, str, int]], data: Mapping[Path, str], began: int
    ) -> None:
        written = {path for kind, path, *_ in noted if kind == WRITTEN}
        for path in written & data.keys():
            write_atomic(self._record("written", path), "")

        for kind, path, seen, changed in noted:
            if kind not in (READ, LISTED) or (not seen and path in written):
                continue  # neither is an input: the second was absent, and then made
            reading.files[str(path)] = seen
            if seen != self.digest(path, seen):
                if kind == LISTED or changed > began:
                    reading.unsure.add(path)
                else:
                    reading.edited.append(path)
            elif kind == READ and path not in written and changed_at(path) != changed and self.edited([path]):
                reading.unsure.add(path)  # it may have been open all along

        # A file in the settings that Python did not open is for compiled code, unless it is a log that runs write.
        opened = {path for _, path, *_ in noted}
        unopened = [path for path in data if path not in opened and not self._record("written", path).exists()]
        named = [*data.items(), *((path, kind) for kind, path, *_ in noted)]
        compiled = [path for kind, path, *_ in noted if kind == COMPILED]
        infiles = [file for path, kind in named if kind == INFILE for file in tree(path)]
        for path in sorted({*unopened, *compiled, *infiles} - written):
            reading.files[str(path)] = self.digest(path)
            if changed_at(path) > began:
                reading.unsure.add(path)
            else:
                reading.edited += self.edited([path])

    def _record(self, kind: str, *paths: Path) -> Path:
        return self.store / kind / digest(*map(str, paths))


def tree(infile: Path) -> list[Path]:
    """A compiled controller's input file, and those that it names."""
    return [Path(os.path.abspath(path)) for path in named_files(infile)] if os.path.isfile(infile) else [infile]


def unusable(path: Path) -> WindloopError:
    return WindloopError(
        f"{path} was edited during the study, and is read where it lies, so this run would not match the others. "
        "Give the same command again to run the new version."
    )


def discard(out: Path) -> None:
    """Remove the copies, with any that a killed command left."""
    shutil.rmtree(out / FOLDER, ignore_errors=True)
