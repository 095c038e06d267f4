"""The four-rotor turbine as a DISCON host: each rotor calls the library as a turbine of its own."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from windloop.bridge import Coordinator, WindloopError
from windloop.bridge.files import StrPath, write_atomic
from windloop.bridge.formats import CONFIGURATION
from windloop.bridge.host import DisconHost
from windloop.bridge.library import library_path
from windloop.bridge.loading import find_class
from windloop.bridge.swap import RECORDS, Status, command_index
from windloop.controllers.four_rotor.plant import FourRotor
from windloop.controllers.four_rotor.structure import ROTORS, each
from windloop.controllers.systems.arrays import RPM, Array
from windloop.controllers.systems.linear import positions
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.tools.loads.output import write_outb
from windloop.tools.wind.rotor_average import RotorWinds

from .host import DESCRIPTION

STEP = 0.025  # s
_KILO = 1e-3
_SENSORS = {
    "pitch": "pitch",
    "rotor_speed": "rotor_speed",
    "generator_speed": "generator_speed",
    "generator_torque": "torque",
    "shaft_torque": "shaft_torque",
    "tower_fore_aft_acceleration": "hub_acceleration",
    "power": "power",
}


class FourRotorPlant:
    """Starts steady in ``winds``. The linear mechanics advance exactly, under loads extrapolated to mid-step."""

    def __init__(self, model: FourRotor, winds: Array) -> None:
        self._tables, self._efficiency = model.turbine.rotor.tables, model.turbine.drivetrain.generator_efficiency
        inputs = [*each("thrust"), *each("aerodynamic_torque"), *each("pitch_command", "torque_command")]
        self._mechanics = mechanics = model.mechanics().select(inputs=inputs).discretize(STEP)
        self.signals = [*mechanics.outputs, *each("power"), *each("thrust"), *each("wind")]
        kinds = "hub_rate", "rotor_speed", "pitch", "torque", "generator_speed"
        self._seen = mechanics.select(outputs=[name for kind in kinds for name in each(kind)]).c
        self._x = model.steady_state(winds)
        self._last = self._ahead = np.zeros(0)

    def sense(self, winds: Array) -> Array:
        """The ``signals`` now, in this wind. Call it once before each ``advance``."""
        hub_rate, speed, pitch, torque, generator_speed = (self._seen @ self._x).reshape(-1, len(ROTORS))
        air = np.maximum(winds - hub_rate, 0.1), np.maximum(speed, 0.01), pitch  # the tables divide by both
        thrust = self._tables.thrust(*air)
        loads = np.concatenate([thrust, self._tables.torque(*air)])
        self._ahead, self._last = (1.5 * loads - 0.5 * self._last if len(self._last) else loads), loads
        outputs = self._mechanics.c @ self._x + self._mechanics.d[:, : len(loads)] @ loads
        return np.concatenate([outputs, self._efficiency * torque * generator_speed, thrust, winds])

    def advance(self, commands: Array) -> None:
        """``commands`` holds each rotor's pitch and torque."""
        self._x = self._mechanics.a @ self._x + self._mechanics.b @ np.concatenate([self._ahead, commands.ravel()])


