"""A controller of your own for any turbine and any wind, from the shared parts: the torque law, and a notch at 3P.

windloop compare MyTurbine.fst -c rosco -c examples/own_pi.py:OwnPI --winds 8,16 --out results
"""

from windloop.bridge import Command, Controller, Measurement
from windloop.controllers.filters import RotorNotch
from windloop.controllers.turbine import Turbine


class OwnPI(Controller):
    period: float = 0.05
    frequency: float = 0.3  # of the speed loop, in rad/s
    damping: float = 1.0
    needs_turbine = True

    def start(self, m: Measurement) -> None:
        self.turbine = turbine = Turbine.of(self.case)
        self.notch, self.speed, self.integral = RotorNotch(harmonic=3), m.rotor_speed, m.pitch[0]
        # The rotor's acceleration for each radian of pitch, a little above rated wind
        point = turbine.operating_point(1.3 * turbine.rated_wind_speed)
        torque = turbine.rotor.tables.torque
        more = torque(point.wind_speed, point.rotor_speed, point.pitch + 0.01)
        self.slope = float(torque(point.wind_speed, point.rotor_speed, point.pitch) - more) / 0.01 / turbine.inertia

    def step(self, m: Measurement) -> Command:
        turbine, dt, limits = self.turbine, self.period, self.limits
        measured = self.notch(m.generator_speed / turbine.drivetrain.ratio, self.speed, dt)
        self.speed += 2.0 * dt * (measured - self.speed)  # filters out the drivetrain mode
        error = (self.speed - turbine.ratings.speed) / self.slope
        self.integral = min(max(self.integral + self.frequency**2 * error * dt, turbine.fine_pitch), limits.max_pitch)
        pitch = max(self.integral + 2 * self.damping * self.frequency * error, turbine.fine_pitch)
        pitched = pitch > turbine.fine_pitch + 0.02
        return Command(pitch, turbine.rated_torque if pitched else turbine.torque_at(self.speed))
