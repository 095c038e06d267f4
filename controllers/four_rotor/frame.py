"""The tower and arms of a deck with several rotors: SubDyn's tubes as finite elements, with a rotor on each arm.

Unlike the thesis's structure, the arms bend and each rotor's blades flap together. The modes that the thrusts excite
most stand in for its ten coordinates.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag, eigh, null_space

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.subdyn import Member, read_tubes

from .structure import COORDINATES, Tube

_ELEMENTS = 3  # of each member
_LEAST_DAMPING = 0.005  # of critical; the reductions need every mode to decay
_SUBDYN = 1  # CompSub
_RIGID = ("TwFADOF1", "TwFADOF2", "TwSSDOF1", "TwSSDOF2", "PitchDOF")
_MASSLESS = ("PtfmMass", "PtfmRIner", "PtfmPIner", "PtfmYIner")
_ALIKE = ("NacMass", "NacYIner", "NacCMxn", "NacCMzn", "HubMass", "YawBrMass", "OverHang", "Twr2Shft", "TipRad")


class Frame:
    """Each node has three shifts and three turns, in the ground's axes. The joints are the first nodes, and
    the rotors' flap follows the last."""

    motion = "nacelle_rate"
    """The signal whose cost damps the structure."""

    def __init__(self, turbine: Turbine) -> None:
        self._turbine, deck = turbine, turbine.deck
        if deck.fst.integer("CompSub") != _SUBDYN:
            raise WindloopError(f"{deck.fst.where('CompSub')}: several rotors stand on SubDyn. Set CompSub to 1.")
        _check_rotors(deck)
        self._tubes = tubes = read_tubes(deck.subdyn, len(deck.rotors))
        self._size = 6 * (len(tubes.joints) + (_ELEMENTS - 1) * len(tubes.members)) + len(deck.rotors)
        self._elements = [self._divide(number, member) for number, member in enumerate(tubes.members)]
        self._tops = np.array([(*rotor.axis, rotor.elastodyn.number("TowerHt")) for rotor in deck.rotors])

    @property
    def hubs(self) -> Array:
        """Each rotor's (y, z)."""
        return self._tops[:, 1:] + [0, self._turbine.tower.apex[1]]

    @property
    def air_damping(self) -> float:
        """The thrust that a rotor loses, in N, for each m/s that its hub moves downwind, well above rated wind."""
        turbine = self._turbine
        point = turbine.operating_point((turbine.rated_wind_speed + turbine.ratings.cut_out) / 2)
        return float(turbine.rotor.tables.slopes(point.wind_speed, point.rotor_speed, point.pitch)[0][0])

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        """Mass and stiffness, with the base still free."""
        mass, stiffness = np.zeros((2, self._size, self._size))
        for elements in self._elements:
            for at, own_mass, own_stiffness in elements:
                mass[np.ix_(at, at)] += own_mass
                stiffness[np.ix_(at, at)] += own_stiffness
        for joint, (amount, *inertia) in self._tubes.point_masses:
            mass[_of(joint), _of(joint)] += [amount] * 3 + inertia
        tower, blade, blades = self._turbine.tower, self._turbine.blade, self._turbine.rotor.blades
        diametral, nacelle = blades / 2 * blade.mass @ blade.arm**2, tower.nacelle
        about_mast = self._turbine.deck.elastodyn.number("NacYIner") - nacelle.mass * nacelle.x**2
        bodies = [
            (nacelle.mass, (nacelle.x, nacelle.z), (0, 0, about_mast)),
            (tower.hub.mass + blades * blade.mass.sum(), tower.apex, (0, diametral, diametral)),
            (tower.mass.sum(), (0, -tower.length / 2), (0, 0, 0)),
        ]
        shapes, spring = blade.flap_modes(self._turbine.ratings.speed)
        for rotor, flap in enumerate(self._flaps):
            coupling = blades * (blade.mass @ shapes[:, 0]) * np.outer(self._motion(rotor, *tower.apex)[0], flap)
            mass += coupling + coupling.T + blades * (blade.mass @ shapes[:, 0] ** 2) * np.outer(flap, flap)
            stiffness += blades * spring[0, 0] * np.outer(flap, flap)
            for amount, place, moments in bodies:
                motion = self._motion(rotor, *place)
                mass += motion.T * [amount, amount, amount, *moments] @ motion
        return mass, stiffness

    def model(self) -> LinearModel:
        """From the thrusts to the hubs' motion and the elastic moments: 20 states.

        A ``hub_rate`` is what the wind meets, and so has a share of the flap. A ``nacelle_rate`` and a
        ``hub_acceleration`` are those of the yaw bearing, where OpenFAST's sensor is.
        """
        (frequency, shapes), rotors = self.modes, range(len(self._tops))
        n, hubs = len(frequency), self._hub_motion @ shapes
        acceleration = np.hstack([np.diag(-(frequency**2)), np.diag(-2 * self._damping() * frequency), hubs.T])
        q, rate = np.eye(n, 2 * n + len(rotors)), np.eye(n, 2 * n + len(rotors), n)
        base = -self.matrices[1][_of(self._tubes.base)] @ shapes
        rows = {"base_bending": base[4] @ q, "base_torsion": base[5] @ q, "upper_torsion": self._upper() @ shapes @ q}
        for i in rotors:
            rows[f"hub_rate_{i + 1}"] = hubs[i] @ rate
            top = self._motion(i, 0, 0)[0] @ shapes
            rows[f"nacelle_rate_{i + 1}"], rows[f"hub_acceleration_{i + 1}"] = top @ rate, top @ acceleration
        a, b = np.hsplit(np.vstack([rate, acceleration]), [2 * n])
        c, d = np.hsplit(np.array(list(rows.values())), [2 * n])
        states = [f"mode_{k}{ending}" for ending in ("", "_rate") for k in range(1, n + 1)]
        return LinearModel(a, b, c, d, states, [f"thrust_{i + 1}" for i in rotors], list(rows))

    @property
    def _flaps(self) -> Array:
        return np.eye(self._size)[-len(self._tops) :]

    @cached_property
    def _hub_motion(self) -> Array:
        """Where the thrust acts. A gust's lift is spread as chord times radius, and this share gives its damping."""
        rotor, blade = self._turbine.rotor, self._turbine.blade
        shape = np.interp(rotor.span, blade.span, blade.flap_modes(0)[0][:, 0])
        share = np.sqrt(np.average(shape**2, weights=rotor.chord * rotor.arm * rotor.width))
        hubs = [self._motion(i, *self._turbine.tower.apex)[0] for i in range(len(self._tops))]
        return np.array(hubs) + share * self._flaps

    @cached_property
    def _free(self) -> Array:
        return np.setdiff1d(range(self._size), _of(self._tubes.base))

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """Of those that the model keeps: frequencies in rad/s, and shapes of unit modal mass as columns."""
        mass, stiffness = (matrix[np.ix_(self._free, self._free)] for matrix in self.matrices)
        try:
            squares, vectors = eigh(stiffness, mass)
        except np.linalg.LinAlgError:  # a joint that no member reaches has no mass
            squares = np.zeros(1)
        if squares[0] < 1e-3:
            where = self._turbine.deck.subdyn.where("NMembers")
            raise WindloopError(f"{where}: the members do not hold every joint to the base. Join them up.")
        shapes = np.zeros((self._size, len(squares)))
        shapes[self._free] = vectors
        compliance = ((self._hub_motion @ shapes) ** 2).sum(axis=0) / squares
        kept = np.sort(np.argsort(compliance)[-len(COORDINATES) :])
        return np.sqrt(squares[kept]), shapes[:, kept]

    def _damping(self) -> Array:
        """SubDyn damps the shapes that the interfaces' motion gives in one way, and the rest in another."""
        (frequency, shapes), tubes = self.modes, self._tubes
        held, stiffness = np.concatenate([*map(_of, tubes.interfaces)]), self.matrices[1]
        inner = np.setdiff1d(self._free, held)
        static = shapes.copy()  # the flap is in ``inner``, and the air damps it far more
        static[inner] = -np.linalg.solve(stiffness[np.ix_(inner, inner)], stiffness[np.ix_(inner, held)] @ shapes[held])
        share = np.diag(static.T @ stiffness @ static) / frequency**2
        alpha, beta = tubes.rayleigh
        ratios = share * (alpha / frequency + beta * frequency) / 2 + (1 - share) * tubes.damping
        return np.maximum(ratios, _LEAST_DAMPING)

    def _upper(self) -> Array:
        """The torsion in the highest upright member."""
        ends = self._tubes.joints[[member.joints for member in self._tubes.members]]
        span = abs(ends[:, 1] - ends[:, 0])
        upright = span[:, 2] > 2 * np.hypot(span[:, 0], span[:, 1])
        highest = np.lexsort([ends[..., 2].max(axis=1), upright])[-1]
        at, _, stiffness = self._elements[highest][0]
        row = np.zeros(self._size)
        row[at] = stiffness[11] * np.sign(ends[highest, 1, 2] - ends[highest, 0, 2])
        return row

    def _motion(self, rotor: int, x: float, z: float) -> Array:
        """The six motions of the point that is so far downwind of and above a rotor's yaw bearing."""
        joint = self._tubes.interfaces[rotor]
        rigid = np.eye(6)
        rigid[:3, 3:] = np.cross(np.eye(3), self._tops[rotor] + [x, 0, z] - self._tubes.joints[joint]).T
        return rigid @ np.eye(6, self._size, 6 * joint)

    def _divide(self, number: int, member: Member) -> list[tuple[Array, Array, Array]]:
        """Each element's place in the matrices, its mass and its stiffness."""
        first = len(self._tubes.joints) + (_ELEMENTS - 1) * number
        nodes = [member.joints[0], *range(first, first + _ELEMENTS - 1), member.joints[1]]
        start, end = self._tubes.joints[list(member.joints)]
        matrices = _element(member, (end - start) / _ELEMENTS)
        return [(np.concatenate([_of(one), _of(other)]), *matrices) for one, other in pairwise(nodes)]


