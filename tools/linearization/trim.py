"""One wind speed: have OpenFAST settle the turbine, check that it did, and linearize there."""

import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.blade import Blade
from windloop.controllers.turbine.collective import collective_model
from windloop.controllers.turbine.turbine import OperatingPoint
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools.cases.copying import REPLACED, copy_deck
from windloop.tools.cases.outputs import Channel, add_channels
from windloop.tools.cases.run_deck import set_duration, set_start
from windloop.tools.study.simulators import Simulator

from . import offshore
from .averaging import AveragedPoint, average
from .channels import respelled
from .coarsening import coarsen
from .lin_file import read_lin_file
from .substructure import without_unused

OUTPUTS = (
    *("GenSpeed", "RotSpeed", "RotTorq", "TTDspFA", "TTDspSS", "YawBrTAxp", "YawBrTAyp", "TwrBsMyt", "TwrBsMxt"),
    *(f"{name}{k}" for name in ("RootMyc", "RootMxc", "RootMyb", "RootMxb", "TipDxc") for k in (1, 2, 3)),
)
_LINEARIZE: dict[str, Any] = {"Linearize": True, "CalcSteady": True, "LinInputs": 1, "LinOutputs": 1}
_LINEARIZE |= {"LinOutJac": False, "LinOutMod": False, "OutFileFmt": 2, "OutFmt": "ES17.9E3", "DT_Out": "default"}
_BY_TORQUE, _BY_PITCH = 2, 3
_LOOSE = 1  # ModCoupling
_BANDWIDTH = 0.16  # rad/s, of the trim's speed loop: well below any tower mode
TIME_LIMIT = 300.0
_ATTEMPTS, _RESTARTS = 4, 3
_SETTLED, _NEARLY = 0.003, 0.04  # of the rotor's speed
_LONGEST_STEP, _FEWEST_STEPS = 0.05, 100  # s, and in a revolution
_NEVER = 9999.9


@dataclass(frozen=True)
class _Attempt:
    start: OperatingPoint
    by_pitch: bool
    gain_divisor: float = 1.0
    hurried: bool = False
    """With long time steps and damped blades, which most decks on land allow."""


def make_linearizable(deck: Deck) -> None:
    """Switch off what OpenFAST cannot linearize, and what the model must leave to the controller."""
    fst, aerodyn, servodyn, elastodyn = deck.fst, deck.aerodyn, deck.servodyn, deck.elastodyn
    edits: list[tuple[InputFile, Mapping[str, float]]] = [
        (fst, {"CompInflow": 1, "CompServo": 1, "WrVTK": 0}),
        (aerodyn, {"Wake_Mod": 1, "WakeMod": 1, "FrozenWake": False}),
        (aerodyn, {"UA_Mod": 0, "AFAeroMod": 1, "NacelleDrag": False}),
        (aerodyn, {"DBEMT_Mod": 0} if "Wake_Mod" in aerodyn else {}),
        (servodyn, {"PCMode": 0, "VSContrl": 1, "GenModel": 1, "YCMode": 0, "HSSBrMode": 0, "AfCmode": 0, "CCmode": 0}),
        (servodyn, {"GenTiStr": True, "GenTiStp": True, "TimGenOn": 0}),
        (servodyn, dict.fromkeys(["TimGenOf", "TYawManS", *(f"TPitManS({k})" for k in (1, 2, 3))], _NEVER)),
        # Controllers work in the nacelle's axes with azimuth from blade-up, however the deck is turned.
        (elastodyn, {"NacYaw": 0, "AzimB1Up": 0, "Azimuth": 0}),
        (servodyn, {"YawNeut": 0}),
        (deck.inflow, {"PropagationDir": 0}),
        # A constant torque, or ServoDyn's own torque law would become part of A.
        (servodyn, {"VS_RtGnSp": 1e-5, "VS_Rgn2K": 1e-5, "VS_SlPc": 1e-5}),
        (elastodyn, {"GenDOF": True, "YawDOF": False, "PitchDOF": False}),
        (deck.inflow, {"WindType": 1, "SensorType": 0}),
    ]
    for file, values in chain(edits, offshore.still_water(deck)):
        for key, value in values.items():
            if key in file:
                file.set(key, value)


def hold_steady(deck: Deck, turbine: Turbine, point: OperatingPoint) -> None:
    """A steady wind, with pitch and torque held at the point's."""
    set_start(deck, point)
    deck.inflow.set("HWindSpeed", point.wind_speed)
    deck.inflow.set("RefHt", round(turbine.tower.hub_height, 2))
    deck.servodyn.set("VS_RtTq", max(point.torque, 1.0))
    for key in ("PitNeut(1)", "PitNeut(2)", "PitNeut(3)"):  # v5 holds these, and no longer BlPitch
        if key in deck.servodyn:
            deck.servodyn.set(key, deck.elastodyn.number("BlPitch(1)"))


