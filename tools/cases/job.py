"""One run: a wired deck in a given wind, started from the steady operating point."""

import json
import math
import os
import re
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.errors import explain
from windloop.bridge.files import atomic, check_format, to_json, write_atomic
from windloop.bridge.log import SUFFIX
from windloop.controllers.models.arrays import RPM
from windloop.controllers.models.deck import Deck
from windloop.controllers.models.turbine import OperatingPoint, Turbine
from windloop.tools.loads import metrics
from windloop.tools.loads.output import read_output

from .copying import WIND_KEYS, keeping_edits
from .simulators import Simulator, bridge_warnings
from .wiring import Wiring

FORMAT = 1
RESULT_NAME = "result.json"
_NEVER = 9999.0  # stock decks write 9999.9 s for "never", which a long run reaches
_LONGEST_NAME = 256  # bytes; InflowWind keeps no more of a word


@dataclass(frozen=True)
class Job:
    """Everything that one run needs, so that another machine with the same files can do it."""

    wiring: Wiring
    wind_file: Path
    start: OperatingPoint | None
    time: float
    skip: float
    simulator: Simulator
    folder: Path
    identity: dict[str, Any]
    """Copied into the result. Its "inputs" digest says whether a stored result is still this job's."""

    @property
    def case(self) -> Path:
        return self.folder / self.wiring.deck.name

    def __str__(self) -> str:
        about = self.identity
        return f"{about['controller']}, wind {about['wind']}" + f", seed {about['seed']}" * bool(about["seed"])

    def stored(self) -> dict[str, Any] | None:
        """The result of an earlier, successful run with the same inputs."""
        path = self.folder / RESULT_NAME
        try:
            result = json.loads(path.read_text("utf-8"))
            check_format(path, result.pop("format"), FORMAT)
            same = result["inputs"] == self.identity["inputs"] and result["status"] == "ok"
            whole = same and self.case.with_suffix(".outb").stat().st_size == result["output_bytes"]
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return None
        return result | self.identity if whole else None

    def execute(self, progress: Callable[[float], None] | None = None) -> dict[str, Any]:
        """Run, and return the result. A failure is a result too, with its cause."""
        self.folder.mkdir(parents=True, exist_ok=True)
        for stale in self.folder / RESULT_NAME, self.case.with_suffix(".outb"), self.case.with_suffix(SUFFIX):
            stale.unlink(missing_ok=True)
        try:
            result = self.identity | {"status": "ok", "error": ""} | self._run(progress)
        except (WindloopError, OSError) as error:
            result = self.failure(str(error))
        except (ValueError, LookupError, TypeError, ArithmeticError) as error:  # one odd run must not end a study
            result = self.failure(explain(error))
        write_atomic(self.folder / RESULT_NAME, to_json({"format": FORMAT, **result}))
        return result

    def failure(self, cause: str) -> dict[str, Any]:
        return self.identity | {"status": "failed", "error": cause}

    def _run(self, progress: Callable[[float], None] | None) -> dict[str, Any]:
        with keeping_edits(self.folder):
            deck = self.wiring.write(self.folder, unused=WIND_KEYS, embed=self.simulator.name == "openfast")
            set_wind(deck, self.wind_file)
            set_duration(deck, self.time)
            if self.start:
                set_start(deck, self.start)
            gauge = _set_outputs(deck)
            deck.save()
        began = time.perf_counter()
        said = self.simulator.run(deck.path, progress)
        seconds = time.perf_counter() - began
        output = read_output(deck.path.with_suffix(".outb"))
        if output.time[-1] < self.time - 1.5 * (output.time[1] - output.time[0]):
            raise WindloopError(f"{output.path}: the run ended early, at {output.time[-1]:g} of {self.time:g} s.")
        figures = metrics.run_metrics(output.skip(self.skip), gauge, self.wiring.pitch_rate_limit_deg)
        if (log := deck.path.with_suffix(SUFFIX)).is_file():
            figures |= metrics.log_metrics(log)
        return figures | {
            "warnings": bridge_warnings(said),
            "wall_time_s": seconds,
            "output_bytes": output.path.stat().st_size,
        }


def set_wind(deck: Deck, file: Path) -> None:
    inflow = deck.inflow
    deck.fst.set("CompInflow", 1)
    # Relative, so that a study's folder can be moved as a whole.
    name = Path(os.path.relpath(file.resolve(), inflow.path.parent.resolve()))
    if re.search(r"""[!#%"']""", str(name)) or len(os.fsencode(name)) > _LONGEST_NAME:
        # InflowWind would cut this name short, at what it takes for a comment or a closing quote.
        name = Path("windloop-wind.bts" if file.suffix.lower() == ".bts" else "windloop-wind.wnd")
        with atomic(inflow.path.parent / name) as scratch:
            shutil.copyfile(file, scratch)
    if file.suffix.lower() == ".bts":
        inflow.set("WindType", 3)
        inflow.set("FileName_BTS", name)
    else:
        inflow.set("WindType", 2)
        inflow.set("Filename_Uni", name)
        inflow.set("RefHt_Uni", round(Turbine(deck.path).tower.hub_height, 2))


def set_duration(deck: Deck, seconds: float) -> None:
    deck.fst.set("TMax", seconds)
    deck.fst.set("SttsTime", 5)
    if seconds > _NEVER:
        for key in ("TPitManS(1)", "TPitManS(2)", "TPitManS(3)", "TimGenOf", "THSSBrDp", "TYawManS"):
            if key in deck.servodyn and deck.servodyn.number(key) >= _NEVER:
                deck.servodyn.set(key, 2 * seconds)


def set_start(deck: Deck, point: OperatingPoint) -> None:
    deck.elastodyn.set("RotSpeed", round(point.rotor_speed / RPM, 4))
    for k in (1, 2, 3):
        deck.elastodyn.set(f"BlPitch({k})", round(math.degrees(point.pitch), 4))


def _set_outputs(deck: Deck) -> int | None:
    """Add what the metrics read. Returns the number of the tower gauge at 72 %, if there was room for it."""
    fst, elastodyn = deck.fst, deck.elastodyn
    fst.set("Linearize", False)
    fst.set("TStart", 0)
    if fst.integer("OutFileFmt") not in (2, 3):
        fst.set("OutFileFmt", 3)
    blades = range(1, elastodyn.integer("NumBl") + 1)
    elastodyn.add_outputs([*metrics.ELASTODYN_CHANNELS, *(f"{c}{k}" for c in metrics.BLADE_CHANNELS for k in blades)])
    deck.servodyn.add_outputs(["GenPwr", "GenTq"])
    deck.inflow.add_outputs(["Wind1VelX"])

    node = int(np.floor(metrics.GAUGE_HEIGHT * elastodyn.integer("TwrNodes"))) + 1
    count = elastodyn.integer("NTwGages")
    nodes = elastodyn.numbers("TwrGagNd")[:count] if count else []
    if node not in nodes:
        if count >= 9:
            return None
        nodes.append(node)
        elastodyn.set("NTwGages", len(nodes))
        elastodyn.set("TwrGagNd", nodes)
    elastodyn.add_outputs([f"TwHt{nodes.index(node) + 1}MLyt"])
    return nodes.index(node) + 1
