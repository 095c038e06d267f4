"""Where a deck's rotor and lidar meet the wind, and whether a full field reaches there."""

import math
import warnings
from pathlib import Path

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck

from .files import read_bts

SINGLE_POINT, _CONTINUOUS, _PULSED = 1, 2, 3
_PULSE_TAIL = 40.0  # m beyond a gate's end, where InflowWind's weight has fallen to 1 %


def about_z(angle: float) -> Array:
    """Turns a column vector anticlockwise, seen from above."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def ground_to_wind(deck: Deck) -> Array:
    """The rotation into a wind file's axes. PropagationDir is positive clockwise, against NacYaw."""
    direction, upflow = (math.radians(deck.inflow.number(key, 0)) for key in ("PropagationDir", "VFlowAng"))
    cos, sin = math.cos(upflow), math.sin(upflow)
    return np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]) @ about_z(direction)


def in_wind_axes(points: Array, rotation: Array, height: float) -> Array:
    """InflowWind turns a wind about the point on the tower's axis at its reference height."""
    pivot = np.array([0, 0, height])
    return (points - pivot) @ rotation.T + pivot


def resting_yaw(deck: Deck) -> float:
    """In rad. A nacelle that is free to yaw goes where its spring holds it."""
    sprung = deck.elastodyn.flag("YawDOF") and deck.servodyn.number("YawSpr") > 0
    return math.radians(deck.servodyn.number("YawNeut") if sprung else deck.elastodyn.number("NacYaw"))


def _nacelle_to_ground(deck: Deck, yaw: float | None = None) -> Array:
    return about_z((resting_yaw(deck) if yaw is None else yaw) + math.radians(deck.elastodyn.number("PtfmYaw")))


def faces_the_wind(deck: Deck) -> bool:
    """Within a degree, both as the run starts and once the yaw has settled."""
    axes = _nacelle_to_ground(deck), _nacelle_to_ground(deck, math.radians(deck.elastodyn.number("NacYaw")))
    return all((ground_to_wind(deck) @ turn)[0, 0] > math.cos(math.radians(1)) for turn in axes)


def tip_path(turbine: Turbine) -> Array:
    """Points round the circle of each rotor's unbent tips, in ground axes."""
    return np.vstack([_tips(rotor) for rotor in turbine.deck.rotors])


def _tips(rotor: Deck) -> Array:
    elastodyn = rotor.elastodyn
    cone, tilt = (math.radians(elastodyn.number(key)) for key in ("PreCone(1)", "ShftTilt"))
    shaft, up = np.array([[math.cos(tilt), 0, math.sin(tilt)], [-math.sin(tilt), 0, math.cos(tilt)]])
    azimuth = np.radians(np.arange(0, 360, 5))[:, None]
    span = math.cos(cone) * (np.cos(azimuth) * up + np.sin(azimuth) * [0, -1, 0]) + math.sin(cone) * shaft
    apex = np.array([elastodyn.number("OverHang") * math.cos(tilt), 0, rotor.hub_height])
    return (apex + elastodyn.number("TipRad") * span) @ _nacelle_to_ground(rotor).T + [*rotor.axis, 0]


def several_hubs(deck: Deck) -> tuple[tuple[float, float], ...]:
    """Each rotor's place across the wind and its height, or nothing for a deck with one rotor."""
    if len(rotors := deck.rotors) == 1:
        return ()
    hubs = np.array([(*rotor.axis, rotor.hub_height) for rotor in rotors])
    return tuple((y, z) for _, y, z in in_wind_axes(hubs, ground_to_wind(deck), deck.hub_height).round(2).tolist())


def lidar_type(deck: Deck) -> int:
    return deck.inflow.integer("SensorType") if "SensorType" in deck.inflow else 0  # there was none before v3.5


def lidar_points(turbine: Turbine) -> Array:
    """In ground axes: each single-point beam's focus, or the ends of another lidar's beam. No rows without a lidar.

    The beams never yaw. With ConsiderHubMotion, the place that they start from goes round with the hub.
    """
    inflow, tower = turbine.deck.inflow, turbine.tower
    if not (kind := lidar_type(turbine.deck)):
        return np.empty((0, 3))
    beams = inflow.integer("NumBeam") if kind == SINGLE_POINT else 1
    offsets = [inflow.numbers(f"FocalDistance{axis}")[:beams] for axis in "XYZ"]
    if not 1 <= beams <= 5 or any(len(along) < beams for along in offsets):
        raise WindloopError(
            f"{inflow.where('NumBeam')}: give 1 to 5 beams, and a focal distance in X, Y and Z for each."
        )
    turn = _nacelle_to_ground(turbine.deck) if inflow.integer("ConsiderHubMotion") else np.eye(3)
    origin = turn @ [tower.apex[0], 0, tower.hub_height] + inflow.numbers("RotorApexOffsetPos")[:3]
    focus = np.transpose(offsets)
    if kind == _CONTINUOUS:  # its weighting reaches at most as far again as the focus
        far = 2 * np.linalg.norm(focus - origin)
        return origin + np.vstack([focus, far * (focus - origin) / max(np.linalg.norm(focus - origin), 1e-9)])
    if kind == _PULSED:
        spacing = inflow.number("PulseSpacing")
        spread, gates = abs(spacing) / 2 + _PULSE_TAIL, spacing * (inflow.integer("NumPulseGate") - 1)
        along = np.array([-spread, spread, gates - spread, gates + spread])
        return origin + focus + np.outer(along, [1, 0, 0])
    return origin + focus


