"""The one version of its inputs that a study runs, and the record of which of them each run read."""

import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from windloop.bridge import WindloopError, frozen
from windloop.bridge.frozen import changed_at, content_digest
from windloop.tools.cases.copying import named_files
from windloop.tools.process import environment

FOLDER = ".frozen"
_digest_of_copy = lru_cache(maxsize=4096)(content_digest)  # a copy never changes


@dataclass
class Reading:
    """What one run read, with the digest of each."""

    files: dict[str, str] = field(default_factory=dict)
    unsure: set[Path] = field(default_factory=set)
    """Read where they lie, and changed during the run: by the user, or by the controller's own compiled code."""
    edited: list[Path] = field(default_factory=list)
    """Read where they lie, and no longer as the study's other runs had them."""


@dataclass(frozen=True)
class Inputs:
    """Copies of the user's files, under the output folder, where a cluster's workers see them too."""

    store: Path

    @classmethod
    def under(cls, out: Path) -> "Inputs":
        return cls(out / FOLDER / uuid.uuid4().hex[:8])

    def copy(self, path: Path) -> Path:
        return frozen.freeze(self.store, path) or path

    def digest(self, path: Path) -> str:
        """Of the study's version. A file that nothing has read yet is frozen now."""
        copy = frozen.freeze(self.store, path)
        return _digest_of_copy(copy) if copy else content_digest(path) if os.path.isdir(path) else ""

    def match(self, files: Mapping[str, str]) -> bool:
        return all(self.digest(Path(name)) == digest for name, digest in files.items())

    def edited(self, paths: Iterable[Path]) -> list[Path]:
        return [path for path in paths if content_digest(path) != self.digest(path)]

    @contextmanager
    def watch(self, own: Iterable[Path], code: Collection[Path], data: Mapping[Path, str]) -> Iterator[Reading]:
        """Around a run of the simulator. ``own`` are the run's folders. ``data`` are the files known beforehand,
        each with the ledger's kind to assume if Python turns out not to open it."""
        ledger, reading = self.store / f"{uuid.uuid4().hex}.ledger", Reading()
        header = {"store": self.store, "own": [self.store, *own], "known": [*code, *data]}
        ledger.write_text(json.dumps(header, default=str) + "\n", "ascii")
        began = changed_at(ledger)
        try:
            with environment({frozen.VARIABLE: str(ledger)}):
                yield reading
        finally:
            lines = [json.loads(line) for line in ledger.read_text("ascii").split("\n")[1:-1]]
            ledger.unlink()
            listings = {Path(name): digest for kind, name, digest in lines if kind == frozen.LISTED}
            noted = [(kind, Path(name)) for kind, name, _ in lines if Path(name).name != "__pycache__"]
            self._review(reading, noted, listings, code, data, began)

    def _review(
        self,
        reading: Reading,
        noted: list[tuple[str, Path]],
        listings: Mapping[Path, str],
        code: Collection[Path],
        data: Mapping[Path, str],
        began: int,
    ) -> None:
        opened = {path for kind, path in noted if kind != frozen.LISTED}
        written = {path for kind, path in noted if kind == frozen.WRITTEN}
        copied = {path for kind, path in noted if kind == frozen.COPY}
        for path, kind in data.items():
            if kind == frozen.INFILE:
                noted.append((kind, path))
            elif path not in opened:  # so compiled code may have, unless it is a log that other runs write
                noted.append((frozen.COPY if frozen.written_mark(self.store, path).exists() else kind, path))
        for kind, path in noted:
            if kind == frozen.FRESH:
                reading.unsure.add(path)
                reading.files[str(path)] = content_digest(path)
            elif kind == frozen.ABSENT:
                reading.files[str(path)] = self.digest(path) if path in written else ""
            elif kind == frozen.COPY or (kind == frozen.LISTED and os.path.isdir(path)):
                reading.files[str(path)] = self.digest(path)
                # By the names and not the time, which an editor's hidden file or Python's bytecode changes too.
                if kind == frozen.LISTED and listings[path] != reading.files[str(path)]:
                    reading.unsure.add(path)
            elif kind == frozen.INFILE or (kind == frozen.COMPILED and path not in written):
                for file in tree(path) if kind == frozen.INFILE else [path]:
                    if file in written and file not in copied:
                        continue  # the controller made it
                    reading.files[str(file)] = self.digest(file)
                    if changed_at(file) > began:
                        reading.unsure.add(file)
                    else:
                        reading.edited += self.edited([file])
        for path in code:  # these count in the job's own digest
            reading.files.pop(str(path), None)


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
