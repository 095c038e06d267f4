"""Nonlinear MPC of the four-rotor turbine: all 40 states, by collocation and real-time iterations."""

from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from windloop.controllers.design import Conditions, Setpoint, Setup, Terms
from windloop.controllers.estimation.extended import ExtendedKalman
from windloop.controllers.models.nonlinear import NonlinearModel, Symbol, column
from windloop.controllers.mpc.nonlinear_solver import RealTimeIterations
from windloop.controllers.systems.arrays import Array
from windloop.controllers.turbine.rotor_fit import RotorFit

from .coordinator import FourRotorCoordinator
from .features import FourRotorPlant
from .linear import LinearFourRotorMPC
from .structure import ROTORS, each

# Seconds after the first period: short enough for the torsion mode at first, then long enough for the rotors.
_STEPS = (0.25, 0.4, 0.5, 0.6, 1.0, 1.5, 2.5, 3.0)


class NonlinearFourRotorPlant(FourRotorPlant):
    """All of it is linear but each rotor's thrust and torque."""

    def conditions(self, setup: Setup, wind_speed: Any, model: Any = None) -> Conditions:
        model, turbine = NonlinearModel(), setup.turbine
        mechanics, fit = self.machine.mechanics(), RotorFit(turbine.rotor.tables)
        x = column(map(model.state, mechanics.states))
        # The hubs' speeds depend on no input, and the thrusts need them.
        free = dict(zip(mechanics.outputs, casadi.vertsplit(_sparse(mechanics.c) @ x), strict=True))
        driving: dict[str, Symbol] = {name: model.signal(name) for name in each("pitch_command", "torque_command")}
        for i in ROTORS:
            air = model.signal(f"wind_speed_{i}") - free[f"hub_rate_{i}"], free[f"rotor_speed_{i}"], free[f"pitch_{i}"]
            driving |= {f"thrust_{i}": fit.thrust(*air), f"aerodynamic_torque_{i}": fit.torque(*air)}
        both = column([x, *(driving[name] for name in mechanics.inputs)])
        rates, signals = (
            casadi.vertsplit(_sparse(np.hstack(pair)) @ both)
            for pair in ((mechanics.a, mechanics.b), (mechanics.c, mechanics.d))
        )
        model.rates |= zip(mechanics.states, rates, strict=True)
        model.outputs |= zip(mechanics.outputs, signals, strict=True)
        winds = list(map(model.parameter, each("wind_mean")))
        speeds, above = [turbine.ratings.speed] * len(ROTORS), [wind > turbine.rated_wind_speed for wind in winds]
        return Conditions(**vars(setup), wind_speed=winds, rotor_speed=speeds, above_rated=above, plant=model)

    def design(self, at: Conditions) -> Terms:
        winds = {name: Setpoint("wind_speed", k) for k, name in enumerate(each("wind_mean"))}
        return replace(super().design(at), setpoints=winds)


class NonlinearFourRotorMPC(FourRotorCoordinator):
    """One Gauss-Newton step an update, from an extended Kalman filter's estimate."""

    recipe = replace(
        LinearFourRotorMPC.recipe,
        plant=NonlinearFourRotorPlant(),
        estimator=ExtendedKalman(),
        solver=RealTimeIterations(intervals=_STEPS),
    )


def _sparse(matrix: Array) -> casadi.DM:
    return casadi.sparsify(casadi.DM(matrix))
