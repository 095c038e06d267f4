"""Nonlinear MPC by direct collocation and real-time iterations, after Ibraheem (2020)."""

import math
from typing import Annotated

import casadi
import numpy as np
from pydantic import Field

from windloop.bridge import Command, Controller, Measurement
from windloop.bridge.settings import Positive

from .collective import Tuning, gustiness
from .models.aeroelastic import add_turbine
from .models.arrays import Array
from .models.collective import collective_model
from .models.linear import positions
from .models.nonlinear import NonlinearModel, Symbol
from .models.turbine import Turbine
from .mpc import Bound
from .mpc.collocation import Collocation
from .mpc.extended_kalman import ExtendedKalmanFilter
from .mpc.real_time import RealTimeMPC
from .mpc.setpoints import Setpoints

_STEPS = (0.1, 0.2, 0.2, 0.3, 0.3, 0.4, 0.4, 0.5, 0.5, 0.6, 0.7, 0.8, 1.0, 1.0)  # s, after the first period
_BLEND = 0.03  # share of rated wind, over which the cost changes from the one below rated to the one above


class NonlinearMPC(Controller):
    """Collective pitch and torque on one nonlinear model, with no schedule. It needs no ``.lin`` file."""

    period: Positive | None = 0.1
    iterations: Annotated[int, Field(ge=1, le=100)] = 1
    """Gauss-Newton steps in an update."""
    speed_weight: Positive = 1.0
    """Scales the cost of rotor-speed error above rated."""
    power_weight: Positive = 1.0
    """Scales the cost of power error."""
    tower_weight: Positive = 1.0
    """Scales the cost of tower motion."""
    pitch_rate_weight: Positive = 1.0
    """Scales the cost of collective pitch rate."""
    overspeed: Positive = 1.1
    """The soft limit on rotor speed, as a share of rated speed."""
    thrust_limit: Positive = 0.95
    """The soft limit on the blades' mean root moment, as a share of its steady value at rated wind."""

    needs_turbine = True
    _tuning = Tuning(speed_noise=0.002)

    def start(self, m: Measurement) -> None:
        self._turbine = turbine = Turbine.of(self.case)
        self._dt, self._began = self.period or m.dt, m.time
        self.limits = limits = self.limits.or_else(turbine.ratings.limits)
        self._setpoints = setpoints = Setpoints(turbine, m, self._dt)
        at_rated = collective_model(turbine, turbine.operating_point(turbine.rated_wind_speed))
        self._peak_moment = float(at_rated.select(outputs=["root_moment"]).y0[0])
        model, t = self._model(), self._tuning
        sensors = {
            "generator_rate": t.speed_noise * turbine.ratings.speed,
            "tower_fa_acceleration": t.acceleration_noise,
            "tower_ss_acceleration": t.acceleration_noise,
            "root_moment": t.moment_noise * self._peak_moment,
        }
        self._filter = ExtendedKalmanFilter(model, sensors, self._dt)
        self._mpc = RealTimeMPC(self._problem(model), self.iterations)
        known = {
            "wind": setpoints.wind_speed,
            "pitch_command": np.clip(np.mean(m.pitch), limits.min_pitch, limits.max_pitch),
            "torque": np.clip(setpoints.torque(), limits.min_torque, limits.max_torque),
            "generator_rate": m.rotor_speed,
        }
        self._wind, self._pitch, self._torque, _ = positions(known, list(model.states), "state")
        self._filter.x = model.settle(known, self._parameters())

    def step(self, m: Measurement) -> Command:
        setpoints, turbine, limits = self._setpoints, self._turbine, self.limits
        # The speed of the drivetrain's centre of mass, which does not ring with the shaft.
        share = turbine.drivetrain.generator_inertia / turbine.inertia
        speed = (1 - share) * m.rotor_speed + share * m.generator_speed / turbine.drivetrain.ratio
        moments = m.root_moment
        measured = [speed, m.tower_fore_aft_acceleration, m.tower_side_side_acceleration, sum(moments) / len(moments)]
        trust = min(max(m.time - self._began - 1, 0) / 3, 1)
        x = self._filter.correct(np.array(measured), self._parameters(), trust)
        setpoints.update(float(x[self._wind]), m.generator_speed, float(x[self._pitch]))
        parameters = self._parameters()
        solution = self._mpc.solve(x, parameters)
        rates = solution.x
        if rates is None:
            rates = np.zeros(2)
            if not m.rotor_speed <= turbine.ratings.speed:
                rates[0] = min(limits.max_pitch_rate, (limits.max_pitch - x[self._pitch]) / self._dt)
        x = self._filter.predict(rates, parameters)
        self.log(wind_estimate=float(x[self._wind]))
        self.log_solve(solution.status, solution.seconds, fallback=solution.x is None)
        return Command(float(x[self._pitch]), float(x[self._torque]))

    def _parameters(self) -> Array:
        setpoints = self._setpoints
        speed = max(setpoints.speed / self._turbine.drivetrain.ratio, 0.1 * self._turbine.ratings.speed)
        return np.array([max(setpoints.wind_speed, 0.0), speed, setpoints.torque()])

    def _model(self) -> NonlinearModel:
        model, turbine, t, peak = NonlinearModel(), self._turbine, self._tuning, self._peak_moment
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
            "tower_mean", model.states["tower_fa"], 1 / 0.15
        )
        return model

    def _problem(self, model: NonlinearModel) -> Collocation:
        turbine, limits, t, peak = self._turbine, self.limits, self._tuning, self._peak_moment
        rated_speed, rated_torque = turbine.ratings.speed, turbine.rated_torque
        mean_wind, mean_speed, target = model.parameters.values()
        speed, pitch, torque = (model.states[name] for name in ("generator_rate", "pitch_command", "torque"))
        above = (1 + casadi.tanh((mean_wind / turbine.rated_wind_speed - 1) / _BLEND)) / 2

        def blend(when_below: float, when_above: float) -> Symbol:
            return when_below ** (1 - above) * when_above**above

        model.outputs |= {
            "speed_error": above * (speed - rated_speed),
            "pitch_error": (1 - above) * (pitch - turbine.fine_pitch),
            "torque_error": torque * (1 + above * (speed / mean_speed - 1)) - target,  # above rated, that of power
        }
        by_pitch, by_power, by_tower = (w**-0.5 for w in (self.pitch_rate_weight, self.power_weight, self.tower_weight))
        tolerances = {
            "speed_error": t.speed * rated_speed * self.speed_weight**-0.5,
            "pitch_error": math.radians(t.pitch_below_rated),
            "torque_error": blend(t.torque_below_rated, t.power) * rated_torque * by_power,
            "pitch_rate": blend(t.pitch_rate_below_rated, t.pitch_rate) * math.radians(by_pitch),
            "torque_rate": t.torque_rate * rated_torque,
            "tower_fa_rate": blend(t.tower_rate_below_rated, t.tower_rate) * by_tower,
            "tower_swing": t.tower_swing * by_tower,
            "tower_ss_rate": t.side_rate * by_tower,
        }
        bounds = {
            "pitch_command": Bound(limits.min_pitch, limits.max_pitch),
            "torque": Bound(limits.min_torque, limits.max_torque),
            "pitch_rate": Bound(-limits.max_pitch_rate, limits.max_pitch_rate),
            "torque_rate": Bound(-limits.max_torque_rate, limits.max_torque_rate),
            "generator_rate": Bound(high=self.overspeed * rated_speed, slack=0.002 * rated_speed),
            "root_moment": Bound(high=self.thrust_limit * peak, slack=t.thrust_slack * peak),
        }
        return Collocation(model, tolerances, bounds, (self._dt, *_STEPS))
