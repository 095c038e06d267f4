"""The linear plants that a recipe can start from."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

import numpy as np

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import UNIT, Conditions, Estimate, Plant, Setup, Terms
from windloop.controllers.models import LinearModel, blocks, modes
from windloop.controllers.state import State
from windloop.controllers.turbine import Turbine, collective_model
from windloop.controllers.turbine.actuator import pitch_actuator, with_flap_lift_lag, with_generator_lag
from windloop.controllers.turbine.averaged import control_plant, find_model, spare_outputs
from windloop.openfast_cases.floater import UnmodelledFloater

from .cyclic import PARTS
from .speed_and_power import PITCH_RATE

SpeedNoise = Annotated[Positive, Range(0.0002, 0.005, "of rated speed")]


class CollectivePlant(Plant):
    """The turbine with all blades alike, from the deck alone."""

    speed_noise: SpeedNoise = 0.001
    """The measurement noise of speed."""

    def check(self, turbine: Turbine) -> None:
        try:
            if turbine.floats:
                turbine.platform_equilibrium(turbine.operating_point(turbine.rated_wind_speed))
        except UnmodelledFloater as error:
            raise WindloopError(
                f"{error}, so windloop cannot model this floater from its deck alone. "
                "Run `windloop linearize` on the deck, and use ipc-mpc."
            ) from None

    def model(self, setup: Setup, wind_speed: float) -> LinearModel:
        turbine = setup.turbine
        return collective_model(turbine, turbine.operating_point(wind_speed), afloat=turbine.floats)

    def conditions(self, setup: Setup, wind_speed: float | None) -> Conditions:
        if wind_speed is None:
            raise WindloopError(f"{type(self).__name__} is linear. Use ScheduledKalman with it.")
        model = with_generator_lag(self.model(setup, wind_speed), setup.turbine.ratings.generator_lag)
        speed, above = float(model.y0[model.outputs.index("rotor_speed")]), wind_speed > setup.turbine.rated_wind_speed
        return Conditions(
            **vars(setup), wind_speed=wind_speed, rotor_speed=speed, above_rated=float(above), plant=model
        )

    def _lift_lag(self, setup: Setup, rotor_speed: float) -> float:
        return setup.turbine.rotor.lift_lag(rotor_speed)

    def design(self, at: Conditions) -> Terms:
        turbine = at.turbine
        actuator = pitch_actuator(turbine.deck, self._lift_lag(at, at.rotor_speed))
        return Terms(
            blocks=[blocks.actuator(actuator, "pitch", at.steady("pitch"))],
            sensors={"generator_speed": self.speed_noise * turbine.ratings.speed * turbine.drivetrain.ratio},
            datasheets={"generator_speed": at.datasheet("generator_speed")},
        )

    def read(self, m: Measurement, estimate: Estimate) -> dict[str, float]:
        return collective_readings(m, m.root_moment)


@dataclass(slots=True)
class OffsetState(State):
    """The slow mean of the blades' differences from one another, along blade 1 and across it."""

    along: float = 0.0
    across: float = 0.0


class _ThreeBlades(CollectivePlant):
    """It also reads the root moments' cosine and sine parts.

    Over some revolutions every blade meets the same wind. What then still differs between their moments is the sensors'
    offsets and gain errors, which cyclic pitch would answer at 1P. So it is taken off.
    """

    offset_revolutions: Annotated[NonNegative, Range(2, 20, "revolutions", tuned=False)] = 4.0
    """The time constant with which the root-moment sensors' offsets from one another are found. Zero leaves them in."""

    def start(self, setup: Setup) -> None:
        self._state, self._delay = OffsetState(), setup.datasheet("root_moment").delay
        self._share = setup.dt / (math.tau * (self.offset_revolutions or math.inf))  # for each rad/s

    def design(self, at: Conditions) -> Terms:
        terms = super().design(at)
        if self.offset_revolutions:
            corner = at.rotor_speed / (math.tau * self.offset_revolutions)
            high_pass = -corner * np.eye(1), corner * np.eye(1), -np.eye(1), np.eye(1)
            spin = at.rotor_speed * self.fixed_frame
            offsets = blocks.cyclic_actuator(high_pass, ["offset_cos", "offset_sin"], spin)
            terms.conditioning.append(replace(offsets, inputs=[f"root_moment_{part}" for part in PARTS]))
        return terms

    def _cyclic_readings(self, m: Measurement, azimuth: float) -> dict[str, float]:
        """The multi-blade transform, written out because NumPy is slow on three numbers."""
        one, two, three = moments = m.root_moment
        s, share = self._state, self._share * abs(m.rotor_speed)
        along, across = (2 * one - two - three) / 3 - s.along, (two - three) / math.sqrt(3) - s.across
        if math.isfinite(along * share):
            s.along, s.across = s.along + share * along, s.across + share * across
        readings, cos, sin = collective_readings(m, moments), math.cos(azimuth), math.sin(azimuth)
        readings["root_moment_cos"] = cos * along - sin * across
        readings["root_moment_sin"] = sin * along + cos * across
        return readings

    def _azimuth_of_moments(self, m: Measurement) -> float:
        return m.azimuth_from_up - m.rotor_speed * self._delay


