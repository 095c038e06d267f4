"""``four-rotor-mpc``: the thesis's variants under one name."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from windloop.bridge import WindloopError
from windloop.controllers.loop import Loop

from .linear import LinearFourRotorMPC
from .nonlinear import NonlinearFourRotorMPC


class FourRotorMPC(LinearFourRotorMPC):
    """One MPC for the four rotors of a deck, which gives it the model of the tower and arms."""

    variant: Literal["linear", "reduced", "nonlinear"] = "linear"
    """The MPC's model: 40 linear states, 15 by matched DC gain, or 40 nonlinear ones."""

    # Tuned for OpenFAST, where blades shake the structure at 3P and the sensors feel more than the model holds.
    period = 0.125
    speed_tolerance, pitch_rate_tolerance = 0.012, 1.1
    bending_tolerance, torsion_tolerance, hub_velocity_tolerance = 5.3e6, 1.2e6, 0.1
    tower_mean_corner = 0.12
    wind_drift, gust_size, gust_time = 0.2, 0.3, 5.0
    gust_3p, gust_3p_width = 0.47, 0.08
    speed_noise, acceleration_noise, acceleration_drift = 0.0036, 0.066, 0.003

    def _loop(self, settings: Mapping[str, Any], **options: Any) -> Loop:
        variant, recipe = settings["variant"], self.recipe
        if variant != "linear" and not settings["tower"] == settings["rotors"] == "full":
            raise WindloopError(f"'tower' and 'rotors' are settings of the linear variant, not the {variant} one.")
        if variant == "reduced":
            settings = {**settings, "tower": "matched", "rotors": "matched"}
        elif variant == "nonlinear":
            recipe = replace(NonlinearFourRotorMPC.recipe, features=recipe.features)
        return recipe.started(self, self._turbine_of(self.case), settings, **options)
