"""The turbine with all blades moving alike, linearized from its deck and its Cp and Ct tables."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from windloop.controllers.models.arrays import Array
from windloop.controllers.models.linear import LinearModel

from .turbine import OperatingPoint, Turbine

COORDINATES = ("tower_fa", "generator", "shaft_twist", "tower_ss", "flap", "edge")
_FA, _GENERATOR, _TWIST, _SS = range(4)
_BLADE, _MOMENT = slice(4, 6), 6


class Structure(NamedTuple):
    """Over ``COORDINATES``. Damping and stiffness are the diagonals."""

    mass: Array
    damping: Array
    stiffness: Array
    lumps: Array
    """The velocity of each of a blade's masses, indexed [normal or tangential, station, coordinate]."""
    stations: Array
    """The same for its aerodynamic stations."""
    turning: Array
    """How far each coordinate turns the rotor."""
    hub: float
    """How far the hub moves, per metre at the tower's top."""
    roll: float
    """How far the nacelle rolls, per metre sideways."""


def collective_structure(turbine: Turbine, point: OperatingPoint) -> Structure:
    rotor, blade, shaft = turbine.rotor, turbine.blade, turbine.drivetrain
    fore_aft, side_side = turbine.tower.first_modes
    hub, roll = 1 + turbine.tower.apex[1] * fore_aft.slope, -side_side.slope
    turning = np.array([0, 1, 1, roll, 0, 0])

    def motion(span: Array, arm: Array) -> Array:
        partial = np.array([np.zeros((len(span), 6)), np.outer(arm, turning)])
        partial[0, :, _FA], partial[..., _BLADE] = hub, blade.shapes(span, point.pitch)
        return partial

    lumps, stations = motion(blade.span, blade.arm), motion(rotor.span, rotor.arm)
    generator = np.array([0, 1, 0, roll / shaft.ratio, 0, 0])
    mass = rotor.blades * np.einsum("s,dsi,dsj->ij", blade.mass, lumps, lumps)
    mass += shaft.hub_inertia * np.outer(turning, turning) + shaft.generator_inertia * np.outer(generator, generator)
    mass[_FA, _FA] = fore_aft.mass  # which has the blades in it already
    mass[_SS, _SS] += side_side.mass
    blade_stiffness = rotor.blades * (blade.stiffness + point.rotor_speed**2 * blade.centrifugal)
    stiffness = np.array([fore_aft.stiffness, 0, shaft.stiffness, side_side.stiffness, *blade_stiffness])
    damping = np.array([fore_aft.damping, 0, shaft.damping, side_side.damping, *(rotor.blades * blade.damping)])
    return Structure(mass, damping, stiffness, lumps, stations, turning, hub, roll)


