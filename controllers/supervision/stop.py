"""A stop as an MPC of its own, on the nonlinear plant: no schedule of linear models reaches from power to idling."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from windloop.bridge import Command, Measurement
from windloop.controllers.design import Bound, Conditions, Feature, Problem, Setup, Terms
from windloop.controllers.estimation import Estimator
from windloop.controllers.estimation.extended import ExtendedKalman
from windloop.controllers.features import LoadLimits, MomentSensor, TowerSensors, Wind
from windloop.controllers.features.nonlinear_plant import NonlinearPlant
from windloop.controllers.features.stopping import Stopping
from windloop.controllers.features.tower import ACCELERATIONS
from windloop.controllers.models import blocks
from windloop.controllers.mpc.nonlinear_solver import RealTimeIterations
from windloop.controllers.turbine.tower import base_moment_per_metre

from .course import Update
from .setpoints import Setpoints
from .supervisor import Supervisor

P = TypeVar("P", bound=Feature)
_INTERVALS = (0.15, 0.2, 0.3, 0.3, 0.3, 0.4, 0.4, 0.4, 0.5, 0.5, 0.5, 0.6, 0.6)  # s; two periods of a typical tower
_TOWER = ("tower_fa", "tower_fa_rate", "tower_ss", "tower_ss_rate", *(f"{name}_bias" for name in ACCELERATIONS))
_SENSOR_SETTINGS = ("speed_noise", "acceleration_noise", "acceleration_drift", "moment_noise")
_LEAST_RATE = 1 / 16  # of the pitch rate's limit


class _Braking(Feature):
    """Pitch is the only move. The torque is the supervisor's, or none without a grid.

    In a light wind the first degrees of pitch speed the rotor up, and a short horizon would never pass them. So pitch
    must stay above a slow ramp, ``least_pitch``.
    """

    stop: Stopping
    given: LoadLimits

    def design(self, at: Conditions) -> Terms:
        stop, limits, scales, turbine = self.stop, at.limits, at.scales, at.turbine
        rated, per_metre = turbine.ratings.speed, base_moment_per_metre(turbine)
        peak = scales.deflection * per_metre
        # A rigid tower does not bend, so there the blades' moment stands for thrust.
        rigid = "tower_fa" in turbine.locked
        moment = {"root_moment": peak / scales.moment} if rigid else {"tower_fa": per_metre}
        upwind = min(stop.stop_upwind_moment * peak, self.given.tower)
        return Terms(
            blocks=[
                blocks.integrator("pitch_command", "pitch_rate"),
                blocks.constant("torque"),
                blocks.constant("least_pitch_rate"),
                blocks.integrator("least_pitch", "least_pitch_rate"),
                blocks.weighted_sum("stop_progress", {"pitch_command": 1, "least_pitch": -1}),
                blocks.weighted_sum("tower_moment", moment),
            ],
            moves=["pitch_rate"],
            costs={
                "rotor_speed": stop.stop_speed_tolerance * rated,
                "pitch_rate": stop.stop_pitch_rate_tolerance * scales.pitch_rate,
                "tower_fa_rate": stop.stop_tower_tolerance * scales.tower_velocity,
            },
            bounds={
                "pitch_command": Bound(limits.min_pitch, limits.max_pitch, limits.max_pitch_rate),
                "stop_progress": Bound(low=0, slack=math.radians(0.01)),
                "tower_moment": Bound(-upwind, min(1.5 * peak, self.given.tower), slack=0.02 * peak),
                "rotor_speed": Bound(high=min(stop.stop_overspeed * rated, self.given.speed), slack=0.002 * rated),
            },
        )


class PlannedStop:
    def __init__(self, setup: Setup, stop: Stopping, limits: LoadLimits, settings: Mapping[str, Any]) -> None:
        """``settings`` are the controller's, of which it takes those of the sensors."""

        def sensing(kind: type[P]) -> P:
            return kind(
                **{name: settings[name] for name in _SENSOR_SETTINGS if name in settings and hasattr(kind, name)}
            )

        self._plant, self._estimator = sensing(NonlinearPlant), ExtendedKalman()
        self._least_rate = _LEAST_RATE * setup.limits.max_pitch_rate
        self._solver, self._setpoints = RealTimeIterations(intervals=_INTERVALS), Setpoints()
        features = [_Braking(stop=stop, given=limits), Wind(ripple_6p=0), sensing(TowerSensors), sensing(MomentSensor)]
        problem = Problem(setup, self._plant, features)
        self._setpoints.start(setup.turbine, setup.dt)
        self._plant.start(setup)
        with threadpool_limits(1):
            self._estimator.start(problem)
            self._solver.start(problem, self._estimator)

    def reset(self, m: Measurement, supervisor: Supervisor, estimate: Estimator | None) -> None:
        """``estimate`` is that of the MPC that was in control, if one was."""
        pitch, known = sum(supervisor.pitch) / len(supervisor.pitch), dict[str, float]()
        self._setpoints.reset(m.generator_speed, pitch)
        if estimate:
            names = [name for name in _TOWER if name in estimate.states]
            known = dict(zip(names, estimate.values(*names), strict=True))
            self._setpoints.wind_speed = estimate.values("wind")[0]
        self._estimator.reset(self._setpoints, pitch, supervisor.torque, m.rotor_speed)
        self._estimator.assume(known | {"least_pitch": pitch, "least_pitch_rate": self._least_rate})
        self._estimator.warm_up()
        self._solver.reset(m)

    def update(self, ms: Sequence[Measurement], supervisor: Supervisor, trust: float) -> Update:
        m, estimator, torque = ms[0], self._estimator, supervisor.braking_torque()
        estimator.assume({"torque": torque, "pitch_command": sum(supervisor.pitch) / len(supervisor.pitch)})
        wind = estimator.correct(self._plant.read(m, estimator), trust)
        moves, solution = self._solver.solve(m, {})
        estimator.predict(estimator.only("pitch_rate", supervisor.safe_pitch_rate()) if moves is None else moves, {})
        return Update([Command(estimator.values("pitch_command")[0], torque)], [wind], solution, self._solver)
