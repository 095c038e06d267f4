"""A stop as an MPC of its own, on the nonlinear plant: no schedule of linear models reaches from power to idling."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from windloop.bridge import Command, Measurement

from .design import Bound, Conditions, Feature, Part, Problem, RotorSignals, Setup, Terms
from .estimation import Estimator
from .estimation.estimator import Handover
from .estimation.extended import ExtendedKalman
from .features import LoadLimits, MomentSensor, Stopping, TowerSensors, Wind
from .features.nonlinear_plant import NonlinearPlant
from .features.tower import ACCELERATIONS
from .loop import Loop, Update
from .models import blocks
from .mpc.nonlinear_solver import RealTimeIterations
from .supervision.setpoints import Setpoints
from .supervision.supervisor import Supervisor
from .turbine.modal_tower import base_moment_per_metre

P = TypeVar("P", bound=Part)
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
    def __init__(self, setup: Setup, settings: Mapping[str, Any]) -> None:
        """``settings`` are the controller's. It takes those of the stop, the limits and the sensors."""

        def made(kind: type[P], names: Iterable[str] | None = None) -> P:
            own = kind().settings
            return kind(**{name: settings[name] for name in names or own if name in own and name in settings})

        plant, *sensors = (made(kind, _SENSOR_SETTINGS) for kind in (NonlinearPlant, TowerSensors, MomentSensor))
        features = [_Braking(stop=made(Stopping), given=made(LoadLimits)), Wind(ripple_6p=0), *sensors]
        self._estimator, self._setpoints = ExtendedKalman(), Setpoints()
        self._least_rate = _LEAST_RATE * setup.limits.max_pitch_rate
        self._setpoints.start(setup.turbine, setup.dt)
        plant.start(setup)
        problem = Problem(setup, plant, features, [self._setpoints])  # type: ignore[arg-type]
        with threadpool_limits(1):
            self.loop = Loop(problem, self._estimator, RealTimeIterations(intervals=_INTERVALS))
        self.loop.state.parts["setpoints"] = self._setpoints.state

    def reset(self, m: Measurement, supervisor: Supervisor, estimate: Estimator | None) -> None:
        """``estimate`` is that of the MPC that was in control, if one was."""
        pitch, known = supervisor.mean_pitch, dict[str, float]()
        self._setpoints.reset(m.generator_speed, pitch)
        if estimate:
            names = [name for name in _TOWER if name in estimate.states]
            known = dict(zip(names, estimate.values(*names), strict=True))
            self._setpoints.state.wind_speed = estimate.values(RotorSignals().wind)[0]
        self.loop.reset([m], [Handover(self._setpoints, pitch, supervisor.state.torque, m.rotor_speed)])
        self._estimator.assume(known | {"least_pitch": pitch, "least_pitch_rate": self._least_rate})
        self._estimator.warm_up()

    def update(self, ms: Sequence[Measurement], supervisor: Supervisor, trust: float) -> Update:
        torque = supervisor.braking_torque()
        self._estimator.assume({"torque": torque, "pitch_command": supervisor.mean_pitch})
        (command,), winds, solution = self.loop.update(ms, [supervisor], trust)
        return Update([Command(command.pitch, torque)], winds, solution)
