"""The swap array, declared once: every field below is a row of the table.

Records count from 1, as in Bladed's and OpenFAST's documentation. OpenFAST's ``BladedInterface.f90``
and ``BladedInterface_EX.f90`` are the specification.
"""

import math
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from enum import IntEnum
from typing import Any, NamedTuple, cast

from .errors import WindloopError
from .frames import Frames

Vector = tuple[float, ...]


class Status(IntEnum):
    """Record 1."""

    FIRST = 0
    STEP = 1
    LAST = -1
    CHECKPOINT = -8
    RESTART = -9


class Record(NamedTuple):
    """One row of the table. ``direction`` is "in" for what the controller receives."""

    numbers: tuple[int, ...]
    name: str
    unit: str
    direction: str
    meaning: str


RECORDS: dict[str, Record] = {}
"""What the simulator sends, by name. ``Measurement``'s fields enter themselves."""
_UNTURNED = Frames()


def _record(numbers: int | Sequence[int], unit: str, direction: str, meaning: str) -> Record:
    return Record((numbers,) if isinstance(numbers, int) else tuple(numbers), "", unit, direction, meaning)


class _Sent(property):
    record: Record

    def __set_name__(self, owner: type, name: str) -> None:
        RECORDS[name] = self.record._replace(name=name)


def _sent(numbers: int | Sequence[int], unit: str, meaning: str, get: Callable[..., Any] | None = None) -> Any:
    """A property that reads its records on demand, so a step pays only for what it uses."""
    record = _record(numbers, unit, "in", meaning)
    first, count = record.numbers[0] - 1, len(record.numbers)
    sent = _Sent(get or ((lambda m: m._swap[first]) if count == 1 else (lambda m: m._block(first, count))))
    sent.record, sent.__doc__ = record, f"{meaning} [{unit}]"
    return sent


def _whole(number: int, meaning: str) -> Any:
    return _sent(number, "-", meaning, lambda m: round(m._block(number - 1, 1)[0]))


def _per_blade(numbers: tuple[int, int, int], unit: str, meaning: str) -> Any:
    i, j, k = (number - 1 for number in numbers)

    def get(m: "Measurement") -> Vector:
        swap = m._swap
        return (swap[i], swap[j], swap[k])[: int(swap[60]) or 3]

    return _sent(numbers, unit, f"{meaning}, per blade", get)


_LIDAR_BLOCKS = ("lidar_speed", "lidar_x", "lidar_y", "lidar_z")


def _lidar(block: int, unit: str, meaning: str) -> Any:
    def get(m: "Measurement") -> Vector:
        points = max(m.lidar_beams, 1) * max(m.lidar_gates, 1) if m.lidar_type else 0
        return m._block(2004 + block * points, points)

    return _sent(range(2005, 2501), unit, f"{meaning}: block {block + 1} of 4, one value a point", get)


def _structural(offset: int, unit: str, meaning: str) -> Any:
    starts = range(2801 + offset, 3001, 25)
    meaning = f"{meaning}: x, y, z from each of these records"
    return _sent(starts, unit, meaning, lambda m: tuple(m._block(start - 1, 3) for start in starts))


def _torque_table(m: "Measurement") -> tuple[Vector, ...]:
    return tuple(m._block(m.torque_table_start - 1 + 2 * i, 2) for i in range(m.torque_table_points))


def _frames(m: "Measurement") -> Frames:
    if (frames := m._frames).failure:
        raise WindloopError(f"the zeros of azimuth and yaw are unknown: {frames.failure}")
    return frames


def _azimuth_from_up(m: "Measurement") -> float:
    blade_up = _frames(m).blade_up
    return (m._swap[59] - blade_up) % math.tau if blade_up else m._swap[59]


def _heading(m: "Measurement") -> float:
    frames = _frames(m)
    return yaw + frames.north if abs(yaw := m._swap[36]) < 1e4 else frames.first_yaw


def _nacelle_acceleration(m: "Measurement") -> Vector:
    """The tower's top turns with a platform, whose yaw is part of the nacelle's."""
    swap = m._swap
    x, y, yaw = swap[52], swap[53], _heading(m) - (swap[1005] if len(swap) > 1005 else 0.0)
    cos, sin = math.cos(yaw), math.sin(yaw)
    if (total := x + y) != total and abs(sin) < 0.05:  # one lost sensor need not spoil the other
        return cos * x, cos * y
    return cos * x + sin * y, cos * y - sin * x