class AveragedPlant(_ThreeBlades):
    """OpenFAST's multi-blade, azimuth-averaged linearization, from a model file."""

    def check(self, turbine: Turbine) -> None:
        """Any floater will do, since the model file has its platform."""

    def start(self, setup: Setup) -> None:
        super().start(setup)
        self._schedule = find_model(setup.turbine, setup.case.model)[1]
        self.spare_outputs = frozenset(spare_outputs(self._schedule))

    def model(self, setup: Setup, wind_speed: float) -> LinearModel:
        return control_plant(self._schedule, setup.turbine, wind_speed, spare=True)

    def sizes(self, setup: Setup) -> list[float]:
        return [*super().sizes(setup), sum(float(abs(model.a).sum()) for model in self._schedule.models)]

    def design(self, at: Conditions) -> Terms:
        terms = super().design(at)
        terms.blocks.append(blocks.constant(UNIT))
        for part in PARTS:
            # Fatigue is of the flap moment, which has some of gravity's 1P in it once the blade is pitched.
            load = f"RootMyb_{part}" if f"RootMyb_{part}" in at.plant.outputs else f"root_moment_{part}"
            terms.blocks.append(blocks.weighted_sum(f"blade_load_{part}", {load: 1, UNIT: at.steady(load)}))
        return terms

    def read(self, m: Measurement, estimate: Estimate) -> dict[str, float]:
        return self._cyclic_readings(m, self._azimuth_of_moments(m))


class PerBladePlant(_ThreeBlades):
    """``CollectivePlant`` with each blade's flap mode in the rotating frame, as two differences from the mean."""

    fixed_frame: ClassVar[bool] = False

    edgewise_tolerance: Annotated[Positive, Range(0.005, 0.05, PITCH_RATE, tuned=False)] = 0.015
    """Tolerance on the pitch rate at the frequency of a blade's edgewise mode."""
    edgewise_width: Annotated[Positive, Range(0.03, 0.15, "of critical damping", tuned=False)] = 0.06
    """The width of the band around the edgewise frequency."""
    flap_lift_lag: Annotated[Positive | None, Range(0.3, 1, "of the lift's lag", tuned=False)] = None
    """If given, this fraction of the lag of unsteady lift applies to flap motion and to collective pitch."""

    def start(self, setup: Setup) -> None:
        super().start(setup)
        blade = setup.turbine.blade
        self._weight_moment = setup.turbine.tower.gravity * float(blade.mass @ blade.span)

    def _lift_lag(self, setup: Setup, rotor_speed: float) -> float:
        return (self.flap_lift_lag or 1) * super()._lift_lag(setup, rotor_speed)

    def _flapping(self, model: LinearModel, setup: Setup, rotor_speed: float) -> LinearModel:
        return with_flap_lift_lag(model, self._lift_lag(setup, rotor_speed)) if self.flap_lift_lag else model

    def model(self, setup: Setup, wind_speed: float) -> LinearModel:
        model = super().model(setup, wind_speed)
        return self._flapping(model, setup, model.y0[model.outputs.index("rotor_speed")])

    def design(self, at: Conditions) -> Terms:
        terms = super().design(at)
        blade = collective_model(at.turbine, at.turbine.operating_point(at.wind_speed), hub_held=True)
        # The edge mode is barely damped, and its frequency is only known to a few percent. Feedback at that
        # frequency can drive it unstable, so the model leaves it out and the cost keeps pitch away from it.
        edge = abs(min(modes(blade), key=lambda mode: mode.damping_ratio).eigenvalue)
        blade = self._flapping(blade.residualize(["edge", "edge_rate"]), at, at.rotor_speed)
        for part in PARTS:
            names = {name: f"{name}_{part}" for group in blade.signals for name in group}
            terms.blocks += [
                replace(blade.rename(names), x0=0 * blade.x0, y0=0 * blade.y0),
                blocks.band_pass(f"edgewise_{part}", f"pitch_{part}_rate", edge, self.edgewise_width),
                blocks.weighted_sum(f"blade_load_{part}", {f"root_moment_{part}": 1}),
            ]
            terms.costs[f"edgewise_{part}"] = self.edgewise_tolerance * at.scales.pitch_rate
        return terms

    def read(self, m: Measurement, estimate: Estimate) -> dict[str, float]:
        """Fatigue is of the flap moment, which has some of gravity's 1P in it once the blade is pitched.

        Adding that to the blades' differences makes it one more repeating load to cancel.
        """
        readings, azimuth = self._cyclic_readings(m, 0.0), self._azimuth_of_moments(m)
        weight = self._weight_moment * math.tan(min(estimate.values("pitch_command")[0], 0.5))
        readings["root_moment_cos"] += weight * math.sin(azimuth)
        readings["root_moment_sin"] += weight * math.cos(azimuth)
        return readings


def collective_readings(m: Measurement, moments: tuple[float, ...]) -> dict[str, float]:
    fore_aft, side_side = m.nacelle_acceleration
    return {
        "generator_speed": m.generator_speed,
        "tower_fa_acceleration": fore_aft,
        "tower_ss_acceleration": side_side,
        "root_moment": sum(moments) / len(moments),
    }
