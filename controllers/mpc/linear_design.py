"""A linear MPC as data, for whatever must read a controller without running it."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from windloop.bridge import WindloopError
from windloop.controllers.design import REFERENCE, SETPOINTS, UNIT, Problem, RotorSignals, Setup
from windloop.controllers.estimation.estimator import Estimator
from windloop.controllers.estimation.scheduled import Node, ScheduledKalman
from windloop.controllers.supervision.setpoints import Setpoints
from windloop.controllers.systems.linear import LinearModel, positions

from .linear_mpc import Program
from .solver import Solver
from .tracking import TrackingQP


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """What a linear MPC runs on, at each wind speed of its schedule. Get it from ``design()`` of the controller.

    Its arrays are read-only. With several rotors, each wind speed is that of them all.
    """

    setup: Setup
    settings: Mapping[str, Any]
    """Every setting, as it applies."""
    rotors: tuple[RotorSignals, ...]
    setpoints: Setpoints
    nodes: tuple[Node, ...]
    """For each wind speed: the discrete ``model``, its Kalman ``filter``, and the features' ``terms``."""
    programs: tuple[Program, ...]
    """For each wind speed: the gain and the QP."""

    @classmethod
    def of(cls, problem: Problem, estimator: Estimator, solver: Solver, settings: Mapping[str, Any]) -> "Design":
        if not (isinstance(solver, TrackingQP) and isinstance(estimator, ScheduledKalman)):
            raise WindloopError(
                f"its solver is {type(solver).__name__}, so it has no linear design. "
                "Use collective-mpc, ipc-mpc, repetitive-mpc or another recipe with TrackingQP."
            )
        with threadpool_limits(1):
            nodes = tuple(estimator.nodes)
            programs = tuple(map(solver.program_at, nodes))
        settings = MappingProxyType(dict(settings))
        return cls(problem.setup, settings, problem.plant.rotors, problem.setpoints[0], nodes, programs)

    def __repr__(self) -> str:
        return f"Design({len(self.nodes[0].model.states)} states, at {len(self.nodes)} wind speeds)"

    @property
    def winds(self) -> list[float]:
        """In m/s."""
        return [node.winds[0] for node in self.nodes]

    def feedback(self, wind: float) -> LinearModel:
        """The controller from its sensors to its commands, while no bound is active and every preview is zero.

        It is the node nearest to this wind speed, with the set-points' filters and trims as they are in a steady wind:

            x⁺ = x + L·(y − C·x),  then the set-points are put into x⁺;   moves = −K·x⁺;   next x = A·x⁺ + B·moves

        The inputs are the sensors, and ``unit``, which stays at 1 and carries the offsets. The outputs are the commands
        for the end of the update, and the moves, which are their rates through it.
        """
        i = int(np.argmin(abs(np.array(self.winds) - wind)))
        node, model, terms = self.nodes[i], self.nodes[i].model, self.nodes[i].terms
        sensors, seen, n = list(terms.sensors), model.select(outputs=terms.measured), len(model.states)
        held = [positions((rotor.wind, rotor.pitch, rotor.torque), model.states, "state") for rotor in self.rotors]
        speeds = positions([rotor.speed_reading for rotor in self.rotors], sensors, "sensor")
        filters = [
            self.setpoints.linearized(node.winds[0], seen.y0[speed], *model.x0[places[1:]])
            for places, speed in zip(held, speeds, strict=True)
        ]
        filters += [each.discretize(self.setup.dt) for each in terms.conditioning if {*each.inputs} <= {*sensors}]
        # Each row below is a signal, as a combination of the estimate, the filters' states, the sensors and the unit.
        ends = np.cumsum([n, *(len(each.states) for each in filters), len(sensors)])
        x, *filtered, y, unit = np.split(np.eye(ends[-1] + 1), ends)
        raw = []
        for each, s in list(zip(filters, filtered, strict=True))[len(held) :]:
            read = positions(each.inputs, sensors, "sensor")
            level = np.outer(seen.y0[read], unit)  # it filters the whole reading, and not the deviation alone
            raw.append(y[read] + level)
            y[read] = each.c @ s + each.d @ raw[-1] - level
        x = x + node.filter.gain @ (y - seen.c @ x)
        given = [np.vstack([x[at[0]], y[speed], x[at[1:]], unit]) for at, speed in zip(held, speeds, strict=True)]
        given += raw
        values = [each.c @ s + each.d @ u for each, s, u in zip(filters, filtered, given, strict=True)]
        for state, (name, rotor) in terms.setpoints.items():
            place = model.states.index(state)
            x[place] = values[rotor][SETPOINTS.index(name)] - model.x0[place] * unit[0]
        moves = -self.programs[i].gain[:, :n] @ x
        x = model.a @ x + model.b[:, : len(moves)] @ moves

        commands = [name for r in self.rotors for name in (r.pitch, *terms.per_blade.get(r.pitch, ()), r.torque)]
        places = positions(commands, model.states, "state")
        after = np.vstack([x, *(each.a @ s + each.b @ u for each, s, u in zip(filters, filtered, given, strict=True))])
        (a, b), (c, d) = (np.hsplit(rows, [len(after)]) for rows in (after, np.vstack([x[places], moves])))
        added = [f"filter_{k}.{name}" for k, each in enumerate(filters, 1) for name in each.states]
        names = [*model.states, *added], [*sensors, UNIT], [*commands, *terms.moves]
        levels = np.append(seen.y0, 0), np.pad(model.x0[places], (0, len(moves)))
        whole = LinearModel(a, b, c, d, *names, np.pad(model.x0, (0, len(added))), *levels, model.dt)
        return whole.drop(states=[*terms.setpoints, *(name + REFERENCE for name in terms.references)])
