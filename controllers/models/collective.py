"""The turbine with all blades moving alike, linearized from its deck and its Cp and Ct tables."""

import numpy as np

from .arrays import Array
from .linear import LinearModel
from .turbine import OperatingPoint, Turbine

_COORDINATES = ("tower_fa", "generator", "shaft_twist", "flap", "edge")
_TOWER, _GENERATOR, _TWIST = range(3)


def collective_model(turbine: Turbine, point: OperatingPoint) -> LinearModel:
    """M·q̈ + C·q̇ + K·q = F, for the first tower mode, the two-mass drivetrain and two blade modes.

    The blade modes are there because flap motion delays the thrust that damps the tower, and edge motion
    sets the drivetrain's frequency. Thrust and torque settle to the slopes of the Ct and Cp tables.
    With dynamic inflow they start from the slopes of a frozen wake, and get there with the wake's lag.
    """
    rotor, blade, tower, shaft = turbine.rotor, turbine.blade, turbine.tower, turbine.drivetrain
    frequencies, dampings, modes = tower.natural_modes()
    top = tower.fore_aft.at(tower.length) @ modes[:, 0]  # the tower's coordinate is its top's deflection
    hub = 1 + tower.apex[1] * tower.fore_aft.at(tower.length, 1) @ modes[:, 0] / top

    def motion(span: Array, arm: Array) -> Array:
        """Each station's [normal, tangential] velocity per unit rate of each coordinate."""
        rigid = np.zeros((2, len(span), 3))
        rigid[0, :, _TOWER], rigid[1, :, _GENERATOR], rigid[1, :, _TWIST] = hub, arm, arm
        return np.concatenate([rigid, blade.shapes(span, point.pitch)], -1)

    lumps, stations = motion(blade.span, blade.arm), motion(rotor.span, rotor.arm)
    mass = rotor.blades * np.einsum("s,dsi,dsj->ij", blade.mass, lumps, lumps)
    mass[_TOWER, _TOWER] = tower_mass = 1 / top**2  # the mode's own mass has the blades in it already
    mass[1:3, 1:3] += np.diag([shaft.generator_inertia, 0]) + shaft.hub_inertia
    blade_stiffness = rotor.blades * (blade.stiffness + point.rotor_speed**2 * blade.centrifugal)
    stiffness = np.diag([tower_mass * frequencies[0] ** 2, 0, shaft.stiffness, *blade_stiffness])
    tower_damping = 2 * dampings[0] * frequencies[0] * tower_mass
    damping = np.diag([tower_damping, 0, shaft.damping, *(rotor.blades * blade.damping)])

    # The loads of interest are the five generalized forces, and then one blade's root moment.
    lever = np.array([rotor.span, np.zeros_like(rotor.span)])
    loads = np.concatenate([rotor.blades * stations, lever[..., None]], -1)
    steady, frozen, settled, slowed = _station_slopes(turbine, point)
    flow = np.array([np.full_like(rotor.arm, rotor.facing), rotor.arm, np.ones_like(rotor.arm)])
    settled_gain = np.einsum("dsl,cds,cs->lc", loads, settled, flow)  # by wind, speed and pitch
    slopes = rotor.tables.slopes(point.wind_speed, point.rotor_speed, point.pitch)
    settled_gain[:3] = hub * slopes[0], slopes[1], slopes[1]
    instant_gain = np.einsum("dsl,cds,cs->lc", loads, frozen, flow) if rotor.dynamic_inflow else settled_gain
    by_rate = np.einsum("dsl,cds,csi->li", loads, frozen[:2], stations * np.array([-1, 1])[:, None, None])
    by_rate[:, _GENERATOR] = by_rate[:, _TWIST] = instant_gain[:, 1]

    # Below, a signal is a row over the states and inputs.
    states = [*_COORDINATES, *(f"{name}_rate" for name in _COORDINATES), "wake_wind", "wake_speed", "wake_pitch"]
    inputs = ["wind_speed", "pitch", "torque", "tower_force"]
    signals = np.eye(len(states) + len(inputs))
    q, rate, wake, (wind, pitch, torque, push) = np.split(signals, [5, 10, 13])
    speed = rate[_GENERATOR] + rate[_TWIST]
    air = by_rate @ rate + instant_gain[:, [0, 2]] @ [wind, pitch] + (settled_gain - instant_gain) @ wake
    force = air[:5] - stiffness @ q - damping @ rate
    force[_TOWER] += push
    force[_GENERATOR] -= shaft.torque_gain * torque
    free = [i for i in range(5) if i != _TWIST or shaft.flexible]
    acceleration = np.zeros_like(force)
    acceleration[free] = np.linalg.solve(mass[np.ix_(free, free)], force[free])
    # Øye's two lags, taken as one.
    lag = 0.6 * 1.1 / (1 - 1.3 * np.clip(slowed, 0, 0.5)) * rotor.radius / point.wind_speed
    change = np.vstack([rate, acceleration, (np.array([wind, speed, pitch]) - wake) / lag])

    centrifugal = point.rotor_speed**2 * (blade.mass * blade.arm) @ lumps[0, :, 3:]
    cone = point.rotor_speed * np.sin(rotor.cone) * (blade.mass * blade.arm) @ blade.span
    inertia = (blade.mass * blade.span) @ lumps[0] @ acceleration
    steady_loads = np.einsum("dsl,ds->l", loads, steady)
    q0 = steady_loads[:5] / np.where(np.diag(stiffness), np.diag(stiffness), np.inf)
    outputs = {
        "generator_speed": (shaft.ratio * rate[_GENERATOR], shaft.ratio * point.rotor_speed),
        "rotor_speed": (speed, point.rotor_speed),
        "shaft_twist_rate": (rate[_TWIST], 0),
        "tower_fa": (q[_TOWER], q0[_TOWER]),
        "tower_fa_rate": (rate[_TOWER], 0),
        "tower_fa_acceleration": (acceleration[_TOWER], 0),
        "root_moment": (
            air[5] - inertia - centrifugal @ q[3:] - 2 * cone * speed,
            steady_loads[5] - centrifugal @ q0[3:] - cone * point.rotor_speed,
        ),
    }
    rows, y0 = (np.array(part) for part in zip(*outputs.values(), strict=True))
    x0 = np.array([*q0, 0, point.rotor_speed, 0, 0, 0, point.wind_speed, point.rotor_speed, point.pitch])
    u0 = np.array([point.wind_speed, point.pitch, point.torque, 0])
    (a, b), (c, d) = (np.hsplit(matrix, [len(states)]) for matrix in (change, rows))
    unused = {"generator"} if shaft.flexible else {"generator", "shaft_twist", "shaft_twist_rate"}
    model = LinearModel(a, b, c, d, states, inputs, list(outputs), x0, u0, y0)
    return model.select(states=[name for name in states if name not in unused])


