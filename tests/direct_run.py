"""An MPC on the built-in plant, called directly, so that no limiter helps it."""

import copy
import functools

import numpy as np

from windloop.bridge import Case, Measurement
from windloop.bridge.loading import find_class
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.tools.cases.run_deck import set_start
from windloop.tools.simulator.host import _SENSORS
from windloop.tools.simulator.inflow import WindGrid
from windloop.tools.simulator.plant import Plant, column

TURBINE = Turbine()
RATED, LIMITS = TURBINE.ratings.speed, TURBINE.ratings.limits
ONSET, EFFICIENCY = 8.0, TURBINE.drivetrain.generator_efficiency


@functools.cache
def built(name, datasheets=(), design=()):
    controller = (find_class(name) if isinstance(name, str) else name)(**dict(design))
    controller.case, controller.datasheets = Case(NREL5MW), dict(datasheets)
    controller.start(Measurement.of(pitch=0.0))
    return controller


def shared(controller):
    """What a copy need not copy."""
    loop = controller._sequencer.loop
    frozen = *getattr(loop.estimator, "nodes", ()), *getattr(loop.solver, "programs", ())
    return {id(loop.problem.setup.turbine): TURBINE} | {id(each): each for each in frozen}


class DirectRun:
    """``wind`` is rows of (time, speed). ``sense`` may change the readings, and ``stuck`` lists blades.

    ``act`` is called with the controller and the time before each update. ``outage`` is when the grid is away.
    ``design`` has settings to start with, and ``settings`` are assigned after the start.
    """

    def __init__(
        self,
        name,
        seconds,
        wind=((0, 16), (8, 16), (14, 18)),
        sense=None,
        stuck=(),
        start=None,
        onset=ONSET,
        *,
        act=None,
        outage=(0, 0),
        datasheets=(),
        design=(),
        **settings,
    ):
        first = built(name, tuple(dict(datasheets).items()), tuple(dict(design).items()))
        controller = copy.deepcopy(first, shared(first))
        vars(controller).update(settings)
        time, z = np.arange(0, seconds + 1, 0.5), np.linspace(20, 160, 9)
        velocity = np.zeros((len(time), 2, len(z), 3))
        velocity[..., 0] = np.interp(time, *np.transpose(wind))[:, None, None] * (z / 90) ** 0.2
        set_start(TURBINE.deck, start or TURBINE.operating_point(wind[0][1]))
        plant, period = Plant(TURBINE, WindGrid(time, np.array([-70, 70]), z, velocity), 0.025), controller.period
        rows, self.events, self.fallbacks = [], [], 0
        for t in np.arange(0, seconds, period).tolist():
            read = {key: float(plant.output[column(*at)]) for key, at in _SENSORS.items()}
            read |= {key: plant.output[column(*_SENSORS[key]) :][:3].tolist() for key in ("pitch", "root_moment")}
            torque = plant.input.torque
            read |= {"generator_torque": torque, "power": torque * read["generator_speed"] * EFFICIENCY}
            if act:
                act(controller, t)
            command = controller.step(Measurement.of(time=t, **(sense(read) if sense and t >= onset else read)))
            signals, controller._signals = controller._signals or {}, None
            self.events += signals["event"].split("; ") if "event" in signals else []
            self.fallbacks += signals.get("fallback", 0)
            pitch = np.broadcast_to(command.pitch, 3)
            rows.append(
                [
                    *pitch,
                    command.torque,
                    plant.output[column("rotor_speed")],
                    t,
                    read["power"],
                    plant.output[column("tower_fore_aft")],
                    read["azimuth"],
                    command.yaw_rate,
                ]
            )
            for k in range(3):
                if k not in stuck or t < ONSET:
                    plant.input.pitch[k] = pitch[k]
            plant.input.torque = command.torque * (not outage[0] <= t < outage[1])
            for _ in range(round(period / 0.025)):
                plant.advance()
        rows = np.array(rows)
        self.pitch, self.torque, self.speed = rows[:, :3], rows[:, 3], rows[:, 4] / RATED
        self.time, self.power, self.tower = rows[:, 5], rows[:, 6] / TURBINE.ratings.power, rows[:, 7]
        self.azimuth, self.yaw_rate = rows[:, 8], rows[:, 9]
        assert LIMITS.min_pitch - 1e-6 <= self.pitch.min() and self.pitch.max() <= LIMITS.max_pitch + 1e-6
        assert LIMITS.min_torque - 0.1 <= self.torque.min() and self.torque.max() <= LIMITS.max_torque + 0.1
        assert abs(np.diff(self.pitch, axis=0)).max() <= 1.001 * LIMITS.max_pitch_rate * period
        assert abs(np.diff(self.torque)).max() <= 1.001 * LIMITS.max_torque_rate * period

    @property
    def feathered(self):
        return self.pitch[-1].min() > 1.55

    @property
    def regulating(self):
        return abs(self.speed[-1] - 1) < 0.03 and abs(self.torque[-1] / TURBINE.rated_torque - 1) < 0.05
