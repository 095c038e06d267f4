"""The files of an export: the templates in ``c/``, filled in with a controller's law and tables."""

import hashlib
import math
import unicodedata
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2

from windloop.bridge import Limits
from windloop.bridge.controller import settings_of
from windloop.bridge.frames import Frames
from windloop.controllers.features import lidar
from windloop.controllers.pi import BaselinePI
from windloop.controllers.recipe import MPC
from windloop.controllers.turbine import Turbine

from .law import Law
from .tables import Tables
from .values import code
from .writer import c_type

_FOLDER = Path(__file__).with_name("c")
_LIDAR_POINTS, _LAST_OF_LIDAR, _LAST_OF_BLADED = 124, 2500, 61


class Sources:
    """Of a controller that has started, and not yet stepped. ``files`` has all but the README."""

    def __init__(self, controller: BaselinePI | MPC, turbine: Turbine, frames: Frames, limits: Limits) -> None:
        law, tables, scanner, individual = Law(controller, turbine, frames), None, None, False
        names = ["CMakeLists.txt", "arithmetic.h", "discon.c", "windloop.h", "windloop.c"]
        if isinstance(controller, MPC):
            loop: Any = controller._sequencer.loop
            tables, individual = Tables(loop.estimator, loop.solver, law.signals), bool(loop.solver._cyclic)
            scanner = next((_lidar(each) for each in loop.problem.features if isinstance(each, lidar.Lidar)), None)
            names += ["mpc.h", "mpc.c", "qp.c", "design.c"]
            names += [name for name, needed in (("lidar.c", scanner), ("memory.c", law.rooms)) if needed]
        records = [number for record in law.inputs for number in record.numbers]
        self._templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(_FOLDER),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            keep_trailing_newline=True,
        )
        self._templates.filters |= {"c": _literal, "c_type": c_type, "ascii": _ascii}
        self._values: dict[str, Any] = {
            **{"law": law, "tables": tables, "lidar": scanner, "limits": limits, "individual": individual},
            **{"period": controller.period or turbine.deck.controller_step, "fixed_period": bool(controller.period)},
            **{"turbine": turbine, "frames": frames, "settings": settings_of(controller)},
            "last_record": _LAST_OF_LIDAR if scanner else max(_LAST_OF_BLADED, *records),
            "version": metadata.version("windloop"),
        }
        self.files = {name: self.text(name) for name in names}
        digest = hashlib.sha256("".join(self.files.values()).encode()).hexdigest()[:16]
        self.files["state.h"] = self.text("state.h", digest=digest)

    def text(self, name: str, **more: Any) -> str:
        if (_FOLDER / name).is_file():
            return (_FOLDER / name).read_text("utf-8")
        return self._templates.get_template(f"{name}.j2").render(self._values | more)


def _lidar(own: lidar.Lidar) -> Mapping[str, float]:
    """The macros of ``lidar.c``."""
    constants = "MEAN_TIME", "SLOWEST", "FASTEST", "QUICK", "HOLD", "LEAST_NOISE", "SHARP"
    return {
        **{"POINTS": _LIDAR_POINTS, "PAST": len(own._state.past), "STEPS": len(own._ahead)},
        "HALF": math.ceil(3 * max(own._smoothing / lidar._SLOWEST, lidar._SHARP) / own._dt),
        **{"LEAD": float(own.lidar_lead), "GAIN": float(own.lidar_gain), "GUST_GAIN": float(own.lidar_gust_gain)},
        **{"SMOOTHING": own._smoothing, "ROTOR_X": float(own._rotor_x), "SPAN": own._agreement._span},
        "THRESHOLD": float(own._agreement._threshold),
        **{name: getattr(lidar, f"_{name}") for name in constants},
    }


def _literal(value: float | str) -> str:
    """Text may hold a user's names, so all but its plainest characters are escaped."""
    if not isinstance(value, str):
        return code(value)
    plain = set(b" _.,:;'()=+-")
    return '"' + "".join(chr(x) if bytes([x]).isalnum() or x in plain else f"\\{x:03o}" for x in value.encode()) + '"'


def _ascii(text: str) -> str:
    return unicodedata.normalize("NFKD", text.replace("·", " ").replace("²", "^2")).encode("ascii", "ignore").decode()
