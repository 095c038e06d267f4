"""An MPC from your own .lin files and your own CasADi problem: pitch alone, about one wind speed above rated.

windloop linearize MyTurbine.fst --winds 16 --out my.npz     # or, from files that you have: windloop lin *.lin
windloop run MyTurbine.fst -c examples/casadi_mpc.py:CasadiMPC --model my.npz --wind 16 --out results
"""

import time

import casadi
import numpy as np

from windloop.bridge import Command, Controller, Measurement
from windloop.controllers.estimation import KalmanFilter
from windloop.controllers.models import Schedule, blocks, connect, reduce


class CasadiMPC(Controller):
    period: float = 0.2
    wind_speed: float = 16.0
    horizon: int = 20
    needs_turbine = needs_model = True

    def start(self, m: Measurement) -> None:
        whole = Schedule.load(self.case.model).at(self.wind_speed)
        pitch, self.torque = whole.select(inputs=["pitch", "torque"]).u0
        plant = reduce(whole.select(inputs=["wind_speed", "pitch"], outputs=["RotSpeed"]), 5, method="match_dc").model
        wind, command = blocks.random_walk("wind", "wind_speed", 0.5), blocks.integrator("pitch", "pitch_rate", pitch)
        self.model = model = connect(command, wind, plant).discretize(self.period)  # so pitch is state 0
        self.filter, self.x = KalmanFilter(model, {"RotSpeed": 0.01}), np.zeros(len(model.states))
        self.x[0] = m.pitch[0] - pitch

        problem, limits = casadi.Opti("conic"), self.limits
        start, rates, cost = problem.parameter(len(self.x)), problem.variable(self.horizon), 0
        x = start
        for rate in casadi.vertsplit(rates):
            x = casadi.DM(model.a) @ x + casadi.DM(model.select(inputs=["pitch_rate"]).b) * rate
            cost += (casadi.DM(model.select(outputs=["RotSpeed"]).c) @ x / 0.03) ** 2 + (rate / 0.02) ** 2
            problem.subject_to(problem.bounded(limits.min_pitch, pitch + x[0], limits.max_pitch))
            problem.subject_to(problem.bounded(-limits.max_pitch_rate, rate, limits.max_pitch_rate))
        problem.minimize(cost)
        problem.solver("daqp", {"error_on_fail": True})
        self.first_rate = problem.to_function("first_rate", [start], [rates[0]])

    def step(self, m: Measurement) -> Command:
        x, began = self.filter.correct(self.x, np.array([m.rotor_speed])), time.perf_counter()
        try:
            rate, status = float(self.first_rate(x)), "solved"
        except RuntimeError:
            rate, status = 0.0, "failed"  # hold the pitch
        self.log_solve(status, time.perf_counter() - began, fallback=status == "failed")
        self.x = self.filter.predict(x, np.array([rate]))
        return Command(self.model.x0[0] + self.x[0], self.torque)