def collective_model(turbine: Turbine, point: OperatingPoint, *, hub_held: bool = False) -> LinearModel:
    """M·q̈ + C·q̇ + K·q = F, for the tower's first modes, the two-mass drivetrain and two blade modes.

    The blade modes are there because flap motion delays the thrust that damps the tower, and edge motion
    sets the drivetrain's frequency. Thrust and torque settle to the slopes of the Ct and Cp tables.
    With dynamic inflow they start from the slopes of a frozen wake, and get there with the wake's lag.
    ``hub_held`` leaves only a blade, on a steady hub and in a steady wake: how one blade differs from the mean.

    The model is in SI units and radians, for deviations from the operating point.

    Examples:
        >>> turbine = Turbine()
        >>> collective_model(turbine, turbine.operating_point(16)).inputs[:3]
        ('wind_speed', 'pitch', 'torque')
    """
    rotor, blade, shaft = turbine.rotor, turbine.blade, turbine.drivetrain
    mass, damping, stiffness, lumps, stations, turning, hub, roll = collective_structure(turbine, point)

    # The loads of interest are the six generalized forces, and then one blade's root moment.
    lever = np.array([rotor.span, np.zeros_like(rotor.span)])
    loads = np.concatenate([rotor.blades * stations, lever[..., None]], -1)
    steady, frozen, settled, slowed = station_slopes(turbine, point)
    flow = np.array([np.full_like(rotor.arm, rotor.facing), rotor.arm, np.ones_like(rotor.arm)])
    settled_gain = np.einsum("dsl,cds,cs->lc", loads, settled, flow)  # by wind, speed and pitch
    thrust, torque = rotor.tables.slopes(point.wind_speed, point.rotor_speed, point.pitch)
    settled_gain[:4] = hub * thrust, torque, torque, roll * torque
    instant_gain = np.einsum("dsl,cds,cs->lc", loads, frozen, flow) if rotor.dynamic_inflow else settled_gain
    by_rate = np.einsum("dsl,cds,csi->li", loads, frozen[:2], stations * np.array([-1, 1])[:, None, None])
    by_rate[:, 1:4] = np.outer(instant_gain[:, 1], turning[1:4])

    # Below, a signal is a row over the states and inputs.
    states = [*COORDINATES, *(f"{name}_rate" for name in COORDINATES), "wake_wind", "wake_speed", "wake_pitch"]
    inputs = ["wind_speed", "pitch", "torque", "tower_fa_force", "tower_ss_force"]
    q, rate, wake, (wind, pitch, torque, *disturbances) = np.split(np.eye(len(states) + len(inputs)), [6, 12, 15])
    speed = rate[_GENERATOR] + rate[_TWIST]
    air = by_rate @ rate + instant_gain[:, [0, 2]] @ [wind, pitch] + (settled_gain - instant_gain) @ wake
    force = air[:6] - stiffness[:, None] * q - damping[:, None] * rate
    force[[_FA, _SS]] += disturbances
    force[_GENERATOR] -= shaft.torque_gain * torque
    free = [i for i in range(4 * hub_held, 6) if COORDINATES[i] not in turbine.locked]
    acceleration = np.zeros_like(force)
    acceleration[free] = np.linalg.solve(mass[np.ix_(free, free)], force[free])
    # Øye's two lags, taken as one.
    lag = 0.6 * 1.1 / (1 - 1.3 * np.clip(slowed, 0, 0.5)) * rotor.radius / point.wind_speed
    change = np.vstack([rate, acceleration, (np.array([wind, speed, pitch]) - wake) / lag])

    centrifugal = point.rotor_speed**2 * (blade.mass * blade.arm) @ lumps[0, :, _BLADE]
    cone = point.rotor_speed * np.sin(rotor.cone) * (blade.mass * blade.arm) @ blade.span
    inertia = (blade.mass * blade.span) @ lumps[0] @ acceleration
    steady_loads = np.einsum("dsl,ds->l", loads, steady)
    q0 = (
        steady_loads[:6] / np.where(stiffness, stiffness, np.inf) * [name not in turbine.locked for name in COORDINATES]
    )
    outputs = {
        "generator_speed": (shaft.ratio * rate[_GENERATOR], shaft.ratio * point.rotor_speed),
        "rotor_speed": (speed, point.rotor_speed),
        "shaft_twist_rate": (rate[_TWIST], 0),
        "tower_fa": (q[_FA], q0[_FA]),
        "tower_fa_rate": (rate[_FA], 0),
        "tower_fa_acceleration": (acceleration[_FA], 0),
        "tower_ss_rate": (rate[_SS], 0),
        "tower_ss_acceleration": (acceleration[_SS], 0),
        "root_moment": (
            air[_MOMENT] - inertia - centrifugal @ q[_BLADE] - 2 * cone * speed,
            steady_loads[_MOMENT] - centrifugal @ q0[_BLADE] - cone * point.rotor_speed,
        ),
    }
    rows, y0 = (np.array(part) for part in zip(*outputs.values(), strict=True))
    x0 = np.array([*q0, 0, point.rotor_speed, 0, 0, 0, 0, point.wind_speed, point.rotor_speed, point.pitch])
    u0 = np.array([point.wind_speed, point.pitch, point.torque, 0, 0])
    (a, b), (c, d) = (np.hsplit(matrix, [len(states)]) for matrix in (change, rows))
    model = LinearModel(a, b, c, d, states, inputs, list(outputs), x0, u0, y0)
    if hub_held:
        return model.select(
            states=["flap", "edge", "flap_rate", "edge_rate"], inputs=inputs[:2], outputs=["root_moment"]
        )
    return model.drop(states=["generator", *turbine.locked, *(f"{name}_rate" for name in turbine.locked)])


def peak_moment(turbine: Turbine) -> float:
    """A blade's steady root moment at rated wind, by which loads are scaled."""
    at_rated = collective_model(turbine, turbine.operating_point(turbine.rated_wind_speed))
    return float(at_rated.select(outputs=["root_moment"]).y0[0])


@lru_cache(1)  # a design may linearize one point twice
def station_slopes(turbine: Turbine, point: OperatingPoint) -> tuple[Array, Array, Array, float]:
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
