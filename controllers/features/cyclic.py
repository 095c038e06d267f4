"""Individual pitch: two cyclic commands against the blades' loads, with limits for each blade."""

import math
from typing import Annotated

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.ranges import Range
from windloop.bridge.settings import Positive
from windloop.controllers.design import Bound, Conditions, Feature, Setup, Terms
from windloop.controllers.models import blocks
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.actuator import pitch_actuator

from .speed_and_power import PITCH_RATE
from .thrust import MOMENT

PARTS = ("cos", "sin")


class CyclicPitch(Feature):
    """Individual pitch, as a cosine and a sine command. The plant supplies ``blade_load_cos`` and ``_sin``."""

    blade_weight: Annotated[Positive, Range(0.25, 4)] = 1.0
    """Scales the cost of blade load. More cuts fatigue further, for more pitch travel."""
    cyclic_moment_tolerance: Annotated[Positive, Range(0.02, 0.15, MOMENT)] = 0.05
    """Tolerance on the cyclic flapwise moments."""
    cyclic_change_tolerance: Annotated[Positive | None, Range(0.03, 0.3, MOMENT)] = None
    """Tolerance on the cyclic flapwise moments about their slow mean, which causes the largest fatigue cycles."""
    cyclic_mean_corner: Annotated[Positive, Range(0.04, 0.6, "rad/s")] = 0.18
    """The corner of the filter that gives the slow mean of the cyclic moments."""
    mean_moment_tolerance: Annotated[Positive, Range(0.02, 0.4, MOMENT)] = 0.1
    """Tolerance on the mean root moment, about its slow mean."""
    moment_mean_corner: Annotated[Positive, Range(0.04, 0.6, "rad/s")] = 0.15
    """The corner of the filter that gives the slow mean of the root moment."""
    cyclic_rate_tolerance: Annotated[Positive, Range(0.06, 0.5, PITCH_RATE)] = 0.188
    """Tolerance on a blade's own cyclic pitch rate, which even a steady cyclic pitch has."""
    fast_cyclic_tolerance: Annotated[Positive, Range(0.03, 0.8, PITCH_RATE)] = 0.25
    """Tolerance on the cyclic pitch rate above the frequency ``fast_cyclic_corner``."""
    fast_cyclic_corner: Annotated[Positive, Range(0.5, 2, "Hz")] = 1.0
    """The frequency above which cyclic pitch would only excite unmodelled modes."""
    cyclic_tolerance_below_rated: Annotated[Positive, Range(0.05, 1, "deg")] = 0.2
    """Tolerance on cyclic pitch itself below rated, where it would cost energy."""
    cyclic_from: Annotated[Positive, Range(0.7, 0.95, "of rated wind")] = 0.88
    """The wind speed at which individual pitch begins to fade in."""
    cyclic_fully_from: Annotated[Positive, Range(0.96, 1.2, "of rated wind")] = 1.02
    """The wind speed at which individual pitch has faded in fully."""
    cyclic_gain: Annotated[Positive, Range(0.8, 1.6)] = 1.0
    """The real effect of cyclic pitch, divided by the model's."""
    cyclic_lift_lag: Annotated[Positive, Range(0.1, 2, "of the lift's lag")] = 0.5
    """The fraction of the lag of unsteady lift that applies to cyclic pitch."""
    cyclic_noise: Annotated[Positive, Range(0.003, 0.06, MOMENT)] = 0.015
    """The measurement noise of the cyclic root moments."""
    blade_limit: Annotated[Positive, Range(0.85, 1.3, MOMENT)] = 1.05
    """The soft limit on each blade's root moment."""
    blade_slack: Annotated[Positive, Range(0.01, 0.1, MOMENT)] = 0.03
    """The excess over ``blade_limit`` that costs as much as one tolerance for a second."""

    def check(self, turbine: Turbine) -> None:
        if turbine.rotor.blades != 3:
            where = turbine.deck.elastodyn.where("NumBl")
            raise WindloopError(f"{where}: individual pitch needs three blades, but NumBl differs. Use collective-mpc.")

    def start(self, setup: Setup) -> None:
        if self.cyclic_from >= self.cyclic_fully_from:
            raise WindloopError("cyclic_from must be below cyclic_fully_from.")

    def design(self, at: Conditions) -> Terms:
        if not at.linear:
            raise WindloopError("cyclic pitch needs a linear plant. Use AveragedPlant or PerBladePlant.")
        turbine, peak, rate, mean = at.turbine, at.scales.moment, at.scales.pitch_rate, at.steady("root_moment")
        spin, winds = at.rotor_speed * at.fixed_frame, [self.cyclic_from, self.cyclic_fully_from]
        fade = float(np.interp(at.wind_speed / turbine.rated_wind_speed, winds, [1e-6, 1]))
        by_blade = peak / math.sqrt(self.blade_weight * fade)
        a, b, c, d = pitch_actuator(turbine.deck, self.cyclic_lift_lag * turbine.rotor.lift_lag(at.rotor_speed))
        terms = Terms(
            blocks=[
                blocks.cyclic_actuator(
                    (a, b, self.cyclic_gain * c, self.cyclic_gain * d), ["pitch_cos", "pitch_sin"], spin
                ),
                blocks.high_pass("root_moment_change", "root_moment", self.moment_mean_corner, mean),
                blocks.weighted_sum("blade_moment", {"root_moment": 1}, mean),
            ],
            costs={"root_moment_change": self.mean_moment_tolerance * by_blade},
            bounds={"blade_moment": Bound(high=self.blade_limit * peak, slack=self.blade_slack * peak)},
            per_blade={
                "pitch_command": ("pitch_cos_command", "pitch_sin_command"),
                "blade_moment": ("root_moment_cos", "root_moment_sin"),
            },
        )
        for part, other, sign in ("cos", "sin", 1), ("sin", "cos", -1):
            own_rate = {f"pitch_{part}_rate": 1, f"pitch_{other}_command": sign * spin}
            terms.blocks += [
                blocks.integrator(f"pitch_{part}_command", f"pitch_{part}_rate"),
                blocks.weighted_sum(f"travel_{part}", own_rate),
                blocks.high_pass(f"fast_travel_{part}", f"travel_{part}", math.tau * self.fast_cyclic_corner),
            ]
            terms.costs |= {
                f"blade_load_{part}": self.cyclic_moment_tolerance * by_blade,
                f"travel_{part}": self.cyclic_rate_tolerance * rate,
                f"fast_travel_{part}": self.fast_cyclic_tolerance * rate,
                f"pitch_{part}_rate": 10 * self.cyclic_rate_tolerance * rate,  # every move needs some cost of its own
                f"pitch_{part}_command": math.radians(self.cyclic_tolerance_below_rated) / math.sqrt(1.001 - fade),
            }
            if self.cyclic_change_tolerance:
                name = f"blade_load_change_{part}"
                terms.blocks.append(blocks.high_pass(name, f"blade_load_{part}", self.cyclic_mean_corner))
                terms.costs[name] = self.cyclic_change_tolerance * by_blade
            terms.sensors[f"root_moment_{part}"] = self.cyclic_noise * peak
            terms.datasheets[f"root_moment_{part}"] = at.datasheet("root_moment")
            terms.moves.append(f"pitch_{part}_rate")
        return terms
