"""The nonlinear plant. It has a file of its own so that the linear MPCs need not import CasADi."""

from typing import Annotated

import casadi

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.ranges import Range
from windloop.bridge.settings import Positive
from windloop.controllers.design import Conditions, Estimate, Plant, Setpoint, Setup, Terms
from windloop.controllers.models.aeroelastic import add_turbine
from windloop.controllers.models.nonlinear import NonlinearModel

from .plants import SpeedNoise, collective_readings

__all__ = ["NonlinearPlant"]


class NonlinearPlant(Plant):
    """The turbine with all blades alike and a rigid drivetrain, from cut-in to cut-out."""

    speed_noise: SpeedNoise = 0.001
    """The measurement noise of speed."""
    rated_blend: Annotated[Positive, Range(0.01, 0.1, "of rated wind")] = 0.03
    """The span over which the cost changes from the one below rated to the one above."""

    def start(self, setup: Setup) -> None:
        self._turbine = setup.turbine

    def conditions(self, setup: Setup, wind_speed: float | None) -> Conditions:
        if wind_speed is not None:
            raise WindloopError("NonlinearPlant has no schedule. Use ExtendedKalman with it.")
        model, turbine = NonlinearModel(), setup.turbine
        wind = casadi.fmax(model.parameter("wind_mean"), 0)
        speed = casadi.fmax(model.parameter("speed_mean") / turbine.drivetrain.ratio, 0.1 * turbine.ratings.speed)
        forces = [model.signal(f"tower_{way}_force", 0.0) for way in ("fa", "ss")]
        add_turbine(
            model, turbine, model.signal("wind_speed"), model.signal("pitch_command"), model.signal("torque"), forces
        )
        model.outputs["rotor_speed"] = model.states["generator_rate"]
        above = (1 + casadi.tanh((wind / turbine.rated_wind_speed - 1) / self.rated_blend)) / 2
        return Conditions(**vars(setup), wind_speed=wind, rotor_speed=speed, above_rated=above, plant=model)

    def design(self, at: Conditions) -> Terms:
        return Terms(
            sensors={"rotor_speed": self.speed_noise * at.turbine.ratings.speed},
            datasheets={"rotor_speed": at.datasheet("rotor_speed")},
            setpoints={"wind_mean": Setpoint("wind_speed"), "speed_mean": Setpoint("speed")},
        )

    def read(self, m: Measurement, estimate: Estimate) -> dict[str, float]:
        speed = self._turbine.mean_speed(m.rotor_speed, m.generator_speed)
        return collective_readings(m, m.root_moment) | {"rotor_speed": speed}