def lidar_reach(turbine: Turbine) -> float:
    """How far up or down the wind from the tower the deck's lidar looks."""
    points = in_wind_axes(lidar_points(turbine), ground_to_wind(turbine.deck), turbine.tower.hub_height)
    return float(abs(points[:, 0]).max(initial=0))


def check_tower_wind(path: Path, deck: Deck) -> None:
    """Refuse a ``.bts`` file that has no wind where AeroDyn's tower asks for it."""
    if path.suffix.lower() != ".bts" or deck.fst.integer("CompAero") != 2:
        return
    aerodyn, field = deck.aerodyn, read_bts(path, header_only=True)
    used = [key for key in ("TwrPotent", "TwrShadow", "TwrAero") if aerodyn.integer(key)]
    if not used or len(field["zTwr"]) or not aerodyn.integer("NumTwrNds"):
        return
    (heights,) = aerodyn.columns("NumTwrNds", "TwrElev")
    if (below := heights[(heights > 0) & (heights < field["z"][0] - 0.01)]).size:
        raise WindloopError(
            f"{path}: the grid ends {field['z'][0]:.1f} m above the ground and has no tower points, and with "
            f"{' and '.join(used)} {aerodyn.path} needs the wind on the tower at {below.min():g} m. "
            "Make the field again with TurbSim's WrADTWR = True."
        )


def check_field(path: Path, turbine: Turbine, duration: float, *, warn: bool = False) -> None:
    """Refuse a ``.bts`` file that InflowWind would run out of. ``warn`` also names what it takes in silence."""
    field, deck = read_bts(path, header_only=True), turbine.deck
    y, z, speed, end = field["y"], field["z"], field["uRef"], len(field["t"]) * field["dt"]
    tips, beams = (
        in_wind_axes(points, ground_to_wind(deck), field["zRef"])
        for points in (tip_path(turbine), lidar_points(turbine))
    )
    side, low, high = abs(tips[:, 1]).max(), tips[:, 2].min(), tips[:, 2].max()
    sizes = (
        f"{path}: the grid does not cover the rotor. It is {2 * y[-1]:.1f} m wide and from {z[0]:.1f} to {z[-1]:.1f} m "
        f"high, and the tips need {2 * side:.1f} m and {low:.1f} to {high:.1f} m."
    )
    # Under the grid, only the tower's line has wind. Within a cell of the grid that serves a tip too.
    if side > y[-1] or high > z[-1] or low < (2 * z[0] - z[1] if len(field["zTwr"]) else z[0]):
        raise WindloopError(f"{sizes} Make it again with this turbine's HubHt, and a larger GridWidth and GridHeight.")
    if field["ID"] == 8:
        if warn and duration > 1.25 * end:
            warnings.warn(f"{path}: the wind repeats every {end:g} s, and the run takes {duration:g} s.", stacklevel=2)
        return

    def lasts(points: Array) -> float:
        """The field starts half its width downwind of the tower, and passes at the mean speed."""
        return float(end - (y[-1] - points[:, 0].min()) / speed)

    fix = 'Shorten the run, or make the wind with a longer UsableTime, or with "ALL" so that it repeats.'
    if lasts(tips) <= duration:
        raise WindloopError(f"{path}: the wind lasts {max(lasts(tips), 0):.1f} s of the run's {duration:g}. {fix}")
    if len(beams) and lasts(beams) <= duration:
        raise WindloopError(
            f"{deck.inflow.where('FocalDistanceX')}: with this FocalDistanceX the lidar looks {-beams[:, 0].min():.0f} "
            f"m upwind, and sees the end of {path} after {max(lasts(beams), 0):.1f} s of {duration:g}. {fix}"
        )
    if len(beams) and beams[:, 0].max() > y[-1]:
        raise WindloopError(
            f"{deck.inflow.where('FocalDistanceX')}: with this FocalDistanceX the lidar looks {beams[:, 0].max():.0f} "
            f"m downwind, and {path} starts at {y[-1]:.0f} m. Aim it upwind: its axes are the ground's."
        )