def simulate_four_rotor(
    controller: str,
    folder: StrPath,
    wind: RotorWinds,
    time: float,
    settings: Mapping[str, Any] | None = None,
    say: Callable[[str], None] = lambda line: None,
    *,
    deck: StrPath | None = None,
) -> Path:
    """Run one ``Coordinator``, or four of one ``Controller``, and return the ``.outb`` file written in ``folder``.

    The tower and arms are the thesis's, or those of an OpenFAST ``deck`` with four rotors.
    """
    if not STEP <= time < math.inf:
        raise WindloopError(f"the time is {time} s. Give {STEP} s or more.")
    if deck and len(Deck(deck).rotors) != len(ROTORS):
        raise WindloopError(f"{deck}: this simulator has four rotors. Give a deck with NRotors = 4.")
    model, folder, steps = FourRotor(Turbine(deck) if deck else None), Path(folder).absolute(), round(time / STEP)
    hosts = _hosts(model, controller, dict(settings or {}), folder, bool(deck))
    winds = wind.series(model.structure.hubs, model.turbine.rotor.radius, steps + 1, STEP)
    plant = FourRotorPlant(model, winds[0])
    records, names = zip(*((n - 1, name) for key, name in _SENSORS.items() for n in RECORDS[key].numbers), strict=True)
    sensors = np.reshape(positions(each(*names), plant.signals, "signal"), (len(ROTORS), -1))
    written, pitch, torque = np.array(records), command_index("pitch") + 3, command_index("torque")
    on, speeds = command_index("generator_on"), positions(each("rotor_speed"), plant.signals, "signal")

    rows, commands, started = np.empty((steps + 1, len(plant.signals))), np.empty((len(ROTORS), 2)), 0
    azimuth, azimuths = RECORDS["azimuth"].numbers[0] - 1, np.zeros(len(ROTORS))  # or a supervisor finds it frozen
    path = folder / "four-rotor.outb"
    path.unlink(missing_ok=True)  # a failed run must not leave an earlier one's result beside its own logs
    try:
        for step, row in enumerate(rows):
            row[:] = plant.sense(winds[step])
            if not abs(row[speeds]).max() < 100:
                raise WindloopError(f"{folder}: a rotor ran away at t = {step * STEP:g} s. Check the controller.")
            for k, host in enumerate(hosts):
                host.swap[written], host.swap[azimuth] = row[sensors[k]], azimuths[k]
                if warning := host.call(Status.STEP if step else Status.FIRST, step * STEP):
                    say(warning)
                started = max(started, k + 1)
                commands[k] = host.swap[pitch], host.swap[torque] if host.swap[on] else 0.0
            plant.advance(commands)
            azimuths = (azimuths + STEP * row[speeds]) % math.tau
    except BaseException:
        for host in hosts[:started]:  # the library outlives the run, and must let go of the other rotors
            with suppress(WindloopError):
                host.call(Status.LAST, time)
        raise
    for host in hosts:
        if warning := host.call(Status.LAST, time):
            say(warning)
    write_outb(path, STEP, _channels(dict(zip(plant.signals, rows.T, strict=True))), f"{DESCRIPTION}, four rotors")
    return path


def _hosts(
    model: FourRotor, controller: str, settings: dict[str, Any], folder: Path, of_deck: bool
) -> list[DisconHost]:
    coordinated = issubclass(find_class(controller), Coordinator)
    source, _, name = controller.rpartition(":")
    if source.endswith(".py"):  # a configuration's paths start from its own folder
        controller = f"{Path(source).absolute()}:{name}"
    limits, hosts = model.turbine.ratings.limits_table.given(), []
    for i in ROTORS:
        table = CONFIGURATION.stamped({"controller": controller, "settings": settings, "limits": limits})
        if of_deck:
            table["case"] = {"deck": str(model.turbine.deck.path)}
        if coordinated:
            table["group"] = {"size": len(ROTORS), "member": i}
        write_atomic(folder / f"rotor{i}.toml", tomli_w.dumps(table).encode())
        hosts.append(DisconHost(library_path(), folder / f"rotor{i}.toml", folder / f"rotor{i}", STEP))
        hosts[-1].send(individual_pitch=0, air_density=model.turbine.rotor.density)
    return hosts


def _channels(signals: Mapping[str, Array]) -> dict[str, tuple[str, Array]]:
    """OpenFAST's names and units where it has them. A rotor's begin with its number, as in R3GenPwr."""
    table = [
        ("TwrBsMyt", "kN-m", _KILO, "base_bending"),
        ("TwrBsMzt", "kN-m", _KILO, "base_torsion"),
        ("TwrUpMzt", "kN-m", _KILO, "upper_torsion"),
    ]
    of_rotor = [
        ("Wind", "m/s", 1, "wind"),
        ("RotSpeed", "rpm", 1 / RPM, "rotor_speed"),
        ("GenSpeed", "rpm", 1 / RPM, "generator_speed"),
        ("BldPitch", "deg", 180 / math.pi, "pitch"),
        ("GenTq", "kN-m", _KILO, "torque"),
        ("GenPwr", "kW", _KILO, "power"),
        ("RotTorq", "kN-m", _KILO, "shaft_torque"),
        ("Thrust", "kN", _KILO, "thrust"),
        ("HubAx", "m/s^2", 1, "hub_acceleration"),
        ("ArmMy", "kN-m", _KILO, "arm_torsion"),
    ]
    table += [(f"R{i}{name}", unit, factor, f"{signal}_{i}") for i in ROTORS for name, unit, factor, signal in of_rotor]
    channels = {name: (unit, factor * signals[signal]) for name, unit, factor, signal in table if signal in signals}
    return {"GenPwr": ("kW", _KILO * np.sum([signals[name] for name in each("power")], axis=0))} | channels
