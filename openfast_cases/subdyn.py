"""The frame of tubes in a SubDyn file."""

from dataclasses import dataclass

import numpy as np

from windloop.bridge import WindloopError

from .input_file import Array, InputFile

_MOST_ROWS = 200
_TUBE, _RAYLEIGH = ("1", "1c"), 1


@dataclass(frozen=True)
class Member:
    """A tube between two joints. A tapered one has the mean of its ends. ``diameter`` is the outer one."""

    joints: tuple[int, int]
    young: float
    shear: float
    density: float
    diameter: float
    wall: float


@dataclass(frozen=True)
class Tubes:
    """In SI units. Joints are given by their row in ``joints``."""

    joints: Array
    members: list[Member]
    base: int
    interfaces: list[int]
    """The joint of each transition piece, and so of each rotor."""
    point_masses: list[tuple[int, Array]]
    """A joint, and the mass and three moments of inertia there."""
    rayleigh: tuple[float, float]
    """The damping of the interfaces' motion, per unit of mass and of stiffness."""
    damping: float
    """That of the modes with the interfaces held, as a share of critical."""


def read_tubes(file: InputFile, rotors: int) -> Tubes:
    """Refuses all but tubes that are welded together, clamped at one joint, and carry each rotor on one."""

    def refuse(key: str, need: str) -> WindloopError:
        return WindloopError(f"{file.where(key)}: windloop's model of the structure needs {need}. Change the table.")

    def find(known: Array, numbers: Array, key: str) -> list[int]:
        if missing := [number for number in numbers if number not in known]:
            raise WindloopError(f"{file.where(key)}: the table below names {missing[0]:g}, which is not defined.")
        return [list(known).index(number) for number in numbers]

    joints, reactions, interfaces = _table(file, "NJoints", 5), _table(file, "NReact", 7), _table(file, "NInterf", 2)
    if (joints[:, 4] != 1).any():
        raise refuse("NJoints", "JointType = 1 in every row")
    if len(reactions) != 1 or not reactions[0, 1:].all():
        raise refuse("NReact", "one joint, clamped in all six directions")
    if sorted(interfaces[:, 1]) != [*range(1, rotors + 1)]:
        raise refuse("NInterf", f"one joint for each TPID from 1 to {rotors}")
    members = _table(file, "NMembers", 5)
    kinds = ["".join(file.cells(row)[5:6]).lower() for row in file.counted_rows("NMembers", 0, _MOST_ROWS)]
    if not kinds or any(kind not in _TUBE for kind in kinds):
        raise refuse("NMembers", "tubes alone (MType = 1c)")
    sections = _table(file, key := "NPropSetsCyl|NPropSets", 6)
    if (sections <= 0).any() or (2 * sections[:, 5] > sections[:, 4]).any():
        raise refuse(key, "values above 0, and walls no thicker than the radius")

    tubes = []
    for row in members:
        first, second = find(joints[:, 0], row[1:3], "NMembers")
        if (joints[first, 1:4] == joints[second, 1:4]).all():
            raise refuse("NMembers", f"member {row[0]:g} to join two different places")
        tubes.append(Member((first, second), *sections[find(sections[:, 0], row[3:], "NMembers"), 1:].mean(axis=0)))
    masses = _table(file, "NCmass", 5)
    wide = any(len(file.cells(row)) > 5 for row in file.counted_rows("NCmass", 0, _MOST_ROWS))
    if wide and _table(file, "NCmass", 11)[:, 5:].any():
        raise refuse("NCmass", "point masses without offsets or products of inertia")
    alpha, beta = [*file.numbers("RayleighDamp"), 0][:2] if file.integer("GuyanDampMod") == _RAYLEIGH else (0, 0)
    return Tubes(
        joints[:, 1:4],
        tubes,
        find(joints[:, 0], reactions[:, 0], "NReact")[0],
        find(joints[:, 0], interfaces[interfaces[:, 1].argsort(), 0], "NInterf"),
        list(zip(find(joints[:, 0], masses[:, 0], "NCmass"), masses[:, 1:], strict=True)),
        (alpha, beta),
        file.number("JDampings") / 100,
    )


def _table(file: InputFile, count_key: str, width: int) -> Array:
    rows, fix = file.counted_rows(count_key, 0, _MOST_ROWS), f"the row or {count_key.partition('|')[0]}"
    return np.reshape([file.cell_numbers(row, 0, width, fix) for row in rows], (-1, width))
