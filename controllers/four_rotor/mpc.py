"""``four-rotor-mpc``: the thesis's variants under one name."""

from collections.abc import Sequence
from typing import Literal

from windloop.bridge import Measurement, WindloopError
from windloop.controllers.models.arrays import Array
from windloop.controllers.mpc import Solution

from .linear import LinearFourRotorMPC
from .nonlinear import NonlinearFourRotorMPC
from .plant import RotorOrder, TowerOrder
from .problem import FourRotorProblem


class FourRotorMPC(LinearFourRotorMPC, NonlinearFourRotorMPC):  # type: ignore[misc]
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

    def start(self, ms: Sequence[Measurement]) -> None:
        if self.variant != "linear" and not self.tower == self.rotors == "full":
            raise WindloopError(f"'tower' and 'rotors' are settings of the linear variant, not the {self.variant} one.")
        super().start(ms)

    @property
    def _reductions(self) -> tuple[TowerOrder, RotorOrder]:
        return ("matched", "matched") if self.variant == "reduced" else super()._reductions

    @property
    def _method(self) -> type[FourRotorProblem]:
        return NonlinearFourRotorMPC if self.variant == "nonlinear" else LinearFourRotorMPC

    def build(self, winds: Array) -> Sequence[str]:
        return self._method.build(self, winds)

    def correct(self, state: Array, measured: Array) -> Array:
        return self._method.correct(self, state, measured)

    def advance(self, state: Array) -> tuple[Array, Solution]:
        return self._method.advance(self, state)