def trim(
    turbine: Turbine,
    wind_speed: float,
    azimuths: int,
    simulator: Simulator,
    folder: Path,
    progress: Callable[[float], None] | None = None,
    channels: Sequence[Channel] = (),
) -> AveragedPoint:
    """Trim by torque below rated wind and by pitch above, and near it try both. The deck must be linearizable."""
    start = replace(turbine.operating_point(wind_speed * _rotor_average(turbine)), wind_speed=wind_speed)
    by_pitch, switched, faults = start.pitch > turbine.fine_pitch + math.radians(0.5), False, list[str]()
    hurried = not offshore.is_offshore(turbine.deck) and turbine.deck.fst.integer("CompElast") == 1
    attempt = _Attempt(start if by_pitch else replace(start, pitch=turbine.fine_pitch), by_pitch, hurried=hurried)

    def run(attempt: _Attempt) -> AveragedPoint:
        deck = _write(turbine, attempt, azimuths, folder, channels)
        return _converged(deck, azimuths, simulator.run(deck.path, progress))

    while len(faults) < _ATTEMPTS:
        try:
            point = _settled(turbine, attempt, run)
        except WindloopError as error:
            if attempt.hurried:
                attempt = replace(attempt, hurried=False)
                continue
            faults.append(str(error))
            attempt = replace(attempt, gain_divisor=4 * attempt.gain_divisor)
            if attempt.by_pitch and len(faults) == 2 and wind_speed < 1.1 * turbine.rated_wind_speed:
                attempt = _Attempt(replace(start, pitch=turbine.fine_pitch), False)  # no pitch may hold this speed
            continue
        pitch, torque = point.model.select(inputs=["pitch", "torque"]).u0
        wrong_side = pitch < turbine.fine_pitch - 1e-3 if attempt.by_pitch else torque > 1.005 * turbine.rated_torque
        if switched or not wrong_side:
            return point
        start = replace(start, rotor_speed=turbine.ratings.speed, torque=turbine.rated_torque)
        offset = 0.0 if attempt.by_pitch else math.radians(1.5)
        other = replace(start, pitch=turbine.fine_pitch + offset)
        attempt, switched = _Attempt(other, not attempt.by_pitch, hurried=attempt.hurried), True
    raise WindloopError(
        f"no steady state was found at {wind_speed:g} m/s in {_ATTEMPTS} attempts. The last: {faults[-1]}"
    )


def _settled(turbine: Turbine, attempt: _Attempt, run: Callable[[_Attempt], AveragedPoint]) -> AveragedPoint:
    """OpenFAST stops once a revolution is like the last, while the speed may still be creeping to its target.

    It then starts again, a step of Newton's method on:  ∂Q/∂Ω·ΔΩ + ∂Q/∂β·Δβ = N·Δτ.
    """
    start = attempt.start
    _, by_speed, by_pitch = turbine.rotor.tables.slopes(start.wind_speed, start.rotor_speed, start.pitch)[1]
    for _ in range(_RESTARTS):
        point = run(replace(attempt, start=start))
        short = start.rotor_speed - point.rotor_speed
        if abs(short) <= _SETTLED * start.rotor_speed:
            return point
        if abs(short) > _NEARLY * start.rotor_speed or (attempt.by_pitch and by_pitch >= 0):
            break
        pitch, torque = point.model.select(inputs=["pitch", "torque"]).u0
        if attempt.by_pitch:
            start = replace(start, pitch=float(pitch - by_speed * short / by_pitch))
        else:
            start = replace(start, torque=float(torque + by_speed * short / turbine.drivetrain.torque_gain))
    raise WindloopError(f"the trim stopped at {point.rotor_speed:.4f} rad/s, and not at {start.rotor_speed:.4f}.")


def _rotor_average(turbine: Turbine) -> float:
    """The uniform wind that has the power of the deck's sheared one, per unit of hub wind."""
    up = np.linspace(-1, 1, 41)
    profile = (1 + 0.9 * up * turbine.rotor.radius / turbine.tower.hub_height) ** turbine.deck.inflow.number("PLexp")
    return float(np.average(profile**3, weights=np.sqrt(1 - up**2)) ** (1 / 3))