def _yawed(first: int, unit: str, meaning: str) -> Any:
    def get(m: "Measurement") -> Vector:
        (x, y), cos, sin = m._block(first - 1, 2), math.cos(heading := _heading(m)), math.sin(heading)
        return cos * x + sin * y, cos * y - sin * x

    return _sent((first, first + 1), unit, f"{meaning}, in axes that yaw with the nacelle", get)


def _lidar_upwind(m: "Measurement") -> Vector:
    cos, sin = math.cos(heading := _heading(m)), math.sin(heading)
    return tuple(-cos * x - sin * y for x, y in zip(m.lidar_x, m.lidar_y, strict=True))


class Measurement:
    """What the simulator sent on one call, in SI units and radians. It is a copy, so it can be kept.

    Examples:
        >>> m = Measurement.of(generator_speed=120, pitch=0.25)
        >>> m.generator_speed, m.pitch
        (120.0, (0.25, 0.25, 0.25))
    """

    __slots__ = ("_dt", "_frames", "_swap", "_time")

    def __init__(self, swap: "array[float]", time: float, dt: float, frames: Frames = _UNTURNED) -> None:
        self._frames = frames
        self._swap = swap
        self._time = time
        self._dt = dt

    @classmethod
    def of(cls, *, time: float = 0.0, dt: float = 0.0125, **signals: float | Sequence[float]) -> "Measurement":
        """Make one from named signals, to try a controller without a simulator. The rest are zero."""
        swap = array("f", bytes(4 * SWAP_LENGTH))
        for name, value in {"blades": 3, "swap_length": SWAP_LENGTH, **signals}.items():
            numbers = RECORDS[name].numbers
            if name in _LIDAR_BLOCKS[1:]:  # each starts where the one before it ends
                beams, gates = (int(cast(float, signals.get(key, 1))) or 1 for key in ("lidar_beams", "lidar_gates"))
                numbers = numbers[_LIDAR_BLOCKS.index(name) * beams * gates :][: beams * gates]
            values = [value] * len(numbers) if isinstance(value, int | float) else value
            for number, one in zip(numbers, values, strict=False):
                swap[number - 1] = one
        return cls(swap, time, dt)

    def _block(self, start: int, count: int) -> Vector:
        values = tuple(self._swap[start : start + count])
        return values + (0.0,) * (count - len(values))  # older hosts send a shorter array

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        for name, value in {"_frames": _UNTURNED, **state[1]}.items():  # an older checkpoint's have none
            setattr(self, name, value)

    def __repr__(self) -> str:
        return f"Measurement(time={self.time:g}, rotor_speed={self.rotor_speed:g}, pitch={self.pitch}, ...)"

    status: int = _whole(1, "0 first call, 1 step, -1 last call, -8 checkpoint, -9 restart")
    time: float = _sent(2, "s", "Time, counted in steps so that it stays exact", lambda m: m._time)
    dt: float = _sent(3, "s", "Time between the simulator's calls", lambda m: m._dt)

    pitch: Vector = _per_blade((4, 33, 34), "rad", "Pitch angle")
    shaft_power: float = _sent(14, "W", "Mechanical power of the rotor")
    power: float = _sent(15, "W", "Electrical power")
    generator_speed: float = _sent(20, "rad/s", "Speed of the high-speed shaft")
    rotor_speed: float = _sent(21, "rad/s", "Speed of the low-speed shaft at the hub")
    generator_torque: float = _sent(23, "N·m", "Torque on the high-speed shaft")
    yaw_error: float = _sent(24, "rad", "Wind direction minus nacelle yaw")
    hub_wind_speed: float = _sent(27, "m/s", "The true wind at the hub, which no real turbine knows")
    root_moment: Vector = _per_blade((30, 31, 32), "N·m", "Out-of-plane root moment")
    generator_on: int = _whole(35, "Generator contactor, as last commanded")
    brake: int = _whole(36, "Shaft brake, as last commanded")
    yaw: float = _sent(37, "rad", "Nacelle yaw from north")
    tower_fore_aft_acceleration: float = _sent(53, "m/s²", "At the tower top; does not yaw with the nacelle")
    tower_side_side_acceleration: float = _sent(54, "m/s²", "At the tower top; does not yaw with the nacelle")
    azimuth: float = _sent(60, "rad", "Azimuth of blade 1, with ElastoDyn's AzimB1Up added")
    root_moment_in_plane: Vector = _per_blade((69, 70, 71), "N·m", "In-plane root moment")
    hub_moment_rotating: Vector = _sent((73, 74), "N·m", "Hub moments My, Mz in the rotating frame")
    hub_moment_fixed: Vector = _sent((75, 76), "N·m", "Hub moments My, Mz in the fixed frame")
    yaw_bearing_moment: Vector = _sent((77, 78), "N·m", "Yaw-bearing moments My, Mz")
    nacelle_angular_acceleration: Vector = _sent((82, 83, 84), "rad/s²", "Roll, pitch and yaw, in shaft axes")
    shaft_torque: float = _sent(109, "N·m", "Torque in the low-speed shaft")
    shaft_force: Vector = _sent((110, 111, 112), "N", "Thrust, lateral and vertical force on the low-speed shaft")

    azimuth_from_up: float = _sent(
        60, "rad", "Azimuth of blade 1: zero when it points up, in any deck", _azimuth_from_up
    )
    nacelle_acceleration: Vector = _sent(
        (53, 54),
        "m/s²",
        "Fore-aft and side-side at the tower top, in axes that yaw with the nacelle",
        _nacelle_acceleration,
    )

    platform_position: Vector = _sent(range(1001, 1007), "m, rad", "Surge, sway, heave, roll, pitch, yaw")
    platform_velocity: Vector = _sent(range(1007, 1013), "m/s, rad/s", "In the same order")
    platform_acceleration: Vector = _sent(range(1013, 1019), "m/s², rad/s²", "In the same order")
    tilt: Vector = _yawed(1004, "rad", "The platform's roll and pitch")
    tilt_rate: Vector = _yawed(1010, "rad/s", "The rates of its roll and pitch")
    hull_acceleration: Vector = _yawed(1013, "m/s²", "Its acceleration in surge and sway")
    lidar_type: int = _whole(2001, "0 none, 1 single-point beams, 2 continuous, 3 pulsed")
    lidar_beams: int = _whole(2002, "Number of beams")
    lidar_gates: int = _whole(2003, "Number of range gates")
    lidar_reference_speed: float = _sent(2004, "m/s", "Always zero in v5", lambda m: m._block(2003, 1)[0])
    lidar_speed: Vector = _lidar(0, "m/s", "Measured wind")
    lidar_x: Vector = _lidar(1, "m", "Downwind position, in ground axes")
    lidar_y: Vector = _lidar(2, "m", "Lateral position")
    lidar_z: Vector = _lidar(3, "m", "Height")
    lidar_upwind: Vector = _sent(
        range(2005, 2501), "m", "How far each point is in front of the tower, along the nacelle", _lidar_upwind
    )
    damper_position: tuple[Vector, ...] = _structural(0, "m", "Mass position of each structural controller")
    damper_velocity: tuple[Vector, ...] = _structural(3, "m/s", "Mass velocity of each structural controller")

    pitch_setpoint: float = _sent(5, "rad", "ServoDyn's Ptch_SetPnt")
    min_pitch: float = _sent(6, "rad", "ServoDyn's Ptch_Min")
    max_pitch: float = _sent(7, "rad", "ServoDyn's Ptch_Max")
    min_pitch_rate: float = _sent(8, "rad/s", "ServoDyn's PtchRate_Min")
    max_pitch_rate: float = _sent(9, "rad/s", "ServoDyn's PtchRate_Max")
    pitch_actuator_type: int = _whole(10, "Always 0: the command is an angle")
    demanded_pitch: float = _sent(11, "rad", "Blade 1's last command")
    demanded_pitch_rate: float = _sent(12, "rad/s", "Always zero")
    demanded_power: float = _sent(13, "W", "ServoDyn's GenPwr_Dem")
    optimal_mode_gain: float = _sent(16, "N·m·s²", "ServoDyn's Gain_OM")
    min_generator_speed: float = _sent(17, "rad/s", "ServoDyn's GenSpd_MinOM")
    max_optimal_mode_speed: float = _sent(18, "rad/s", "ServoDyn's GenSpd_MaxOM")
    demanded_generator_speed: float = _sent(19, "rad/s", "ServoDyn's GenSpd_Dem")
    demanded_generator_torque: float = _sent(22, "N·m", "ServoDyn's GenTrq_Dem")
    torque_table_start: int = _whole(25, "First record of ServoDyn's torque table, or 0")
    torque_table_points: int = _whole(26, "ServoDyn's DLL_NumTrq")
    torque_table: tuple[Vector, ...] = _sent(
        (25, 26), "rad/s, N·m", "The (speed, torque) pairs that these two point to", _torque_table
    )
    individual_pitch: int = _whole(28, "ServoDyn's Ptch_Cntrl: 1 if each blade obeys its own command")
    yaw_control_type: int = _whole(29, "Always 0: the command is a rate")
    blades: int = _whole(61, "Number of blades")
    air_density: float = _sent(95, "kg/m³", "Air density")
    mean_wind_speed: float = _sent(96, "m/s", "Mean of the wind file, which no real turbine knows")

    message_size: int = _whole(49, "Size of the message buffer")
    infile_size: int = _whole(50, "Length of the input file's name")
    outname_size: int = _whole(51, "Length of the run's root name")
    max_log_channels: int = _whole(62, "Room for logging channels, which stock OpenFAST never reads")
    log_start: int = _whole(63, "First record for logging channels")
    outname_capacity: int = _whole(64, "Size of the root-name buffer")
    platform_start: int = _whole(66, "First record of the platform motion")
    controller_state: int = _whole(117, "Always zero")
    swap_length: int = _whole(129, "Length of the array")
    swap_version: float = _sent(1000, "-", "Version of the extended array", lambda m: m._block(999, 1)[0])