def _station_slopes(turbine: Turbine, point: OperatingPoint) -> tuple[Array, Array, Array, float]:
    """The stations' steady forces, their slopes with the wake frozen and settled, and the mean induction.

    Slopes are indexed [by normal flow, tangential flow or pitch; normal or tangential force; station].
    The steps are wide on purpose: turbulence averages over the polars' kinks too.
    """
    rotor = turbine.rotor
    ones = np.ones_like(rotor.arm)
    flow = np.array([point.wind_speed * rotor.facing * ones, point.rotor_speed * rotor.arm, point.pitch * ones])
    steps = np.array([0.04 * flow[0], 0.02 * flow[1], 0.01 * ones])
    nudges = np.eye(3)[:, :, None] * steps
    normal, tangential, pitch = np.array([flow + nudges, flow - nudges]).transpose(2, 0, 1, 3)
    induced = rotor.induced(flow[0], flow[1], flow[2])

    def slopes(wake: tuple[Array, Array] | None) -> Array:
        up, down = np.array(rotor.forces(normal, tangential, pitch, wake)).transpose(1, 2, 0, 3)
        return (up - down) / (2 * steps[:, None])

    steady = np.array(rotor.forces(flow[0], flow[1], flow[2], induced))
    return steady, slopes(induced if rotor.dynamic_inflow else None), slopes(None), induced[0].mean() / flow[0, 0]