def _write(turbine: Turbine, attempt: _Attempt, azimuths: int, folder: Path, channels: Sequence[Channel] = ()) -> Deck:
    shutil.rmtree(folder, ignore_errors=True)
    deck, point = copy_deck(turbine.deck, folder, REPLACED), attempt.start
    hold_steady(deck, turbine, point)
    set_duration(deck, TIME_LIMIT * math.sqrt(attempt.gain_divisor))
    _start_bent(deck, turbine, point)
    deck.elastodyn.add_outputs(OUTPUTS)
    deck.servodyn.add_outputs(["GenPwr", "GenTq"])
    add_channels(deck, channels)
    coarsen(deck, turbine, channels)
    if attempt.hurried:
        _lengthen_step(deck, math.tau / point.rotor_speed, azimuths)
    # A blade passes the tower a quarter of the way between two positions. The first harmonic that so few positions
    # would take for part of the mean is then at its zero.
    deck.elastodyn.set("Azimuth", round((60 + 30 / azimuths) % (120 / azimuths), 4))

    tower, authority = turbine.tower, turbine.drivetrain.torque_gain
    if attempt.by_pitch:
        # Pitch has almost no effect at rated wind, and a gain sized for that would be far too high a degree later.
        sensitive = turbine.operating_point(max(point.wind_speed, 1.15 * turbine.rated_wind_speed))
        authority = -turbine.rotor.tables.slopes(sensitive.wind_speed, sensitive.rotor_speed, sensitive.pitch)[1, 2]
    frequencies, _, shapes = tower.natural_modes()
    settings = {
        # With a long time step, OpenFAST's measure of convergence has a noise floor that can pass 1e-3.
        "TrimTol": 1e-3 * min(attempt.gain_divisor, 4) ** 2,
        "TrimCase": _BY_PITCH if attempt.by_pitch else _BY_TORQUE,
        "TrimGain": _BANDWIDTH**2 * turbine.inertia / authority * deck.fst.number("DT") / attempt.gain_divisor,
        # 15 % damping on the tower, which otherwise rings sideways for minutes. It does not enter the model.
        "Twr_Kdmp": 0.3 * frequencies[0] / np.sum((tower.fore_aft.at(tower.height) @ shapes[:, 0]) ** 2),
        # The edge mode rings for a minute. Offshore, on a direct drive, the trim's own pitch would also excite it.
        "Bld_Kdmp": _blade_damper(Blade(deck), 0.15 if offshore.is_offshore(deck) else 0.03 if attempt.hurried else 0),
    }
    for key, value in (_LINEARIZE | settings | {"NLinTimes": azimuths}).items():
        deck.fst.set(key, value)
    if offshore.is_offshore(deck):
        offshore.prepare(deck, turbine, point.wind_speed, attempt.gain_divisor)
    deck.save()
    return deck


def _start_bent(deck: Deck, turbine: Turbine, point: OperatingPoint) -> None:
    """Bending takes energy from the rotor, and below rated wind its speed then swings for minutes."""
    model = collective_model(turbine, point)
    bent, blade = dict(zip(model.states, model.x0, strict=True)), turbine.blade
    tip = np.array([turbine.rotor.radius - turbine.rotor.hub_radius])
    downwind, ahead = blade.shapes(tip, point.pitch)[:, 0] @ [bent.get("flap", 0), bent.get("edge", 0)]
    for key, value in {"TTDspFA": bent.get("tower_fa", 0), "OoPDefl": downwind, "IPDefl": -ahead}.items():
        deck.elastodyn.set(key, round(float(value), 4))


def _lengthen_step(deck: Deck, period: float, azimuths: int) -> None:
    """The air needs far fewer steps than ElastoDyn, which keeps its own.

    With a whole number of them between azimuths, each revolution meets the tower's shadow alike, and so can converge.
    """
    own = deck.elastodyn.number("DT", deck.fst.number("DT"))
    step = period / azimuths / math.ceil(max(_FEWEST_STEPS, period / _LONGEST_STEP) / azimuths)
    if step <= deck.fst.number("DT"):
        return
    parts = math.ceil(step / own) if deck.fst.integer("ModCoupling", _LOOSE) == _LOOSE else 1
    deck.elastodyn.set("DT", short := round(step / parts, 8))
    deck.fst.set("DT", round(short * parts, 8))
    deck.fst.set("InterpOrder", 1)  # a parabola through the last loads is the less stable
    deck.aerodyn.set("DTAero", "default")
    deck.servodyn.set("DT", "default")


def _blade_damper(blade: Blade, ratio: float) -> float:
    """Bld_Kdmp for this damping ratio on the edge mode."""
    squares = np.hypot(*blade.shapes(blade.span))[:, 1] ** 2
    return float(2 * ratio * np.sqrt(blade.stiffness[1] * blade.mass @ squares) / squares.sum())


def _converged(deck: Deck, azimuths: int, printed: list[str]) -> AveragedPoint:
    """Read the trim and check it: one that runs out of time still writes a file and exits with success."""
    if any("Forcing linearization" in line for line in printed) or not all(
        map(Path.is_file, lin_files(deck, azimuths))
    ):
        raise WindloopError(f"{deck.path}: the trim had not converged by TMax.")
    point = read_trim(deck, azimuths)
    offshore.check_settled(deck, point.full_model)  # whose rates are as OpenFAST left them
    return point


def lin_files(deck: Deck, azimuths: int) -> list[Path]:
    return [deck.path.with_suffix(f".{k}.lin") for k in range(1, azimuths + 1)]


def read_trim(deck: Deck, azimuths: int) -> AveragedPoint:
    return average([respelled(without_unused(read_lin_file(path))) for path in lin_files(deck, azimuths)])
