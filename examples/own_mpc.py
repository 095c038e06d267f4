"""A small MPC of your own, from the shared parts: pitch alone, about one wind speed above rated.

windloop run -c examples/own_mpc.py:OwnMPC --wind 16 --out results
"""

import math

import numpy as np

from windloop.bridge import Command, Controller, Measurement
from windloop.controllers.models import blocks, connect
from windloop.controllers.mpc import Bound, KalmanFilter, LinearMPC
from windloop.controllers.turbine import Turbine, collective_model


class OwnMPC(Controller):
    period: float = 0.1
    wind_speed: float = 16.0
    needs_turbine = True

    def start(self, m: Measurement) -> None:
        turbine, limits = Turbine.of(self.case), self.limits
        self.point = turbine.operating_point(self.wind_speed)
        self.model = connect(
            collective_model(turbine, self.point).select(inputs=["wind_speed", "pitch"]),
            blocks.integrator("pitch", "pitch_rate", self.point.pitch),
            blocks.random_walk("wind", "wind_speed", drift=0.5),
        ).discretize(self.period)
        self.filter = KalmanFilter(self.model, {"generator_speed": 0.3})
        tolerances = {"rotor_speed": 0.03, "tower_fa_rate": 0.1, "pitch_rate": math.radians(1)}
        bounds = {"pitch": Bound(limits.min_pitch, limits.max_pitch, limits.max_pitch_rate)}
        self.mpc = LinearMPC(self.model, tolerances, bounds, knots=(1, 2, 5, 10, 20), discount=0.999)
        self.x = np.zeros(len(self.model.states))

    def step(self, m: Measurement) -> Command:
        x = self.filter.correct(self.x, np.array([m.generator_speed]))
        solution = self.mpc.solve(x)
        self.log_solve(solution.status, solution.seconds, fallback=solution.x is None)
        self.x = self.filter.predict(x, np.zeros(1) if solution.x is None else solution.x)
        return Command(self.point.pitch + self.x[self.model.states.index("pitch")], self.point.torque)
