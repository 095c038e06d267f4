"""The turbine with all blades alike as one nonlinear model, from cut-in to cut-out."""

import casadi
import numpy as np

from windloop.controllers.turbine.actuator import pitch_actuator
from windloop.controllers.turbine.collective import COORDINATES, collective_structure, peak_moment, station_slopes
from windloop.controllers.turbine.rotor_fit import RotorFit
from windloop.controllers.turbine.turbine import Turbine

from .nonlinear import NonlinearModel, Symbol, column

_KEPT = ("tower_fa", "generator", "tower_ss", "flap")
_INDUCTION, _LARGEST_CT = 0.35, 2.0  # the mean axial induction per unit of Ct, and where that levels off
_WAKE_GAIN = 1.2  # 1 / (1 − ∂w/∂v): the change of steady wind that acts like a unit change of induced velocity w
_WAKE_LAG = 0.85  # radii of wind run: Øye's two lags, taken as one


def add_turbine(
    model: NonlinearModel, turbine: Turbine, wind: Symbol, pitch_command: Symbol, torque: Symbol, forces: list[Symbol]
) -> None:
    """Add the actuator, a rigid drivetrain, the tower's first mode each way, the flap mode and the wake.

    ``forces`` act on the tower's top, fore-aft and sideways. Speed is the state "generator_rate", on the
    low-speed shaft. The outputs are the two tower accelerations and "root_moment".
    """
    rotor, blade, fit = turbine.rotor, turbine.blade, RotorFit(turbine.rotor.tables)
    rated = turbine.operating_point(turbine.rated_wind_speed)
    structure, kept = collective_structure(turbine, rated), [COORDINATES.index(name) for name in _KEPT]
    rate = column(model.state(f"{name}_rate") for name in _KEPT)
    q = column(0.0 if name == "generator" else model.integrator(name, rate[i]) for i, name in enumerate(_KEPT))
    speed, pitch = rate[1], _add_actuator(model, turbine, pitch_command)

    # Thrust is spread along the blade as a gust's would be. Pitch and flapping act further out, and get the rest.
    lift = rotor.blades * station_slopes(turbine, rated)[1][0, 0]  # per m/s of normal flow
    levers = np.array([structure.stations[0, :, kept[3]], rotor.span / rotor.blades])  # for flap and root moment
    shares = levers @ lift / lift.sum()
    rest = (levers - shares[:, None]) * lift / rated.rotor_speed
    flow = casadi.DM(levers[0]) * rate[3] + casadi.DM(rotor.arm) * speed * (pitch - rated.pitch)
    felt = wind - structure.hub * rate[0] - shares[0] * rate[3]
    if rotor.dynamic_inflow:
        moving = casadi.sqrt(wind**2 + 1)  # a calm must not stop the wake
        settled = _INDUCTION * _LARGEST_CT * moving * casadi.tanh(fit.ct(moving, speed, pitch) / _LARGEST_CT)
        felt += _WAKE_GAIN * (settled - model.lag("wake", settled, _WAKE_LAG * rotor.radius / moving))
    thrust, drive = fit.thrust(felt, speed, pitch), fit.torque(felt, speed, pitch)
    flap, moment = casadi.vertsplit(casadi.DM(shares) * thrust - speed * casadi.DM(rest) @ flow)

    if lag := turbine.ratings.generator_lag:
        torque = model.lag("generator_torque", torque, lag)
    braking = turbine.drivetrain.torque_gain * torque
    force = column([structure.hub * thrust + forces[0], drive - braking, structure.roll * drive + forces[1], flap])
    force -= casadi.DM(structure.stiffness[kept, kept]) * q + casadi.DM(structure.damping[kept, kept]) * rate
    free = np.eye(len(COORDINATES))[:, [i for i in kept if COORDINATES[i] not in turbine.locked]]
    acceleration = casadi.DM(free[kept] @ np.linalg.solve(free.T @ structure.mass @ free, free[kept].T)) @ force
    model.rates |= {f"{name}_rate": acceleration[i] for i, name in enumerate(_KEPT)}

    # Coning and twist add a moment that goes with speed squared. Its size makes the total right at rated wind.
    steady = peak_moment(turbine) - shares[1] * fit.thrust(rated.wind_speed, rated.rotor_speed, rated.pitch)
    inertia = casadi.dot(casadi.DM((blade.mass * blade.span) @ structure.lumps[0][:, kept]), acceleration)
    model.outputs |= {
        "tower_fa_acceleration": acceleration[0],
        "tower_ss_acceleration": acceleration[2],
        "root_moment": moment - inertia + float(steady) * (speed / rated.rotor_speed) ** 2,
    }


def _add_actuator(model: NonlinearModel, turbine: Turbine, command: Symbol) -> Symbol:
    a, b, c, d = pitch_actuator(turbine.deck, turbine.rotor.lift_lag(turbine.ratings.speed))
    if not len(a):
        return command
    names = [f"pitch_actuator_{i + 1}" for i in range(len(a))]
    state = column(map(model.state, names))
    model.rates |= dict(zip(names, casadi.vertsplit(casadi.DM(a) @ state + casadi.DM(b) * command), strict=True))
    return casadi.DM(c) @ state + d.item() * command