def _read(numbers: int | Sequence[int], unit: str, meaning: str, **default: Any) -> Any:
    return field(metadata={"record": _record(numbers, unit, "out", meaning)}, **default)


@dataclass(slots=True)
class Command:
    """What the controller asks for, in SI units and radians.

    Examples:
        >>> collective = Command(pitch=0.2, torque=43094.0)
        >>> individual = Command(pitch=[0.19, 0.2, 0.21], torque=43094.0)
    """

    pitch: float | Sequence[float] = _read((42, 43, 44, 45), "rad", "One angle, or one per blade")
    torque: float = _read(47, "N·m", "Generator torque on the high-speed shaft")
    yaw_rate: float = _read(48, "rad/s", "Nacelle yaw rate", default=0.0)
    generator_on: bool = _read(35, "-", "Generator contactor", default=True)
    brake: bool = _read(36, "-", "Deploy the shaft brake over ServoDyn's HSSBrDT", default=False)
    brake_torque: float | None = _read(107, "N·m", "A set brake torque instead; record 36 is 16", default=None)
    yaw_torque: float | None = _read(41, "N·m", "Yaw by torque instead; record 102 is 4", default=None)
    airfoil: Sequence[float] | None = _read((120, 121, 122), "table's", "Flap of each blade", default=None)
    cables: Sequence[float] | None = _read(
        range(2601, 2801), "m, m/s", "Length change and its rate, for each cable in turn", default=None
    )
    dampers: Sequence[Sequence[float]] | None = _read(
        range(2807, 3001, 25),
        "N/m, N·s/m, N, N, N·m",
        "For each structural controller, 15 values: stiffness, damping, brake, force, moment in x, y, z",
        default=None,
    )


SWAP_LENGTH = 3300
YAW_MODE_RECORD = 102
BUFFER_SIZES = "message_size", "infile_size", "outname_size", "outname_capacity"
COMMANDS = {f.name: f.metadata["record"]._replace(name=f.name) for f in fields(Command)}
TABLE: tuple[Record, ...] = (*RECORDS.values(), *COMMANDS.values())


def index(name: str) -> int:
    """Where a measured signal starts in the array, counting from 0."""
    return RECORDS[name].numbers[0] - 1


def command_index(name: str) -> int:
    """Where a command starts in the array, counting from 0."""
    return COMMANDS[name].numbers[0] - 1
