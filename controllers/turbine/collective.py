"""The turbine with all blades moving alike, linearized from its deck and its Cp and Ct tables."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel

from .turbine import OperatingPoint, Turbine

COORDINATES = ("tower_fa", "generator", "shaft_twist", "tower_ss", "flap", "edge")
AFLOAT = ("surge", "platform_pitch", "sway", "platform_roll")
PLATFORM_LOADS = ("platform_force_x", "platform_moment_y", "platform_force_y", "platform_moment_x")
_FA, _GENERATOR, _TWIST, _SS, _FLAP, _EDGE, _SURGE, _PITCH, _SWAY, _ROLL = range(10)
_BLADE, _MOMENT = slice(4, 6), -1


class Structure(NamedTuple):
    """Over ``COORDINATES`` and, for a turbine afloat, then ``AFLOAT``."""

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


def collective_structure(turbine: Turbine, point: OperatingPoint, *, afloat: bool = False) -> Structure:
    rotor, blade, shaft, tower = turbine.rotor, turbine.blade, turbine.drivetrain, turbine.tower
    fore_aft, side_side = tower.first_modes
    hub, roll = 1 + tower.apex[1] * fore_aft.slope, -side_side.slope
    size = len(COORDINATES + AFLOAT if afloat else COORDINATES)
    turning = np.array([0, 1, 1, roll, 0, 0, 0, 0, 0, 1][:size])
    downwind = np.array([hub, 0, 0, 0, 0, 0, 1, tower.hub_height, 0, 0][:size])
    generator = np.array([0, 1, 0, roll / shaft.ratio, 0, 0, 0, 0, 0, 1 / shaft.ratio][:size])

    def motion(span: Array, arm: Array) -> Array:
        partial = np.array([np.tile(downwind, (len(span), 1)), np.outer(arm, turning)])
        partial[..., _BLADE] = blade.shapes(span, point.pitch)
        return partial

    lumps, stations = motion(blade.span, blade.arm), motion(rotor.span, rotor.arm)
    mass = rotor.blades * np.einsum("s,dsi,dsj->ij", blade.mass, lumps, lumps)
    mass += shaft.hub_inertia * np.outer(turning, turning) + shaft.generator_inertia * np.outer(generator, generator)
    damping, stiffness = np.zeros((2, size, size))
    damping[_TWIST, _TWIST], stiffness[_TWIST, _TWIST] = shaft.damping, shaft.stiffness
    damping[_BLADE, _BLADE] = rotor.blades * np.diag(blade.damping)
    stiffness[_BLADE, _BLADE] = rotor.blades * np.diag(blade.stiffness + point.rotor_speed**2 * blade.centrifugal)
    planes = _floating_planes(turbine, point) if afloat else [mode[1:4] for mode in tower.first_modes]
    for sideways, moved in enumerate(([_FA, _SURGE, _PITCH], [_SS, _SWAY, _ROLL])):
        plane = np.ix_(*[moved[: 3 if afloat else 1]] * 2)
        own, damping[plane], stiffness[plane] = planes[sideways]
        mass[plane] = own + sideways * mass[plane]  # fore-aft, its own has the blades in it already
    return Structure(mass, damping, stiffness, lumps, stations, turning, hub, roll)


def _floating_planes(turbine: Turbine, point: OperatingPoint) -> list[tuple[Array, ...]]:
    """Fore-aft and sideways: the mass, damping and stiffness of the tower's first mode and the platform's two."""
    tower, platform, planes = turbine.tower, turbine.platform, []
    restoring = platform.restoring(turbine.platform_equilibrium(point)).stiffness
    for sideways in False, True:
        modes = platform.modes(restoring, sideways=sideways)
        mix = tower.natural_modes(sideways=sideways)[2][:, :1]
        basis = block_diag(mix / (modes.at(tower.length)[:2] @ mix), 1, -1 if sideways else 1)  # roll leans to -y
        mass, stiffness = tower.loaded(modes, sideways=sideways)
        planes.append(tuple(basis.T @ matrix @ basis for matrix in (mass, modes.damping, stiffness)))
    return planes


def collective_model(
    turbine: Turbine, point: OperatingPoint, *, hub_held: bool = False, afloat: bool = False
) -> LinearModel:
    """M·q̈ + C·q̇ + K·q = F, for the tower's first modes, the two-mass drivetrain and two blade modes.

    The blade modes are there because flap motion delays the thrust that damps the tower, and edge motion
    sets the drivetrain's frequency. Thrust and torque settle to the slopes of the Ct and Cp tables.
    With dynamic inflow they start from the slopes of a frozen wake, and get there with the wake's lag.
    ``hub_held`` leaves only a blade, on a steady hub and in a steady wake: how one blade differs from the mean.
    ``afloat`` frees a floater's surge, sway and tilts, and adds the loads on its hull as inputs.

    The model is in SI units and radians, for deviations from the operating point.

    Examples:
        >>> turbine = Turbine()
        >>> collective_model(turbine, turbine.operating_point(16)).inputs[:3]
        ('wind_speed', 'pitch', 'torque')
    """
    rotor, blade, shaft = turbine.rotor, turbine.blade, turbine.drivetrain
    mass, damping, stiffness, lumps, stations, turning, *_ = collective_structure(turbine, point, afloat=afloat)
    coordinates, hull_loads = (COORDINATES + AFLOAT, PLATFORM_LOADS) if afloat else (COORDINATES, ())
    size, turns = len(coordinates), np.flatnonzero(turning)
    rigid = [i for i in range(size) if i not in (_FLAP, _EDGE)]

    # The loads of interest are the generalized forces, and then one blade's root moment.
    lever = np.array([rotor.span, np.zeros_like(rotor.span)])
    loads = np.concatenate([rotor.blades * stations, lever[..., None]], -1)
    steady, frozen, settled, slowed = station_slopes(turbine, point)
    flow = np.array([np.full_like(rotor.arm, rotor.facing), rotor.arm, np.ones_like(rotor.arm)])
    settled_gain = np.einsum("dsl,cds,cs->lc", loads, settled, flow)  # by wind, speed and pitch
    thrust, torque = rotor.tables.slopes(point.wind_speed, point.rotor_speed, point.pitch)
    settled_gain[rigid] = (np.outer(stations[0, 0], thrust) + np.outer(turning, torque))[rigid]
    instant_gain = np.einsum("dsl,cds,cs->lc", loads, frozen, flow) if rotor.dynamic_inflow else settled_gain
    by_rate = np.einsum("dsl,cds,csi->li", loads, frozen[:2], stations * np.array([-1, 1])[:, None, None])
    by_rate[:, turns] = np.outer(instant_gain[:, 1], turning[turns])
    drifting = np.zeros(size)  # the hub's slow motion, which the wake has time to follow
    if afloat:
        drifting[[_SURGE, _PITCH]] = stations[0, 0, [_SURGE, _PITCH]]
        by_rate[:, [_SURGE, _PITCH]] = 0
        by_rate[_PITCH, _PITCH] = -rotor.blades / 2 * frozen[0, 0] @ rotor.arm**2  # the disc nods too

    # Below, a signal is a row over the states and inputs.
    states = [*coordinates, *(f"{name}_rate" for name in coordinates), "wake_wind", "wake_speed", "wake_pitch"]
    inputs = ["wind_speed", "pitch", "torque", "tower_fa_force", "tower_ss_force", *hull_loads]
    signals = np.eye(len(states) + len(inputs))
    q, rate, wake, (wind, pitch, torque), disturbances = np.split(signals, np.cumsum([size, size, 3, 3]))
    speed, wind = rate[_GENERATOR] + rate[_TWIST], wind - drifting @ rate
    air = by_rate @ rate + instant_gain[:, [0, 2]] @ [wind, pitch] + (settled_gain - instant_gain) @ wake
    height = turbine.tower.top
    top = np.array([[1, 0, 0, 0, 0, 0, 1, height, 0, 0], [0, 0, 0, 1, 0, 0, 0, 0, 1, -height]])[:, :size]
    force = air[:size] - stiffness @ q - damping @ rate + top.T @ disturbances[:2]
    force[_SURGE:] += disturbances[2:]
    force[_GENERATOR] -= shaft.torque_gain * torque
    locked = [name for name in coordinates if name in turbine.locked]
    free = [i for i in range(_FLAP if hub_held else 0, size) if coordinates[i] not in locked]
    acceleration = np.zeros_like(force)
    acceleration[free] = np.linalg.solve(mass[np.ix_(free, free)], force[free])
    # Øye's two lags, taken as one.
    lag = 0.6 * 1.1 / (1 - 1.3 * np.clip(slowed, 0, 0.5)) * rotor.radius / point.wind_speed
    change = np.vstack([rate, acceleration, (np.array([wind, speed, pitch]) - wake) / lag])

    centrifugal = point.rotor_speed**2 * (blade.mass * blade.arm) @ lumps[0, :, _BLADE]
    cone = point.rotor_speed * np.sin(rotor.cone) * (blade.mass * blade.arm) @ blade.span
    inertia = (blade.mass * blade.span) @ lumps[0] @ acceleration
    steady_loads = np.einsum("dsl,ds->l", loads, steady)
    q0, springs = np.zeros(size), np.diag(stiffness)
    if afloat:
        q0[_SURGE:] = turbine.platform_equilibrium(point)[[0, 4, 1, 3]]
    bent = (steady_loads[:size] - stiffness @ q0) / np.where(springs, springs, np.inf)
    q0[:_SURGE] = (bent * [name not in locked for name in coordinates])[:_SURGE]
    outputs = {
        "generator_speed": (shaft.ratio * rate[_GENERATOR], shaft.ratio * point.rotor_speed),
        "rotor_speed": (speed, point.rotor_speed),
        "shaft_twist_rate": (rate[_TWIST], 0),
        "tower_fa": (q[_FA], q0[_FA]),
        "tower_fa_rate": (rate[_FA], 0),
        "tower_fa_acceleration": (top[0] @ acceleration, 0),
        "tower_ss_rate": (rate[_SS], 0),
        "tower_ss_acceleration": (top[1] @ acceleration, 0),
        "root_moment": (
            air[_MOMENT] - inertia - centrifugal @ q[_BLADE] - 2 * cone * speed,
            steady_loads[_MOMENT] - centrifugal @ q0[_BLADE] - cone * point.rotor_speed,
        ),
    }
    if afloat:
        outputs |= {coordinates[i]: (q[i], q0[i]) for i in (_PITCH, _ROLL)}
        outputs |= {f"{coordinates[i]}_rate": (rate[i], 0) for i in (_SURGE, _PITCH, _ROLL)}
        outputs |= {f"{coordinates[i]}_acceleration": (acceleration[i], 0) for i in (_SURGE, _SWAY)}
    rows, y0 = (np.array(part) for part in zip(*outputs.values(), strict=True))
    x0 = np.array([*q0, 0, point.rotor_speed, *[0] * (size - 2), point.wind_speed, point.rotor_speed, point.pitch])
    u0 = np.pad([point.wind_speed, point.pitch, point.torque], (0, len(disturbances)))
    (a, b), (c, d) = (np.hsplit(matrix, [len(states)]) for matrix in (change, rows))
    model = LinearModel(a, b, c, d, states, inputs, list(outputs), x0, u0, y0)
    if hub_held:
        return model.select(
            states=["flap", "edge", "flap_rate", "edge_rate"], inputs=inputs[:2], outputs=["root_moment"]
        )
    return model.drop(states=["generator", *locked, *(f"{name}_rate" for name in locked)])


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
