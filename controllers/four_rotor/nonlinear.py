"""Nonlinear MPC of the four-rotor turbine: all 40 states, by collocation and real-time iterations."""

from collections.abc import Sequence

import casadi
import numpy as np

from windloop.controllers.estimation.extended_kalman import ExtendedKalmanFilter
from windloop.controllers.features.speed_and_power import regulation_errors
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.nonlinear import NonlinearModel, Symbol, column
from windloop.controllers.mpc import Solution
from windloop.controllers.mpc.collocation import Collocation
from windloop.controllers.mpc.real_time import RealTimeMPC
from windloop.controllers.turbine.rotor_fit import RotorFit

from .problem import FourRotorProblem
from .structure import LOADS, ROTORS

# Seconds after the first period: short enough for the torsion mode at first, then long enough for the rotors.
_STEPS = (0.25, 0.4, 0.5, 0.6, 1.0, 1.5, 2.5, 3.0)


class NonlinearFourRotorMPC(FourRotorProblem):
    """One Gauss-Newton step an update, from an extended Kalman filter's estimate."""

    _mpc: RealTimeMPC

    def build(self, winds: Array) -> Sequence[str]:
        model = self._equations()
        self._mpc = RealTimeMPC(Collocation(model, self._tolerances(), self._bounds(), (self._dt, *_STEPS)))
        self._filter = ExtendedKalmanFilter(model, self._sensors(), self._dt)
        return list(model.states)

    def correct(self, state: Array, measured: Array) -> Array:
        self._filter.x = state
        return self._filter.correct(measured, self._parameters())

    def advance(self, state: Array) -> tuple[Array, Solution]:
        parameters = self._parameters()
        solution = self._mpc.solve(state, parameters)
        return self._filter.predict(self._rates(solution), parameters), solution

    def _parameters(self) -> Array:
        rated = self._turbine.rated_wind_speed
        return np.ravel([(s.wind_speed > rated, s.torque(), max(s.speed, 1.0), s.speed_trim) for s in self._setpoints])

    def _equations(self) -> NonlinearModel:
        model, turbine = NonlinearModel(), self._turbine
        mechanics, fit, outputs = self._plant.mechanics(), RotorFit(turbine.rotor.tables), model.outputs
        x = column(map(model.state, mechanics.states))
        # The hubs' speeds depend on no input, and the thrusts need them.
        free = dict(zip(mechanics.outputs, casadi.vertsplit(_sparse(mechanics.c) @ x), strict=True))
        driving: dict[str, Symbol] = {}
        for i in ROTORS:
            speed, pitch = free[f"rotor_speed_{i}"], free[f"pitch_{i}"]
            wind = model.random_walk(f"wind_{i}", self.wind_drift) + model.coloured_noise(
                f"gust_{i}", self.gust_size, self.gust_time
            )
            if self.gust_3p:
                wind += self._passing(model, f"gust_3p_{i}")
            air = wind - free[f"hub_rate_{i}"], speed, pitch
            driving |= {f"thrust_{i}": fit.thrust(*air), f"aerodynamic_torque_{i}": fit.torque(*air)}
            for name in "pitch", "torque":
                command = f"{name}_command_{i}"
                driving[command] = model.integrator(command, model.input(f"{name}_rate_{i}"))
            above, target, mean_speed = (model.parameter(f"{name}_{i}") for name in ("above", "target", "mean_speed"))
            faster = free[f"generator_speed_{i}"] / mean_speed if self.hold == "power" else 1
            command, torque = driving[f"pitch_command_{i}"], free[f"torque_{i}"]
            errors = regulation_errors(
                turbine, above, speed - model.parameter(f"speed_trim_{i}"), command, torque, faster, target
            )
            outputs |= {f"{name}_{i}": error for name, error in errors.items()}
        outputs["total_torque_error"] = sum(outputs[f"torque_error_{i}"] for i in ROTORS)

        both = column([x, *(driving[name] for name in mechanics.inputs)])
        rates, signals = (
            casadi.vertsplit(_sparse(np.hstack(pair)) @ both)
            for pair in ((mechanics.a, mechanics.b), (mechanics.c, mechanics.d))
        )
        model.rates |= zip(mechanics.states, rates, strict=True)
        outputs |= zip(mechanics.outputs, signals, strict=True)
        for name in LOADS:
            outputs[f"{name}_change"] = free[name] - model.lag(
                f"{name}_change_mean", free[name], 1 / self.tower_mean_corner
            )
        model.assemble(self._biases(), [], {}, {})
        return model

    def _passing(self, model: NonlinearModel, name: str) -> Symbol:
        """Narrow-band noise about 3P at rated speed."""
        frequency, width = self._turbine.rotor.blades * self._turbine.ratings.speed, self.gust_3p_width
        gust = model.state(name)
        model.rates[name] = -frequency * (2 * width * gust + model.integrator(f"{name}_quadrature", frequency * gust))
        model.noise[name] = 2 * self.gust_3p * (width * frequency) ** 0.5
        return gust


def _sparse(matrix: Array) -> casadi.DM:
    return casadi.sparsify(casadi.DM(matrix))
