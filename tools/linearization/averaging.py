"""From the files of one operating point to one model: transform, average, then drop the azimuth state."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import matrix_balance

from windloop.bridge import WindloopError
from windloop.controllers.models.multiblade import transformation
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import ARRAYS, LinearModel
from windloop.controllers.systems.modes import Mode, modes

from .azimuths import coverage_warnings, gaps, weights
from .corrections import at_steady_state, with_generator
from .frames import NEGLIGIBLE, blade_up, nacelle_yaw, product, to_nacelle
from .lin_file import LinFile
from .naming import fixed_frame_names, triplets

AZIMUTH_STATE = "generator"
_PARKED = 1e-3  # rad/s
_SAME_AZIMUTH = 2e-3  # rad


@dataclass(frozen=True, eq=False)
class AveragedPoint:
    """One operating point, in SI units and the fixed frame. A speed that the files do not give is NaN.

    ``per_azimuth`` holds the transformed models before averaging, with the azimuth state still in.
    """

    wind_speed: float
    rotor_speed: float
    azimuths: Array
    per_azimuth: list[LinearModel]
    sources: list[str]
    keeps_azimuth: bool = False
    """True for a parked rotor without three blades, whose weight can swing it as a pendulum."""
    knows_blade_up: bool = True
    """False if neither the states nor a deck gave AzimB1Up, which was then taken as 0."""

    @property
    def full_model(self) -> LinearModel:
        """The average, with the azimuth state still in."""
        first, shares = self.per_azimuth[0], weights(self.azimuths)
        a, b, c, d, x0, u0, y0 = (np.average(self._stack(name), 0, shares) for name in ARRAYS)
        return LinearModel(a, b, c, d, first.states, first.inputs, first.outputs, x0, u0, y0)

    @property
    def model(self) -> LinearModel:
        """The model for control design: steady, and with the generator's outputs following its torque."""
        model = with_generator(at_steady_state(self.full_model))
        return model if self.keeps_azimuth else model.drop(states={AZIMUTH_STATE} & {*model.states})

    def modes(self) -> list[Mode]:
        return modes(self.model)

    def periodicity(self) -> dict[str, float]:
        """For each matrix, the share that averaging loses: the RMS of its change over azimuth, over its own RMS.

        States are balanced first, and each input and output is scaled alike, so that units do not decide it.
        It is NaN for a single azimuth, which cannot show any.
        """
        states = self.per_azimuth[0].states
        keep = [i for i, name in enumerate(states) if name != AZIMUTH_STATE]
        a = self._stack("a")[:, keep][:, :, keep]
        scale = np.diag(matrix_balance(abs(a).mean(axis=0), permute=False)[1]) if keep else np.ones(0)
        parts = {
            "A": (a * scale / scale[:, None], (0, 1, 2)),
            "B": (self._stack("b")[:, keep] / scale[:, None], (0, 1)),
            "C": (self._stack("c")[:, :, keep] * scale, (0, 2)),
            "D": (self._stack("d"), (0, 2)),
        }
        lost = {}
        for name, (stack, axes) in parts.items():
            varying, size = ((stack - stack.mean(axis=0)) ** 2).sum(axes), (stack**2).sum(axes)
            shares = np.atleast_1d(varying)[np.atleast_1d(size) > 0] / np.atleast_1d(size)[np.atleast_1d(size) > 0]
            lost[name] = math.sqrt(shares.mean()) if len(shares) and len(stack) > 1 else math.nan
        return lost

    def _stack(self, name: str) -> Array:
        return np.array([getattr(model, name) for model in self.per_azimuth])


