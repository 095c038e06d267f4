"""Hands a deck's turbine to the compiled plant in ``turbine.c``."""

import math
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from scipy.linalg import block_diag

from windloop.bridge import WindloopError
from windloop.bridge.library import EXTENSION, compiled
from windloop.controllers.models import aerodynamics
from windloop.controllers.models.actuator import pitch_actuator
from windloop.controllers.models.arrays import RPM, Array
from windloop.controllers.models.linear import discretize
from windloop.controllers.models.turbine import Turbine

from .inflow import WindGrid

_ffi = cffi.FFI()
_ffi.cdef(Path(__file__).with_name("turbine.h").read_text() + "void advance(Turbine*, State*, Input*, Output*);")
OUTPUT_SIZE = _ffi.sizeof("Output") // 8


def column(name: str, i: int = 0) -> int:
    """Where a field of the C struct ``Output`` is in ``Plant.output``."""
    return _ffi.offsetof("Output", name) // 8 + i


def _axis(values: Array) -> tuple[float, float, int]:
    return values[0], (values[-1] - values[0]) / (len(values) - 1), len(values)


class Plant:
    """Set ``input``, call ``advance`` and read ``output``, once every ``dt`` seconds."""

    def __init__(self, turbine: Turbine, wind: WindGrid, dt: float) -> None:
        deck = turbine.deck
        if turbine.rotor.blades != 3 or deck.moving_base:
            raise WindloopError(
                f"{deck.elastodyn.path}: the built-in simulator models three blades on a clamped tower "
                "(NumBl = 3, every Ptfm DOF off). Use OpenFAST for this deck."
            )
        self._lib: Any = _ffi.dlopen(str(compiled(Path(__file__).with_name(f"libturbine{EXTENSION}"))))
        self._alive: list[Any] = []  # C holds bare pointers into these
        self._c = _ffi.new("Turbine *", {"dt": dt})
        self._state, self.input, self._output = _ffi.new("State *"), _ffi.new("Input *"), _ffi.new("Output *")
        self.output = np.frombuffer(_ffi.buffer(self._output))
        self._c.wind = {
            **{name: _axis(getattr(wind, name)) for name in ("time", "y", "z")},
            "velocity": self._share(wind.velocity, "float"),
            "pace": wind.pace,
            "start": wind.start,
            "periodic": wind.periodic,
        }
        self._set_rotor(turbine)
        self._set_tower(turbine)
        self._set_matrices(turbine)
        self._set_start(turbine)

    def advance(self) -> None:
        self._lib.advance(self._c, self._state, self.input, self._output)

    def _share(self, values: Array, kind: str = "double") -> Any:
        self._alive.append(np.ascontiguousarray(values, np.float32 if kind == "float" else float))
        return _ffi.cast(f"{kind} *", self._alive[-1].ctypes.data)

    def _set_rotor(self, turbine: Turbine) -> None:
        c, rotor, blade = self._c, turbine.rotor, turbine.blade

        def stations(span: Array, *properties: Any) -> Any:
            slopes = blade.shapes(span + 0.5) - blade.shapes(span - 0.5)
            shapes = np.concatenate([blade.shapes(span), slopes]).transpose(0, 2, 1).reshape(8, -1)
            return self._share(np.column_stack(np.broadcast_arrays(span, *shapes, *properties)), "Station")

        c.aero, c.aero_count = (
            stations(rotor.span, 0, rotor.chord * rotor.width, rotor.chord, rotor.twist),
            len(rotor.span),
        )
        c.masses, c.mass_count = stations(blade.span, blade.mass, 0, 0, 0), len(blade.span)
        for name in ("density", "radius", "hub_radius", "cone", "tilt", "dynamic_inflow", "unsteady"):
            setattr(c, name, getattr(rotor, name))
        for name in ("lift", "drag", "induction"):
            setattr(c, name, self._share(getattr(rotor, name)))
        c.attack, c.pitch, c.inflow = map(_axis, (aerodynamics.ATTACK, aerodynamics.PITCH, aerodynamics.INFLOW))
        c.centrifugal = blade.centrifugal.tolist()
        self._state.air = self._share(np.zeros((3, len(rotor.span), self._lib.AIR_STATES)))

    def _set_tower(self, turbine: Turbine) -> None:
        c, tower, aerodyn, elastodyn = self._c, turbine.tower, turbine.deck.aerodyn, turbine.deck.elastodyn

        def shapes(height: Any, derivative: int = 0) -> Array:
            both = tower.fore_aft.at(height, derivative), tower.side_side.at(height, derivative)[..., :1]
            return np.concatenate(both, -1)

        c.potential_flow, c.shadow = aerodyn.integer("TwrPotent"), aerodyn.integer("TwrShadow")
        c.tower_radius, drag_area = [1.0, 1.0], np.zeros_like(tower.height)
        if c.potential_flow or c.shadow or aerodyn.flag("TwrAero"):
            elevation, diameter, drag = aerodyn.columns("NumTwrNds", "TwrElev", "TwrDiam", "TwrCd")
            c.tower_radius, c.tower_drag = [diameter[0] / 2, diameter[-1] / 2], drag.mean()
            if aerodyn.flag("TwrAero"):
                per_metre = np.interp(tower.base + tower.height, elevation, diameter * drag)
                drag_area = per_metre * tower.length / len(tower.height)
        rows = np.column_stack([tower.height, tower.mass, shapes(tower.height), drag_area])
        c.tower, c.tower_count = self._share(rows, "TowerStation"), len(rows)
        c.gravity, c.apex, c.tower_base, c.tower_length = tower.gravity, tower.apex, tower.base, tower.length
        c.top_shift, c.top_slope = shapes(tower.length).tolist(), shapes(tower.length, 1).tolist()
        c.top = [(body.mass, body.x, body.z) for body in (tower.nacelle, tower.hub, tower.yaw_bearing)]
        self.gauges = min(elastodyn.integer("NTwGages"), 9)
        nodes = elastodyn.numbers("TwrGagNd")[: self.gauges] if self.gauges else []
        heights = [0.0, *((node - 0.5) * tower.length / len(tower.height) for node in nodes)]
        c.gauge_count, c.gauge_height, c.gauge_shape = len(heights), heights, shapes(heights).tolist()

    def _set_matrices(self, turbine: Turbine) -> None:
        c, tower, blade, shaft = self._c, turbine.tower, turbine.blade, turbine.drivetrain
        parts = {
            "mass": (np.diag([shaft.generator_inertia, 0]) + shaft.hub_inertia, np.zeros(2)),
            "damping": (np.diag([0, shaft.damping]), blade.damping),
            "stiffness": (np.diag([0, shaft.stiffness]), blade.stiffness),
        }
        for name, (of_shaft, of_blade) in parts.items():
            of_tower = getattr(tower.fore_aft, name), getattr(tower.side_side, name)[0, 0]
            setattr(c, name, block_diag(*of_tower, of_shaft, np.diag(np.tile(of_blade, 3))).tolist())
        for name in ("hub_inertia", "generator_inertia", "ratio", "gearbox_efficiency"):
            setattr(c, name, getattr(shaft, name))
        switches = ["TwFADOF1", "TwFADOF2", "TwSSDOF1", "GenDOF", "DrTrDOF", *["FlapDOF1", "EdgeDOF"] * 3]
        c.free = [turbine.deck.elastodyn.flag(key) for key in switches]

    def _set_start(self, turbine: Turbine) -> None:
        number, lib, state = turbine.deck.elastodyn.number, self._lib, self._state
        azimuth, self._c.azimuth_when_up = math.radians(number("Azimuth")), math.radians(number("AzimB1Up"))
        state.q[lib.GENERATOR] = azimuth - self._c.azimuth_when_up
        state.rate[lib.GENERATOR] = speed = number("RotSpeed") * RPM
        state.q[lib.FA1], state.q[lib.SS] = number("TTDspFA"), -number("TTDspSS")
        a, b, c, d = pitch_actuator(turbine.deck)
        n, size = len(a), lib.ACTUATOR_STATES
        system = np.zeros((size + 1, size + 1))
        system[:n, :n], system[:n, size:] = discretize(a, b, self._c.dt)
        system[size:, :n], system[size:, size:] = c, d
        self._c.actuator = system.tolist()
        pitch = [math.radians(number(f"BlPitch({k})")) for k in (1, 2, 3)]
        state.actuator = [(-np.linalg.solve(a, b)[:, 0] * angle).tolist() for angle in pitch]
        # A trial step finds the first wind speed. ROSCO starts its estimator from it, and never recovers from zero.
        trial = _ffi.new("Output *")
        lib.advance(self._c, _ffi.new("State *", state[0]), self.input, trial)
        self._output.wind = list(trial.wind)
        self._output.pitch, self._output.azimuth = pitch, azimuth % math.tau
        self._output.rotor_speed, self._output.generator_speed = speed, speed * turbine.drivetrain.ratio
