"""Four rotors on one structure: 40 states, and the reductions of Ibraheem's thesis (2020).

All of it is linear but each rotor's thrust and torque. A rotor's signals end in its number, as in ``pitch_3``.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from windloop.controllers.models import blocks
from windloop.controllers.models.reduction import reduce
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel, connect, positions
from windloop.controllers.turbine import Turbine

from .frame import Frame
from .structure import LOADS, ROTORS, Structure, each

TowerOrder = Literal["full", "truncated", "matched"]
RotorOrder = Literal["full", "matched"]
PITCH_LAG, TORQUE_LAG = 0.1, 0.1  # s, in the thesis's turbine
_NO_LAG = 0.01  # s; a rotor keeps its five states

# Typical amplitudes, by which the reductions weigh one signal against another.
_ROTOR_SCALES = {"inflow": 1.0, "pitch_command": 0.02, "torque_command": 1e3, "thrust": 1e5, "torque": 1e3}
_ROTOR_SCALES |= {"rotor_speed": 0.03, "generator_speed": 3.0}
_TOWER_SCALES = {"base_bending": 2e7, "base_torsion": 1e7, "upper_torsion": 1e7}
_TOWER_SCALES |= dict.fromkeys(each("hub_rate"), _ROTOR_SCALES["inflow"]) | dict.fromkeys(each("thrust"), 1e5)
_MOTION_SCALE = 0.05  # of the velocity that has a cost


class Part(NamedTuple):
    """A model whose state is ``projection`` times that of the full model."""

    model: LinearModel
    projection: Array


def numbered(model: LinearModel, rotor: int) -> LinearModel:
    """A noise input keeps its ending, by which filters and predictions know it."""
    parts = {name: name.partition(blocks.NOISE) for names in model.signals for name in names}
    return model.rename({name: f"{stem}_{rotor}{ending}" for name, (stem, ending, _) in parts.items()})


def _damped(tower: LinearModel, damping: float) -> LinearModel:
    """With a damper, in N·s/m, on each hub."""
    rates = tower.select(outputs=each("hub_rate"))
    by_input = np.linalg.inv(np.eye(len(ROTORS)) + damping * rates.d)
    by_state = -damping * by_input @ rates.c
    a, c = tower.a + tower.b @ by_state, tower.c + tower.d @ by_state
    return replace(tower, a=a, b=tower.b @ by_input, c=c, d=tower.d @ by_input)


class FourRotor:
    """The thesis's turbine or, given that of a deck with four rotors, the deck's."""

    def __init__(self, turbine: Turbine | None = None) -> None:
        self.turbine = turbine or Turbine()
        self.structure = Frame(turbine) if turbine else Structure()
        self.tower = self.structure.model()
        self._parts: dict[object, Part] = {"full": Part(self.tower, np.eye(len(self.tower.states)))}  # made so far
        self.pitch_lag, self.torque_lag = PITCH_LAG, TORQUE_LAG
        if turbine:
            self.pitch_lag = max(1 / (math.tau * turbine.deck.servodyn.within("BPCutoff", 1e-3, 1e12)), _NO_LAG)
            self.torque_lag = max(turbine.ratings.generator_lag, _NO_LAG)

    def drivetrain(self) -> LinearModel:
        """One rotor's five states in absolute values, driven by the aerodynamic torque and the two commands."""
        shaft = self.turbine.drivetrain
        states = ["rotor_speed", "generator_speed", "shaft_twist", "torque", "pitch"]
        rotor, generator, twist, torque, pitch, aerodynamic, pitch_command, torque_command = np.eye(8)
        twist_rate = rotor - generator / shaft.ratio
        shaft_torque = shaft.stiffness * twist + shaft.damping * twist_rate
        rates = [
            (aerodynamic - shaft_torque) / (self.turbine.inertia - shaft.generator_inertia),
            (shaft_torque - shaft.torque_gain * torque) * shaft.ratio / shaft.generator_inertia,
            twist_rate,
            (torque_command - torque) / self.torque_lag,
            (pitch_command - pitch) / self.pitch_lag,
        ]
        (a, b), inputs = np.hsplit(np.array(rates), [5]), ["aerodynamic_torque", "pitch_command", "torque_command"]
        c = np.array([rotor, generator, shaft_torque, torque, pitch])[:, :5]
        return LinearModel(a, b, c, np.zeros((5, 3)), states, inputs, [*states[:2], "shaft_torque", *states[3:]])

    def mechanics(self) -> LinearModel:
        """All 40 states in absolute values, with the aerodynamic loads as inputs."""
        return connect(*(numbered(self.drivetrain(), i) for i in ROTORS), self.tower)

    def steady_rotor(self, wind_speed: float) -> tuple[Array, float]:
        """One rotor's steady state, and its thrust."""
        point, shaft = self.turbine.operating_point(wind_speed), self.turbine.drivetrain
        twist = point.torque * shaft.torque_gain / shaft.stiffness
        state = np.array([point.rotor_speed, point.rotor_speed * shaft.ratio, twist, point.torque, point.pitch])
        return state, float(self.turbine.rotor.tables.thrust(wind_speed, point.rotor_speed, point.pitch))

    def steady_tower(self, thrusts: Array) -> Array:
        return -np.linalg.solve(self.tower.a, self.tower.b @ thrusts)

    def steady_state(self, wind_speeds: Array) -> Array:
        """Of ``mechanics``, with each rotor in its own wind."""
        rotors, thrusts = zip(*map(self.steady_rotor, wind_speeds), strict=True)
        return np.concatenate([*rotors, self.steady_tower(np.array(thrusts))])

    def linear(self, winds: Iterable[float], tower: TowerOrder = "full", rotors: RotorOrder = "full") -> LinearModel:
        """The whole turbine, about the steady state in each rotor's wind. The rotors' states come first."""
        parts = [self._rotor(wind, rotors).model for wind in winds]
        thrusts = np.array([part.y0[part.outputs.index("thrust")] for part in parts])
        (model, projection), bent = self._tower(tower), self.steady_tower(thrusts)
        levels = (self.tower.c @ bent + self.tower.d @ thrusts)[positions(model.outputs, self.tower.outputs, "output")]
        return connect(*map(numbered, parts, ROTORS), replace(model, x0=projection @ bent, y0=levels))

    def projection(self, winds: Iterable[float], tower: TowerOrder, rotors: RotorOrder) -> Array:
        """From the states of the full ``linear`` model to those of the reduced one."""
        return block_diag(*(self._rotor(wind, rotors).projection for wind in winds), self._tower(tower).projection)

    def _rotor(self, wind_speed: float, order: RotorOrder) -> Part:
        """One rotor about its steady state, from the wind, its hub's motion and its commands."""
        if known := self._parts.get((wind_speed, order)):
            return known
        (state, thrust), drivetrain = self.steady_rotor(wind_speed), self.drivetrain()
        speed, _, _, torque, pitch = state
        slopes = self.turbine.rotor.tables.slopes(wind_speed, speed, pitch)
        names = ["inflow", "rotor_speed", "pitch"], ["thrust", "aerodynamic_torque"]
        air = LinearModel(np.zeros((0, 0)), np.zeros((0, 3)), np.zeros((2, 0)), slopes, [], *names)
        model = connect(air, drivetrain).select(outputs=["thrust", "rotor_speed", "generator_speed", "torque"])
        model, projection = replace(model, x0=state, y0=np.array([thrust, speed, state[1], torque])), np.eye(len(state))
        if order == "matched":  # the rotors do not act on each other, so 20 → 4 is 5 → 1 four times
            reduction = reduce(model, 1, method="match_dc", scales=_ROTOR_SCALES)
            model, projection = reduction.model, reduction.projection
        inflow = blocks.weighted_sum("inflow", {"wind_speed": 1, "hub_rate": -1})
        model = connect(inflow, model).drop(outputs=["inflow"])
        self._parts[wind_speed, order] = Part(replace(model, u0=np.array([wind_speed, 0, pitch, torque])), projection)
        return self._parts[wind_speed, order]

    def _tower(self, order: TowerOrder) -> Part:
        """From the thrusts to the tower's loads and the hubs' speeds, in 20, 17 or 11 states."""
        if order not in self._parts:
            model = self.tower.select(outputs=[*LOADS, *dict.fromkeys(each("hub_rate", self.structure.motion))])
            scales = _TOWER_SCALES | dict.fromkeys(each(self.structure.motion), _MOTION_SCALE)
            # The blades' flap has hardly any damping but the air's. Without that, it would crowd out the tower's modes.
            model = _damped(model, air := self.structure.air_damping)
            if order == "truncated":
                reduction = reduce(model, 17, method="truncate", scales=scales)
            else:
                reduction = reduce(model, 11, method="match_dc", scales=scales)
            self._parts[order] = Part(_damped(reduction.model, -air), reduction.projection)
        return self._parts[order]