def average(files: Sequence[LinFile]) -> AveragedPoint:
    """Check that the files belong together, and take each to the fixed frame."""
    first = files[0]
    for file in files[1:]:
        check_same_model(first, file)
    x, u, y = map(first.signals, "xuy")
    motion = [_rotor_motion(file) for file in files]
    speeds = [omega for omega, _ in motion]
    parked = all(map(_is_parked, files, speeds))
    three_blades = _check_blades(files, parked=parked)
    if not parked:
        _check_azimuths(files, speeds)
    _warn_of_weak_sources(files)

    of_x, of_u, of_y = (triplets(signals)[0] for signals in (x, u, y))
    # The dynamic wake's states are flagged second order, but one is not the rate of the other.
    pairs = [(of_x[n], of_x[f"{n}_rate"]) for n in of_x if f"{n}_rate" in of_x and not n.startswith("AD ")]
    names = fixed_frame_names(x), fixed_frame_names(u), fixed_frame_names(y)
    si_x, si_u, si_y = (np.array([signal.to_si for signal in signals]) for signals in (x, u, y))
    offset = blade_up(files)
    azimuths = np.array([(file.azimuth - offset) % math.tau if offset else file.azimuth for file in files])
    models = []
    for file, azimuth, (omega, omega_rate) in zip(files, azimuths, motion, strict=True):
        t, t_back, t_rate = transformation(len(x), of_x.values(), azimuth, omega, omega_rate, pairs)
        t_u, u_back, _ = transformation(len(u), of_u.values(), azimuth)
        y_back = transformation(len(y), of_y.values(), azimuth)[1]
        t, t_rate, t_u = t / si_x, t_rate / si_x, t_u / si_u
        t_back, u_back, y_back = t_back * si_x[:, None], u_back * si_u[:, None], y_back * si_y[:, None]
        a, b, c, d = (file.matrices[name] for name in "ABCD")
        matrices = t_back @ (a @ t - t_rate), t_back @ b @ t_u, y_back @ c @ t, y_back @ d @ t_u
        x0, u0, y0 = map(product, (t_back, u_back, y_back), (file.tables[key].values for key in "xuy"))
        models.append(LinearModel(*matrices, *names, x0, u0, y0))
    wind = float(np.mean([file.wind_speed for file in files]))
    if math.isnan(wind) and "wind_speed" in names[1]:  # before v2.3, the header does not give it
        wind = float(models[0].u0[names[1].index("wind_speed")])
    models, sources = _in_nacelle_axes(first, models), [file.source for file in files]
    knows_blade_up = offset is not None or not (of_x or of_u or of_y)
    return AveragedPoint(wind, float(np.mean(speeds)), azimuths, models, sources, not three_blades, knows_blade_up)


def _in_nacelle_axes(file: LinFile, models: list[LinearModel]) -> list[LinearModel]:
    yaw, first, source = nacelle_yaw(file), models[0], file.source
    if yaw is None and "wind_direction" in first.inputs:
        direction = first.u0[first.inputs.index("wind_direction")]
        if NEGLIGIBLE < abs(direction) < math.tau - NEGLIGIBLE:
            _warn(
                f"{source}: the wind is turned by {math.degrees(direction):.0f} deg, and NacYaw is not known, so the "
                "tower's fore-aft and side-side are the ground's x and y. Keep the deck beside its .lin files."
            )
    if not yaw:
        return models
    turned = [to_nacelle(model, yaw) for model in models]
    if lone := turned[0][1]:
        _warn(
            f"{source}: NacYaw is {math.degrees(yaw):.0f} deg, and these stay in the tower's axes, for want of their "
            f"partners across them: {_first_few(lone)}. Linearize with both directions."
        )
    return [model for model, _ in turned]


def _rotor_motion(file: LinFile) -> tuple[float, float]:
    """Speed and acceleration, from the states if they hold them: the header has only four decimals."""
    speed = file.total("xdot", AZIMUTH_STATE, "shaft_twist") if file.has(AZIMUTH_STATE) else file.rotor_speed
    acceleration = file.total("xdot", "generator_rate", "shaft_twist_rate")
    if not math.isfinite(speed + acceleration):
        speed, acceleration = file.rotor_speed, 0.0
    if not math.isfinite(speed) and any(file.tables["x"].rotating):
        raise WindloopError(f"{file.source}: it gives no rotor speed, which the transform needs. Linearize again.")
    return speed, acceleration


def _is_parked(file: LinFile, speed: float) -> bool:
    """A braked rotor still rocks on its shaft, so it counts as parked if that is all of its speed."""
    return abs(speed) < _PARKED or abs(speed - file.total("x", "shaft_twist_rate")) < _PARKED


