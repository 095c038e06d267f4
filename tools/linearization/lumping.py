"""A blade of few elements in ElastoDyn, with its mass and stiffness refitted so that it moves as the deck's does."""

import numpy as np
from numpy.polynomial.legendre import legval
from scipy.optimize import least_squares

from windloop.controllers.systems.arrays import Array
from windloop.controllers.turbine.structure import elements, mode_shape, radii
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile

_COUNTS = (12, 16, 20, 24, 36)
_TOLERANCE = 0.005
_COLUMNS = {"BMassDen": 6, "FlpStff": 3, "EdgStff": 1}  # with the terms of the polynomial that scales each
_STAY = 1e-3  # the weight on leaving the table as it is


def lump_blades(deck: Deck) -> None:
    """The fewest elements at which every blade's table can be made to fit."""
    elastodyn = deck.elastodyn
    files = [InputFile(path) for path in {elastodyn.file(f"BldFile({k})") for k in (1, 2, 3)}]
    own = elastodyn.integer("BldNodes")
    for count in (count for count in _COUNTS if count < own):
        fits = [_fit(file, radii(elastodyn), own, count) for file in files]
        if max(error for _, error in fits) < _TOLERANCE:
            for file, (changes, _) in zip(files, fits, strict=True):
                deck.check_own(file)
                for name, change in zip(_COLUMNS, changes, strict=True):
                    file.add_to_column("NBlInpSt", name, change)
                file.save()
            return elastodyn.set("BldNodes", count)


def _fit(file: InputFile, ends: tuple[float, float], own: int, count: int) -> tuple[Array, float]:
    """What to add to each of the columns, and the largest error that is left."""
    fraction, twist, *given = file.columns("NBlInpSt", "BlFract", "StrcTwst", *_COLUMNS)
    table, length = np.array(given), ends[1] - ends[0]
    shapes = [mode_shape(file, key, length) for key in ("BldFl1Sh", "BldFl2Sh", "BldEdgSh")]
    bends = [shape.deriv(2) for shape in shapes]

    def figures(columns: Array, count: int) -> tuple[Array, Array]:
        """Those that must keep their size, and those that must keep their value, since they can be zero."""
        span, width = elements(length, count)
        mass, flap, edge, angle = (np.interp(span / length, fraction, values) for values in (*columns, twist))
        mass, arm, curved = mass * width, ends[0] + span, np.array([bend(span) for bend in bends])
        moved = curved * np.exp(1j * np.radians(angle)) * np.array([[1], [1], [1j]])  # normal + j·tangential
        for _ in range(2):  # by ElastoDyn's own rule, which makes a shape too large when elements are few
            moved = (np.cumsum(moved, 1) - moved / 2) * width
        modal = (moved * mass @ moved.conj().T).real
        springs = curved * np.array([flap, flap, edge]) * width @ curved.T
        sizes, rates = np.sqrt(np.diag(modal)), np.sqrt(np.diag(springs))
        rigid = np.array([mass @ arm**power for power in range(3)])
        own_way = np.array([moved[0].real, moved[1].real, moved[2].imag]) / sizes[:, None]
        carried = own_way @ np.array([mass / np.sqrt(rigid[0]), mass * arm / np.sqrt(rigid[2])]).T
        forced = own_way[[0, 2]] @ arm * width  # by a load that grows along the blade
        damped = own_way[:2] * arm * width @ own_way[:2].T  # by the air, likewise
        coupled = [damped[0, 1] / np.sqrt(damped[0, 0] * damped[1, 1])]
        coupled += modal[0, 1] / (sizes[0] * sizes[1]), springs[0, 1] / (rates[0] * rates[1])
        return np.array([*rigid, *rates / sizes, *forced, *np.diag(damped)]), np.array([*carried.ravel(), *coupled])

    def scaled(terms: Array) -> Array:
        parts = np.split(terms, np.cumsum([*_COLUMNS.values()])[:-1])
        return table * np.exp([legval(2 * fraction - 1, part) for part in parts])

    def errors(terms: Array) -> Array:
        sizes, values = figures(scaled(terms), count)
        return np.concatenate([sizes / exact[0] - 1, values - exact[1], _STAY * terms])

    exact = figures(table, own)
    best = least_squares(errors, np.zeros(sum(_COLUMNS.values())), bounds=(-2, 2))
    return scaled(best.x) - table, float(abs(best.fun).max())
