"""What the two individual-pitch MPCs share: a pitch command for each blade, and limits on each blade."""

import math
from dataclasses import dataclass

import numpy as np

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.settings import Positive

from .collective import MEAN_CORNER, CollectiveMPC, Tuning
from .models import blocks
from .models.actuator import pitch_actuator
from .models.arrays import Array
from .models.linear import positions
from .models.multiblade import to_blades, to_fixed
from .mpc import Bound
from .mpc.scheduled import Design

PARTS = ("cos", "sin")
_FROM_BLADES = to_fixed(0.0)


@dataclass(frozen=True)
class IndividualTuning(Tuning):
    """Cyclic means how the blades differ from their mean. Moments are shares of the mean one at rated wind."""

    cyclic_moment: float = 0.05
    mean_moment: float = 0.1  # about its slow mean
    cyclic_rate: float = 0.188  # of a blade
    cyclic_jitter: float = 0.25  # of that rate above 1 Hz
    cyclic_below_rated: float = 0.2  # deg
    fade_from: float = 0.88  # shares of rated wind, between which the cost of blade load comes in
    fade_to: float = 1.02
    blade_slack: float = 0.03
    cyclic_noise: float = 0.015
    cyclic_gain: float = 1.0  # the true effect of cyclic pitch, over the model's


class IndividualMPC(CollectiveMPC):
    """Blade k's pitch is θ₀ + θ_cos·cos φ_k + θ_sin·sin φ_k, and likewise its root moment.

    In a frame that is fixed to the ground, φ_k is the blade's azimuth. In one that turns with the rotor it is
    (k − 1)·120°, and the two parts are simply how the blades differ from their mean.
    """

    blade_weight: Positive = 1.0
    """Scales the cost of blade load. More cuts fatigue further, for more pitch travel."""
    blade_limit: Positive = 1.05
    """The soft limit on each blade's root moment, as a share of its steady value at rated wind."""

    _tuning: IndividualTuning
    _FIXED_FRAME = True

    def build(self, m: Measurement) -> None:
        if len(m.pitch) != 3:
            raise WindloopError(f"{self.case.deck}: individual pitch needs three blades. Use collective-mpc.")
        super().build(m)
        commands = ["pitch_command", *(f"pitch_{part}_command" for part in PARTS)]
        self._pitches = np.array(positions(commands, self._node.model.states, "state"))
        self._times = self._dt * np.array([0, *self._KNOTS])
        self._mix = np.tile(np.eye(9), (len(self._times), 1, 1))

    def reset(self, m: Measurement, pitch: float, torque: float) -> None:
        super().reset(m, pitch, torque)
        self._mix[:, :3, :3] = self._mix[:, 3:6, 3:6] = to_blades(m.azimuth_from_up * self._FIXED_FRAME)

    def design(self, wind_speed: float) -> Design:
        design, t, turbine, peak = super().design(wind_speed), self._tuning, self._turbine, self._scales.moment
        speed, mean_moment = design.plant.select(outputs=["rotor_speed", "root_moment"]).y0
        spin = speed * self._FIXED_FRAME
        fade = float(np.interp(wind_speed / turbine.rated_wind_speed, [t.fade_from, t.fade_to], [1e-6, 1]))
        by_blade = peak / math.sqrt(self.blade_weight * fade)
        # Half the lag: pitching turns the lift at once, and only its size trails.
        a, b, c, d = pitch_actuator(turbine.deck, 0.5 * turbine.rotor.lift_lag(speed))
        actuator = a, b, t.cyclic_gain * c, t.cyclic_gain * d
        design.blocks += [
            blocks.cyclic_actuator(actuator, [f"pitch_{part}" for part in PARTS], spin),
            blocks.high_pass("moment_swing", "root_moment", MEAN_CORNER, mean_moment),
        ]
        design.tolerances["moment_swing"] = t.mean_moment * by_blade
        for part, other, sign in ("cos", "sin", 1), ("sin", "cos", -1):
            design.blocks += [
                blocks.integrator(f"pitch_{part}_command", f"pitch_{part}_rate"),
                # A blade's own rate: even a constant cyclic pitch moves it.
                blocks.weighted_sum(f"travel_{part}", {f"pitch_{part}_rate": 1, f"pitch_{other}_command": sign * spin}),
                blocks.high_pass(f"jitter_{part}", f"travel_{part}", 2 * math.pi),
            ]
            design.tolerances |= {
                f"blade_load_{part}": t.cyclic_moment * by_blade,
                f"travel_{part}": t.cyclic_rate * self._scales.pitch_rate,
                f"jitter_{part}": t.cyclic_jitter * self._scales.pitch_rate,
                f"pitch_{part}_rate": 10 * t.cyclic_rate * self._scales.pitch_rate,
                f"pitch_{part}_command": math.radians(t.cyclic_below_rated) / math.sqrt(1.001 - fade),
            }
            design.sensors[f"root_moment_{part}"] = t.cyclic_noise * peak

        # ``mix`` turns the first three of these into the blades' angles, and the next three into their moments.
        pitch, blade = (
            design.bounds.pop("pitch_command"),
            Bound(high=self.blade_limit * peak, slack=t.blade_slack * peak),
        )
        design.blocks.append(blocks.weighted_sum("root_moment_0", {"root_moment": 1}, mean_moment))
        angles = dict.fromkeys(["pitch_command", *(f"pitch_{part}_command" for part in PARTS)], pitch)
        design.bounds = angles | {f"root_moment_{part}": blade for part in ("0", *PARTS)} | design.bounds
        return design

    def measure(self, m: Measurement) -> Array:
        moments = (to_fixed(m.azimuth_from_up) if self._FIXED_FRAME else _FROM_BLADES) @ m.root_moment
        return np.array([m.generator_speed, *m.nacelle_acceleration, *moments])

    def mix(self, m: Measurement) -> Array:
        if not self._FIXED_FRAME:
            return self._mix
        frames = to_blades(m.azimuth_from_up + m.rotor_speed * self._times)
        # Now, the blades are at the last command, which was made for the azimuth that was then expected.
        frames[0] = self._mix[1, :3, :3]
        self._mix[:, :3, :3] = self._mix[:, 3:6, 3:6] = frames
        return self._mix

    def pitch_command(self, state: Array) -> list[float]:
        return (self._mix[1, :3, :3] @ state[self._pitches]).tolist()  # type: ignore[no-any-return]
