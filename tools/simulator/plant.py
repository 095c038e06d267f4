"""Hands a deck's turbine to the compiled plant in ``turbine.c``."""

import copy
import math
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from scipy.linalg import block_diag

from windloop.bridge import WindloopError
from windloop.bridge.library import EXTENSION, compiled
from windloop.controllers.systems.arrays import RPM, Array
from windloop.controllers.systems.linear import discretize
from windloop.controllers.turbine import Turbine, aerodynamics
from windloop.controllers.turbine.actuator import pitch_actuator
from windloop.controllers.turbine.blade import Blade
from windloop.controllers.turbine.platform import OFFSETS, planes
from windloop.controllers.turbine.tower import TowerModes
from windloop.openfast_cases.deck import Deck
from windloop.tools.wind.reach import about_z, resting_yaw

from .inflow import WindGrid
from .settings import check_runnable
from .waves import wave_loads

_ffi = cffi.FFI()
_ffi.cdef(Path(__file__).with_name("turbine.h").read_text())
_ffi.cdef("void advance(Turbine*, State*, Input*, Output*); size_t layout(void);")
OUTPUT_SIZE = _ffi.sizeof("Output") // 8


def column(name: str, i: int = 0) -> int:
    """Where a field of the C struct ``Output`` is in ``Plant.output``."""
    return _ffi.offsetof("Output", name) // 8 + i


@cache  # cffi keeps every library that it opens, so a process that flies many runs would grow
def _open_plant() -> Any:
    path = compiled(Path(__file__).with_name(f"libturbine{EXTENSION}"))
    lib: Any = _ffi.dlopen(str(path))
    if not hasattr(lib, "layout") or lib.layout() != sum(map(_ffi.sizeof, ("Turbine", "State", "Input", "Output"))):
        raise WindloopError(f"{path} is older than turbine.c beside it. Compile that, or run pip install again.")
    return lib


def _axis(values: Array) -> tuple[float, float, int]:
    return values[0], (values[-1] - values[0]) / (len(values) - 1), len(values)


def _blade(turbine: Turbine, k: int) -> tuple[Blade, aerodynamics.Rotor]:
    """Blade ``k``'s structure and aerodynamics. The models read blade 1, so an unlike blade is put in its place."""
    deck = turbine.deck
    files = [("elastodyn", "BldFile"), ("aerodyn", "ADBlFile")]
    numbers = [key for key in ("TipMass", "PreCone") if len({deck.elastodyn.number(f"{key}({n})") for n in (1, k)}) > 1]
    paths = {(module, key): [getattr(deck, module).file(f"{key}({n})") for n in (1, k)] for module, key in files}
    if not numbers and all(first == own for first, own in paths.values()):
        return turbine.blade, turbine.rotor
    deck = copy.deepcopy(deck)
    for key in numbers:
        deck.elastodyn.set(f"{key}(1)", deck.elastodyn.number(f"{key}({k})"))
    for (module, key), (_, own) in paths.items():
        getattr(deck, module).set(f"{key}(1)", own)
    return Blade(deck), aerodynamics.Rotor(deck)


def _skew_factor(deck: Deck) -> float:
    aerodyn = deck.aerodyn
    if "Skew_Mod" in aerodyn:
        on = aerodyn.integer("Skew_Mod") == 1 and aerodyn.integer("SkewRedistr_Mod", 1) == 1
    else:
        on = aerodyn.integer("SkewMod") == 2
    return aerodyn.number("SkewRedistrFactor|SkewModFactor", 15 * math.pi / 32) if on else 0.0