def check_same_model(first: LinFile, file: LinFile) -> None:
    for key, kind in {"x": "states", "u": "inputs", "y": "outputs"}.items():
        ours, theirs = first.tables[key], file.tables[key]
        if ours.descriptions != theirs.descriptions:
            raise WindloopError(
                f"{file.source} and {first.source} are of different models: their {kind} differ "
                f"({len(theirs.descriptions)} and {len(ours.descriptions)}). Keep each model's files in its own folder."
            )


def _check_blades(files: Sequence[LinFile], *, parked: bool) -> bool:
    """Whether the rotor has three blades. At rest nothing is periodic, so it may have any number."""
    file = files[0]
    lone_x, lone_u, lone_y = (triplets(file.signals(key))[1] for key in "xuy")
    counted = [*lone_x.values(), lone_u.get("blade_pitch"), [1, 2] if file.has("teeter") else None]
    if count := next((len(found) for found in counted if found and found == list(range(1, len(found) + 1))), 0):
        has = f"the rotor has {({1: 'one blade', 2: 'two blades'}).get(count, f'{count} blades')}"
        if not parked:
            raise WindloopError(
                f"{file.source}: {has}, and the multi-blade transform needs three. Only at rest can it be read."
            )
        for other in files:
            if abs(math.remainder(other.azimuth - file.azimuth, math.tau)) > NEGLIGIBLE:
                raise WindloopError(
                    f"{file.source} and {other.source}: {has} and is parked at different azimuths, which cannot "
                    "be averaged. Give each its own name or folder."
                )
        return False
    if lone_x:
        name, blades = next(iter(lone_x.items()))
        raise WindloopError(
            f"{file.source}: the rotating state '{name}' is given for blades {blades}, and not for 1, 2 and 3."
        )
    flags = (pair for key in "xuy" for pair in zip(file.signals(key), file.tables[key].rotating, strict=True))
    if left := [*lone_u, *lone_y, *(s.name for s, turns in flags if turns and s.blade is None)]:
        _warn(
            f"{file.source}: {len(left)} rotating signals are not given for all three blades, so they are averaged "
            f"untransformed: {_first_few(left)}. Add the other blades to the OutList."
        )
    return True


def _check_azimuths(files: Sequence[LinFile], speeds: list[float]) -> None:
    if np.ptp(speeds) > 0.1 * abs(np.mean(speeds)):
        slow, fast = files[speeds.index(min(speeds))], files[speeds.index(max(speeds))]
        raise WindloopError(
            f"{slow.source} and {fast.source} are of different operating points, at {min(speeds):.3f} and "
            f"{max(speeds):.3f} rad/s. Give each point its own name or folder."
        )
    azimuths = np.array([file.azimuth for file in files])
    order, after = gaps(azimuths, math.tau)
    if after.min() < _SAME_AZIMUTH:
        one, other = (files[i] for i in np.roll(order, -after.argmin())[:2])
        raise WindloopError(
            f"{one.source} and {other.source} have the same azimuth, {math.degrees(one.azimuth % math.tau):.1f} deg, "
            "which would count twice. Remove the duplicate."
        )
    for text in coverage_warnings(azimuths):
        _warn(f"{files[0].source}: {text}")


def _warn_of_weak_sources(files: Sequence[LinFile]) -> None:
    first = files[0]
    if (coarsest := min(files, key=lambda file: file.digits or 99)).digits in range(1, 6):
        _warn(
            f"{coarsest.source}: low precision, {coarsest.digits} digits, which can make stable modes look unstable. "
            'Linearize with OutFmt = "ES17.9E3".'
        )
    if any(text.startswith("BD") for text in first.tables["x"].descriptions):
        _warn(f"{first.source}: it has BeamDyn states, which OpenFAST linearizes wrongly before v3.5.3 and in v5.0.0.")
    if not all(np.isfinite(first.tables[key].values).all() for key in "xuy"):
        _warn(f"{first.source}: some operating-point values are asterisks or NaN. They stay NaN in the model.")


def _first_few(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 6 else [*names[:6], "..."])


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
