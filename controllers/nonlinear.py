"""Nonlinear MPC by direct collocation and real-time iterations, after Ibraheem (2020)."""

from typing import Annotated

import casadi
import numpy as np
from pydantic import Field

from windloop.bridge import Command, Measurement
from windloop.bridge.settings import Positive

from .collective import MEAN_CORNER, Tuning, Weighted, gustiness
from .models.aeroelastic import add_turbine
from .models.arrays import Array
from .models.linear import positions
from .models.nonlinear import NonlinearModel
from .mpc.collocation import Collocation
from .mpc.extended_kalman import ExtendedKalmanFilter
from .mpc.real_time import RealTimeMPC
from .mpc.supervised import Update

_STEPS = (0.1, 0.2, 0.2, 0.3, 0.3, 0.4, 0.4, 0.5, 0.5, 0.6, 0.7, 0.8, 1.0, 1.0)  # s, after the first period
_BLEND = 0.03  # share of rated wind, over which the cost changes from the one below rated to the one above


class NonlinearMPC(Weighted):
    """Collective pitch and torque on one nonlinear model, with no schedule. It needs no ``.lin`` file."""

    period: Positive | None = 0.1
    iterations: Annotated[int, Field(ge=1, le=100)] = 1
    """Gauss-Newton steps in an update."""

    _tuning = Tuning(power=0.008, side_rate=0.03)  # a finite horizon undervalues damping a mode that rings for minutes

    def build(self, m: Measurement) -> None:
        model, t = self._model(), self._tuning
        sensors = {
            "generator_rate": t.speed_noise * self._turbine.ratings.speed,
            "tower_fa_acceleration": t.acceleration_noise,
            "tower_ss_acceleration": t.acceleration_noise,
            "root_moment": t.moment_noise * self._scales.moment,
        }
        self._filter = ExtendedKalmanFilter(model, sensors, self._dt)
        self._mpc = RealTimeMPC(self._problem(model), self.iterations)
        self._held = positions(["wind", "pitch_command", "torque", "generator_rate"], list(model.states), "state")

    def reset(self, m: Measurement, pitch: float, torque: float) -> None:
        x = np.zeros_like(self._filter.x)
        x[self._held] = self._setpoints.wind_speed, pitch, torque, m.rotor_speed
        self._filter.settle(x, self._held, self._parameters())
        self._mpc.plan = None

    def update(self, m: Measurement, trust: float) -> Update:
        speed, moments = self._turbine.mean_speed(m.rotor_speed, m.generator_speed), m.root_moment
        measured = [speed, *m.nacelle_acceleration, sum(moments) / len(moments)]
        x = self._filter.correct(np.array(measured), self._parameters(), trust)
        wind, pitch, *_ = x[self._held].tolist()
        self._setpoints.update(wind, m.generator_speed, pitch)
        parameters = self._parameters()
        solution = self._mpc.solve(x, parameters)
        rates = np.array([self._supervisor.safe_pitch_rate(), 0.0]) if solution.x is None else solution.x
        _, pitch, torque, _ = self._filter.predict(rates, parameters)[self._held].tolist()
        return Update(Command(pitch, torque), solution, wind)

    def _parameters(self) -> Array:
        setpoints = self._setpoints
        speed = max(setpoints.speed / self._turbine.drivetrain.ratio, 0.1 * self._turbine.ratings.speed)
        return np.array([max(setpoints.wind_speed, 0.0), speed, setpoints.torque()])

    def _model(self) -> NonlinearModel:
        model, turbine, t, peak = NonlinearModel(), self._turbine, self._tuning, self._scales.moment
        mean_wind, mean_speed, _ = map(model.parameter, ("wind_mean", "speed_mean", "torque_target"))
        gusty = gustiness(mean_wind)
        wind = (
            model.random_walk("wind", t.drift * gusty)
            + model.coloured_noise("gust", t.gust * gusty, t.gust_time)
            + model.oscillator("ripple", t.ripple * gusty, 3 * mean_speed, t.ripple_damping)
        )
        pushes = [
            model.coloured_noise(name, share * gusty * peak / turbine.rotor.radius, t.push_time)
            for name, share in (("push", t.push), ("side_push", t.side_push))
        ]
        pitch = model.integrator("pitch_command", model.input("pitch_rate"))
        add_turbine(model, turbine, wind, pitch, model.integrator("torque", model.input("torque_rate")), pushes)
        model.outputs["root_moment"] += model.random_walk("moment_bias", t.moment_drift * peak)
        model.outputs["tower_swing"] = model.states["tower_fa"] - model.lag(
            "tower_mean", model.states["tower_fa"], 1 / MEAN_CORNER
        )
        return model

    def _problem(self, model: NonlinearModel) -> Collocation:
        turbine, (mean_wind, mean_speed, target) = self._turbine, model.parameters.values()
        speed, pitch, torque = (model.states[name] for name in ("generator_rate", "pitch_command", "torque"))
        above = (1 + casadi.tanh((mean_wind / turbine.rated_wind_speed - 1) / _BLEND)) / 2
        model.outputs |= {
            "rotor_speed": speed,
            "speed_error": above * (speed - turbine.ratings.speed),
            "pitch_error": (1 - above) * (pitch - turbine.fine_pitch),
            "torque_error": torque * (1 + above * (speed / mean_speed - 1)) - target,  # above rated, that of power
        }
        return Collocation(model, self.tolerances(above), self.bounds(), (self._dt, *_STEPS))
