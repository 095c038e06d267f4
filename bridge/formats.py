"""Every kind of file that windloop stores: its ``format`` number, and how an older one is brought up to date.

To change a kind, append a migration to its row. Its number follows, and its readers see only the newest layout.
"""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .files import check_format, read_toml

Table = dict[str, Any]
_QUOTED = r'''"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*\''''


@dataclass(frozen=True)
class Format:
    migrations: tuple[Callable[[Table], Table], ...] = ()
    """The first turns format 1 into format 2, and so on."""
    respell: Callable[[str], str] = str
    """Turns the text of a file that was accepted without being strict TOML into TOML."""

    @property
    def number(self) -> int:
        return len(self.migrations) + 1

    def stamped(self, table: Mapping[str, Any]) -> Table:
        """What to write."""
        return {"format": self.number, **table}

    def migrated(self, path: Path, stored: Mapping[str, Any]) -> Table:
        """What was read from ``path``, in the newest layout and without its ``format``. A newer one is refused."""
        table = dict(stored)
        found: Any = table.pop("format", None)
        check_format(path, found, self.number)
        for migrate in self.migrations[found - 1 :]:
            table = migrate(table)
        return table

    def read(self, path: Path) -> Table:
        """A TOML file, where ``format`` may be left out for 1."""
        return self.migrated(path, {"format": 1} | read_toml(path, respell=self.respell))


def _strict_toml(text: str) -> str:
    """Format 1 took Fortran's numbers and flags, such as ``1d-2`` and ``.TRUE.``, and ``4:2:24`` without quotes."""

    def respelled(match: re.Match[str]) -> str:
        word = match[0].replace("−", "-")
        if re.fullmatch(r"(?i)\.?(true|false)\.?", word):
            return word.strip(".").lower()
        if re.fullmatch(r"[-+]?\d+", word):
            return str(int(word))
        if re.fullmatch(r"(?i)[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", word):
            return repr(float(word.lower().replace("d", "e")))
        return f'"{word}"' if re.fullmatch(r"\.\.\.?|…|[\w.+-]+(:[\d.eEdD+-]+)+", word) else match[0]

    try:
        tomllib.loads(text)
    except (ValueError, RecursionError):
        return re.sub(rf"{_QUOTED}|#.*|[^\s=,\[\]{{}}#\"']++(?:[ \t]*=)?", respelled, text)
    return text


def _with_former_defaults(table: Table) -> Table:
    """A controller file of format 1 left the defaults out. These have changed since."""
    given, name = table.get("settings", {}), str(table.get("controller"))
    kind = name.rpartition(":")[2] if name.startswith("windloop.") else name
    if isinstance(given, dict) and kind in ("collective-mpc", "CollectiveMPC"):
        afloat = {"mean_speed_tolerance": 0.004, "surge_rate_tolerance": 2.0, "trim_gain": 0.0}
        return table | {"floating": {key: value for key, value in afloat.items() if key not in given}}
    if not (isinstance(given, dict) and kind in ("ipc-mpc", "IndividualPitchMPC")):
        return table
    # On a fixed base, and on a floater
    former = {"cyclic_gain": (0.867, 1.6), "cyclic_rate_tolerance": (0.131, 0.153), "side_tolerance": (0.0184, 0.0594)}
    if given.get("tower_limit_knm") or given.get("blade_limit_knm"):
        former |= {
            "expect_gusts": (not given.get("lidar"), False),
            "gust_size": (0.0664, 0.0628),
            "gust_time": (7.06, 7.09),
            "moment_noise": (0.0247, 0.0196),
            "pitch_tolerance_below_rated": (0.3, 0.3),
            "wind_drift": (0.159, 0.15),
        }
    fixed, floating = ({key: pair[k] for key, pair in former.items() if key not in given} for k in (0, 1))
    return table | {"settings": fixed | given, "floating": floating}


def _with_generated_torque(table: Table) -> Table:
    """The first checkpoints had no generator lag. In format 1 every controller is a pickle, beside its source."""
    return table | {"state": {"generated": table["state"]["torque"]} | table["state"]}


def _strict_study(text: str) -> str:
    """Its winds and seeds could also have units, semicolons and other dots, as in ``"4; 6; …; 24 m/s"``."""

    def plain(match: re.Match[str]) -> str:
        if re.search(r"\.[A-Za-z]{2}", words := match[0][1:-1]):  # a file's name
            return match[0]
        words = re.sub(r"\s*m/s|[()]|\s+(?=:)|(?<=:)\s+", "", words).replace(";", " ")
        return match[0][0] + re.sub(r"…|\.{2,3}", "...", words) + match[0][0]

    values = rf"(?m)^[ \t]*(?:winds|seeds|speeds)[ \t]*=[ \t]*(?:{_QUOTED}|\[(?:{_QUOTED}|[^\]\"'])*+\])"
    return re.sub(values, lambda match: re.sub(_QUOTED, plain, match[0]), _strict_toml(text))


CONFIGURATION = Format()  # windloop.toml
TURBINE = Format()  # turbine.toml
SENSORS = Format()  # the file that --sensors names
MODEL = Format()  # a Schedule's .npz
CHECKPOINT = Format((_with_generated_torque,))  # the state.json in a .dll.chkp
RECORDING = Format()  # the header of a .windloop.rec
SAVED_SOLVE = Format()  # .failed-solve-N.npz
CONTROLLER = Format((_with_former_defaults,), respell=_strict_toml)  # tuned.toml
STUDY = Format(respell=_strict_study)
TUNING = Format()  # tuning.json
TRIAL = Format()  # the figures that a search keeps of one run
STEP = Format()  # what a search has predicted from one candidate's runs
SUMMARY = Format()  # summary.json
RESULT = Format()  # a run's result.json
AS_RUN = Format()  # the index of the study that results hold
ARCHIVE = Format()  # the archive.json in a study's zip