class Plant:
    """Set ``input``, call ``advance`` and read ``output``, once every ``dt`` seconds."""

    def __init__(self, turbine: Turbine, wind: WindGrid, dt: float) -> None:
        check_runnable(turbine.deck)
        self.yaw, self.floats = resting_yaw(deck := turbine.deck), turbine.floats
        self._filtered = math.tau * deck.servodyn.number("BPCutoff") * deck.fst.number("DT") < 5  # as in pitch_actuator
        self._lib: Any = _open_plant()
        self._alive: list[Any] = []  # C holds bare pointers into these
        self._c = _ffi.new("Turbine *", {"dt": dt, "yaw": [math.cos(self.yaw), math.sin(self.yaw), self.yaw]})
        self._state, self.input, self._output = _ffi.new("State *"), _ffi.new("Input *"), _ffi.new("Output *")
        self.output = np.frombuffer(_ffi.buffer(self._output))
        blades = [_blade(turbine, k) for k in (1, 2, 3)]
        self._set_wind(wind)
        self._set_rotor(turbine, blades)
        self._set_tower(turbine)
        self._set_matrices(turbine, [blade for blade, _ in blades])
        self._set_start(turbine)

    def advance(self) -> None:
        self._lib.advance(self._c, self._state, self.input, self._output)

    def force_pitch(self, blade: int, angle: float) -> None:
        """Set a pitch command that bypasses the BPCutoff filter, as ServoDyn's own commands do."""
        self.input.pitch[blade] = angle
        if self._filtered:
            self._state.actuator[blade][0] = angle

    def _share(self, values: Array, kind: str = "double") -> Any:
        self._alive.append(np.ascontiguousarray(values, np.float32 if kind == "float" else float))
        return _ffi.cast(f"{kind} *", self._alive[-1].ctypes.data)

    def _set_wind(self, wind: WindGrid) -> None:
        turn = wind.rotation @ about_z(self.yaw)
        self._c.wind = {
            **{name: _axis(getattr(wind, name)) for name in ("time", "y", "z")},
            **{name: getattr(wind, name) for name in ("pace", "start", "periodic", "pivot")},
            "velocity": self._share(wind.velocity, "float"),
            "slope": _ffi.NULL if wind.slope is None else self._share(wind.slope, "float"),
            "turned": bool(abs(turn - np.eye(3)).max() > 1e-12),
            "turn": turn.tolist(),
            "heading": self._share(wind.heading @ turn),
            "veers": len(wind.heading) > 1,
        }

    def _set_rotor(self, turbine: Turbine, blades: list[tuple[Blade, aerodynamics.Rotor]]) -> None:
        c, aerodyn = self._c, turbine.deck.aerodyn

        def stations(blade: Blade, span: Array, *properties: Any) -> Any:
            slopes = blade.shapes(span + 0.5) - blade.shapes(span - 0.5)
            shapes = np.concatenate([blade.shapes(span), slopes]).transpose(0, 2, 1).reshape(8, -1)
            return self._share(np.column_stack(np.broadcast_arrays(span, *shapes, *properties)), "Station")

        c.aero_count, c.mass_count = len(turbine.rotor.span), len(turbine.blade.span)
        for k, (blade, rotor) in enumerate(blades):
            if len(rotor.span) != c.aero_count:
                raise WindloopError(f"{aerodyn.where(f'ADBlFile({k + 1})')}: give every blade the same NumBlNds.")
            c.blade[k] = {
                "aero": stations(blade, rotor.span, 0, rotor.chord * rotor.width, rotor.chord, rotor.twist),
                "masses": stations(blade, blade.span, blade.mass, 0, 0, 0),
                **{name: self._share(getattr(rotor, name)) for name in ("lift", "drag", "induction")},
                "cone": rotor.cone,
                "centrifugal": blade.centrifugal.tolist(),
            }
        for name in ("density", "radius", "hub_radius", "tilt", "dynamic_inflow", "unsteady"):
            setattr(c, name, getattr(turbine.rotor, name))
        c.attack, c.pitch, c.inflow = map(_axis, (aerodynamics.ATTACK, aerodynamics.PITCH, aerodynamics.INFLOW))
        c.skew_factor = _skew_factor(turbine.deck)
        if c.dynamic_inflow and aerodyn.integer("DBEMT_Mod") in (1, 3):
            c.wake_lag = aerodyn.within("tau1_const", 10 * c.dt, 1e9)
        self._state.air = self._share(np.zeros((3, c.aero_count, self._lib.AIR_STATES)))

    def _set_tower(self, turbine: Turbine) -> None:
        c, tower, aerodyn, elastodyn = self._c, turbine.tower, turbine.deck.aerodyn, turbine.deck.elastodyn

        def shapes(height: Any, derivative: int = 0) -> Array:
            both = tower.fore_aft.at(height, derivative), tower.side_side.at(height, derivative)[..., :1]
            level = np.ones_like(height, float)
            rigid = [0 * level, level] if derivative else [level, tower.base + np.asarray(height)]
            return np.concatenate([np.stack(2 * rigid, -1), *both], -1)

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
        c.top = [(body.mass, body.x, 0, body.z) for body in (tower.nacelle, tower.hub, tower.yaw_bearing)]
        c.top[0].y = elastodyn.number("NacCMyn")
        c.top[1].x += elastodyn.number("HubCM") * math.cos(c.tilt)
        c.top[1].z += elastodyn.number("HubCM") * math.sin(c.tilt)
        self.gauges = min(elastodyn.integer("NTwGages"), 9)
        nodes = elastodyn.numbers("TwrGagNd")[: self.gauges] if self.gauges else []
        heights = [0.0, *((node - 0.5) * tower.length / len(tower.height) for node in nodes)]
        c.gauge_count, c.gauge_height, c.gauge_shape = len(heights), heights, shapes(heights).tolist()

    def _set_matrices(self, turbine: Turbine, blades: list[Blade]) -> None:
        c, shaft = self._c, turbine.drivetrain
        parts = {
            "mass": (np.diag([shaft.generator_inertia, 0]) + shaft.hub_inertia, np.zeros(6)),
            "damping": (np.diag([0, shaft.damping]), np.ravel([blade.damping for blade in blades])),
            "stiffness": (np.diag([0, shaft.stiffness]), np.ravel([blade.stiffness for blade in blades])),
        }
        lib, (fore_aft, side_side) = self._lib, self._set_platform(turbine)
        both = (fore_aft, [lib.FA1, lib.FA2, lib.SURGE, lib.TILT]), (side_side, [lib.SS, None, lib.SWAY, lib.LEAN])
        for name, (of_shaft, of_blades) in parts.items():
            whole = block_diag(np.zeros((lib.TOWER_DOFS, lib.TOWER_DOFS)), of_shaft, np.diag(of_blades))
            for modes, dofs in both:
                own, places = zip(*((i, dofs[i]) for i in range(len(modes.shapes)) if dofs[i] is not None), strict=True)
                whole[np.ix_(places, places)] = getattr(modes, name)[np.ix_(own, own)]
            setattr(c, name, whole.tolist())
        for name in ("hub_inertia", "generator_inertia", "ratio", "gearbox_efficiency"):
            setattr(c, name, getattr(shaft, name))
        switches = ["PtfmSgDOF", "PtfmPDOF", "PtfmSwDOF", "PtfmRDOF"]
        switches += ["TwFADOF1", "TwFADOF2", "TwSSDOF1", "GenDOF", "DrTrDOF", *["FlapDOF1", "EdgeDOF"] * 3]
        c.free = [turbine.deck.elastodyn.flag(key) for key in switches]

    def _set_platform(self, turbine: Turbine) -> tuple[TowerModes, TowerModes]:
        """A floater's mooring is linearized where the deck starts it. Returns the modes fore-aft and sideways."""
        self._c.first = self._lib.SURGE if turbine.floats else self._lib.FA1
        if not turbine.floats:
            return turbine.tower.fore_aft, turbine.tower.side_side
        platform, axes = turbine.platform, planes(self.yaw)
        offset = np.array([turbine.deck.elastodyn.number(key) for key in OFFSETS]) * np.repeat([1, math.pi / 180], 3)
        (preload, stiffness), start = platform.restoring(offset), offset @ axes
        self._state.q[0:4] = start.tolist()
        self._preload = axes.T @ (preload - stiffness @ (offset - axes @ start))
        self._c.hull_drag, self.input.hull_load = (axes.T @ platform.hull.drag @ axes).tolist(), self._preload.tolist()
        fore_aft, side_side = (platform.modes(stiffness, sideways=way, heading=self.yaw) for way in (False, True))
        return fore_aft, side_side

    def hull_loads(self, turbine: Turbine, times: Array) -> list[list[float]]:
        """For ``input.hull_load`` at each of these times: the waves' loads, with those of still water."""
        waves = wave_loads(turbine.deck, turbine.platform.hull, times)
        return (self._preload + waves @ planes(self.yaw)).tolist()  # type: ignore[no-any-return]

    def _set_start(self, turbine: Turbine) -> None:
        number, lib, state = turbine.deck.elastodyn.number, self._lib, self._state
        azimuth, self._c.azimuth_when_up = math.radians(number("Azimuth")), math.radians(number("AzimB1Up"))
        state.q[lib.GENERATOR] = azimuth - self._c.azimuth_when_up
        state.rate[lib.GENERATOR] = speed = number("RotSpeed") * RPM
        fore_aft, sideways, _ = about_z(-self.yaw) @ [number("TTDspFA"), number("TTDspSS"), 0]
        for mode, deflection in (lib.FA1 if self._c.free[lib.FA1] else lib.FA2, fore_aft), (lib.SS, sideways):
            state.q[mode] = deflection * self._c.free[mode]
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
        self._output.wind, self._output.wind_speed = list(trial.wind), trial.wind_speed
        self._output.yaw_error, self._output.platform[0] = trial.yaw_error, list(trial.platform[0])
        self._output.pitch, self._output.azimuth = pitch, azimuth % math.tau
        self._output.rotor_speed, self._output.generator_speed = speed, speed * turbine.drivetrain.ratio