def _check_rotors(deck: Deck) -> None:
    """The model puts rotor 1's nacelle and hub on every arm, rigidly."""
    needed = dict.fromkeys(_MASSLESS, 0.0) | {key: deck.elastodyn.number(key) for key in _ALIKE}
    for file in (rotor.elastodyn for rotor in deck.rotors):
        fixes: dict[str, float] = {key: False for key in _RIGID if file.flag(key, False)}
        fixes |= {key: value for key, value in needed.items() if file.number(key) != value}
        for key, value in fixes.items():
            raise WindloopError(
                f"{file.where(key)}: windloop's model of the structure has equal rotors, each rigid on its arm and "
                f"with BPCutoff as its pitch actuator. Set {key} to {value}, or use a controller for each rotor."
            )


def _of(node: int) -> Array:
    return 6 * node + np.arange(6)


def _element(member: Member, span: Array) -> tuple[Array, Array]:
    """An Euler-Bernoulli beam's mass and stiffness."""
    length = float(np.linalg.norm(span))
    tube = Tube(length, member.diameter - member.wall, member.wall, member.density, member.young, member.shear)
    along, across = span / length, null_space(span[None])[:, 0]
    turn = block_diag(*[np.array([along, across, np.cross(along, across)])] * 4)
    # A shift along the third axis goes with a negative turn about the second.
    parts = [
        (turn[[0, 6]], tube.stretching()),
        (turn[[3, 9]], tube.torsion()),
        (turn[[1, 5, 7, 11]], tube.bending()),
        (turn[[2, 4, 8, 10]] * [[1], [-1], [1], [-1]], tube.bending()),
    ]
    mass, stiffness = np.sum([rows.T @ np.array(own) @ rows for rows, own in parts], axis=0)
    return mass, stiffness
