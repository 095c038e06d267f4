"""Repetitive MPC, after Friis et al. (2011): each blade is told what the blade in front of it just met."""

import math
from dataclasses import dataclass, replace

import numpy as np

from windloop.bridge import Measurement

from .collective import gustiness
from .individual import PARTS, IndividualMPC, IndividualTuning
from .models import blocks
from .models.arrays import Array
from .models.collective import collective_model
from .models.linear import positions
from .models.modes import modes
from .models.multiblade import to_fixed
from .mpc.memory import BladeMemory
from .mpc.scheduled import Design

_BLADES = (1, 2, 3)
_PREVIEW = 3.0  # s


@dataclass(frozen=True)
class RepetitiveTuning(IndividualTuning):
    surprise: float = 0.8  # m/s: the part of a blade's wind that the memory did not foresee
    surprise_time: float = 1.0  # s
    edgewise_rate: float = 0.015  # of pitch at the edge mode's frequency
    trust: float = 0.8
    smoothing: float = 0.05  # s
    lead: float = 0.1  # s, by which the stored estimate trails the wind


class RepetitiveMPC(IndividualMPC):
    """A model of each blade, in the frame that turns with it. It needs no ``.lin`` file."""

    memory: bool = True
    """Whether to use the preview. Without it, only feedback is left."""

    _tuning: RepetitiveTuning = RepetitiveTuning(ripple=0.1, side_rate=0.0302, cyclic_moment=0.038)
    _FIXED_FRAME = False

    def build(self, m: Measurement) -> None:
        super().build(m)
        states, t = self._node.model.states, self._tuning
        self._surprises = np.array(positions([f"surprise_{k}" for k in _BLADES], states, "state"))
        self._foreseen = np.array(positions([f"foreseen_{k}" for k in _BLADES], states, "state"))
        blade = self._turbine.blade
        self._weight_moment = self._turbine.tower.gravity * float(blade.mass @ blade.span)
        slowest = max(self._turbine.ratings.min_speed, 0.3 * self._turbine.ratings.speed)
        self._memory = BladeMemory(math.ceil(math.tau / slowest / self._dt), t.trust * self.memory)
        self._ahead = t.lead + self._dt * np.arange(round(_PREVIEW / self._dt))

    def design(self, wind_speed: float) -> Design:
        design, t = super().design(wind_speed), self._tuning
        design.preview = round(_PREVIEW / self._dt)
        blade = collective_model(self._turbine, self._turbine.operating_point(wind_speed), hub_held=True)
        # The edge mode is barely damped, and its frequency is only known to a few percent. Feedback at that
        # frequency can drive it unstable, so the model leaves it out and the cost keeps pitch away from it.
        edge = min(modes(blade), key=lambda mode: mode.damping_ratio)
        blade = blade.residualize(["edge", "edge_rate"])
        for part in PARTS:
            design.tolerances[f"edgewise_{part}"] = t.edgewise_rate * self._scales.pitch_rate
            names = {name: f"{name}_{part}" for group in blade.signals for name in group}
            design.blocks += [
                replace(blade.rename(names), x0=0 * blade.x0, y0=0 * blade.y0),
                blocks.band_pass(f"edgewise_{part}", f"pitch_{part}_rate", abs(edge.eigenvalue), 0.06),
                blocks.weighted_sum(f"blade_load_{part}", {f"root_moment_{part}": 1}),
            ]
        for k in _BLADES:
            design.blocks += [
                blocks.coloured_noise(
                    f"surprise_{k}", f"wind_{k}", t.surprise * gustiness(wind_speed), t.surprise_time
                ),
                blocks.low_pass(f"foreseen_{k}", f"wind_{k}{blocks.PREVIEW}", t.smoothing),
                blocks.weighted_sum(f"wind_{k}", {f"foreseen_{k}": 1}),
            ]
        for name, row in zip(("wind_speed", "wind_speed_cos", "wind_speed_sin"), to_fixed(0), strict=True):
            design.blocks.append(blocks.weighted_sum(name, {f"wind_{k}": row[k - 1] for k in _BLADES}))
        return design

    def measure(self, m: Measurement) -> Array:
        """Fatigue is of the flap moment, which has some of gravity's 1P in it once the blade is pitched.

        Adding that to the blades' differences makes it one more repeating load for the memory to learn.
        """
        sensed, azimuth = super().measure(m), m.azimuth_from_up
        pitch = self._x[self._pitch] + self._node.model.x0[self._pitch]
        weight = self._weight_moment * math.tan(min(pitch, 0.5))
        sensed[-2] += weight * math.sin(azimuth)
        sensed[-1] += weight * math.cos(azimuth)
        return sensed

    def preview(self, x: Array, m: Measurement) -> Array:
        self._memory.remember(m.azimuth_from_up, x[self._surprises] + x[self._foreseen])
        return self._memory.recall(max(m.rotor_speed, 0) * self._ahead)
