"""A floating platform: estimating its motion and the waves' loads, and damping its tilt."""

import math
from typing import Annotated, ClassVar

from windloop.bridge import Measurement
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Bound, Conditions, Estimate, Feature, Terms
from windloop.controllers.models import blocks

from .limits import Margin
from .speed_and_power import PITCH_RATE

# Each load, with the rate that it drives.
_FORE_AFT = {"platform_force_x": "surge_rate", "platform_moment_y": "platform_pitch_rate"}
_SIDEWAYS = {"platform_force_y": "sway_rate", "platform_moment_x": "platform_roll_rate"}


class FloatingPlatform(Feature):
    """Damps a floater's tilt and limits it softly. It is on when the deck's turbine floats.

    It measures tilt, its rate and the platform's acceleration, both ways. The waves are not measured: their force and
    moment are narrow-band noise that the Kalman filter estimates, so that their motion is not mistaken for wind.
    """

    switch: ClassVar[str] = "floating"
    damps_platform: ClassVar[bool] = True

    tilt_weight: Annotated[Positive, Range(0.25, 4)] = 1.0
    """Scales the cost of the platform's motion."""
    tilt_rate_tolerance: Annotated[Positive, Range(0.03, 3, "deg/s")] = 0.3
    """Tolerance on the fore-aft tilt's rate, above rated."""
    tilt_rate_tolerance_below_rated: Annotated[Positive, Range(0.03, 3, "deg/s")] = 0.3
    """Tolerance on the fore-aft tilt's rate, below rated."""
    tilt_tolerance: Annotated[Positive, Range(0.1, 10, "deg")] = 1.0
    """Tolerance on the fore-aft tilt, about its slow mean."""
    tilt_mean_corner: Annotated[Positive, Range(0.01, 0.2, "rad/s")] = 0.03
    """The corner of the filter that gives the slow mean of the tilt."""
    surge_rate_tolerance: Annotated[Positive, Range(0.1, 10, "m/s")] = 2.0
    """Tolerance on the surge's rate."""
    roll_rate_tolerance: Annotated[Positive, Range(0.02, 3, "deg/s")] = 0.3
    """Tolerance on the sideways tilt's rate."""
    wave_pitch_tolerance: Annotated[Positive, Range(0.03, 3, PITCH_RATE)] = 0.3
    """Tolerance on the collective pitch rate at the waves' frequencies, where pitch can do little."""
    tilt_limit_deg: Annotated[Positive, Range(3, 15, "deg", tuned=False)] = 10.0
    """The soft limit on the fore-aft tilt, in both directions."""
    tilt_margin: Margin = 0.1
    """The margin below that limit, for the errors of the model and the estimate."""
    tilt_slack: Annotated[Positive, Range(0.005, 0.2, "deg", tuned=False)] = 0.02
    """The excess over ``tilt_limit_deg`` that costs as much as one tolerance for a second."""
    wave_period: Annotated[Positive, Range(5, 14, "s")] = 8.0
    """The period about which the waves' loads are expected."""
    wave_width: Annotated[Positive, Range(0.03, 0.6, "of critical damping")] = 0.2
    """The bandwidth of the waves' loads."""
    wave_force: Annotated[Positive, Range(0.02, 1, "m/s²")] = 0.15
    """The standard deviation of the waves' force, as the acceleration that it would give the platform."""
    wave_moment: Annotated[Positive, Range(0.02, 1.5, "deg/s²")] = 0.15
    """The standard deviation of the waves' moment, as the angular acceleration that it would give the platform."""
    side_waves: Annotated[Positive, Range(0.05, 1, "of the fore-aft loads", tuned=False)] = 0.5
    """The size of the waves' loads from the side."""
    drift_load: Annotated[Positive, Range(0.005, 0.5, "of the waves' loads")] = 0.05
    """The standard deviation of slow loads on the hull, from drift, current and the errors of the model."""
    drift_time: Annotated[Positive, Range(3, 100, "s")] = 30.0
    """The correlation time of the slow loads."""
    tilt_drift: Annotated[Positive, Range(0.001, 0.1, "deg in a second")] = 0.01
    """The process noise of a bias on the tilt, which absorbs errors of the model."""
    tilt_noise: Annotated[Positive, Range(0.02, 0.5, "deg")] = 0.05
    """The measurement noise of the tilt."""
    tilt_rate_noise: Annotated[Positive, Range(0.01, 0.3, "deg/s")] = 0.02
    """The measurement noise of the tilt's rate."""
    platform_acceleration_noise: Annotated[Positive, Range(0.01, 0.3, "m/s²")] = 0.02
    """The measurement noise of the platform's accelerations."""
    platform_sensor_drift: Annotated[NonNegative, Range(0.005, 0.1, "of the noise in a second", tuned=False)] = 0.02
    """The process noise of the biases on the tilt's rate and on the platform's accelerations."""

    def design(self, at: Conditions) -> Terms:
        degrees, limit = math.radians(self.tilt_weight**-0.5), math.radians(self.tilt_limit_deg)
        limit *= 1 - self.tilt_margin
        terms = Terms(
            blocks=[
                blocks.high_pass("tilt_change", "platform_pitch", self.tilt_mean_corner, at.steady("platform_pitch")),
                blocks.band_pass("wave_pitch_rate", "pitch_rate", math.tau / self.wave_period, self.wave_width),
            ],
            costs={
                "platform_pitch_rate": at.blend(self.tilt_rate_tolerance_below_rated, self.tilt_rate_tolerance)
                * degrees,
                "tilt_change": self.tilt_tolerance * degrees,
                "platform_roll_rate": self.roll_rate_tolerance * degrees,
                "surge_rate": self.surge_rate_tolerance * self.tilt_weight**-0.5,
                "wave_pitch_rate": self.wave_pitch_tolerance * at.scales.pitch_rate,
            },
            bounds={"platform_pitch": Bound(-limit, limit, slack=math.radians(self.tilt_slack))},
            sensors=dict.fromkeys(["surge_acceleration", "sway_acceleration"], self.platform_acceleration_noise),
        )
        terms.datasheets = dict.fromkeys(terms.sensors, at.datasheet("hull_acceleration"))
        for tilt in "platform_pitch", "platform_roll":
            terms.datasheets |= {tilt: at.datasheet("tilt"), f"{tilt}_rate": at.datasheet("tilt_rate")}
            terms.blocks.append(blocks.random_walk(f"{tilt}_bias", tilt, math.radians(self.tilt_drift)))
            terms.sensors |= {tilt: math.radians(self.tilt_noise), f"{tilt}_rate": math.radians(self.tilt_rate_noise)}
        for name in "surge_acceleration", "sway_acceleration", "platform_pitch_rate", "platform_roll_rate":
            terms.biases[name] = self.platform_sensor_drift * terms.sensors[name]
        for loads, share in (_FORE_AFT, 1.0), (_SIDEWAYS, self.side_waves):
            for (load, rate), size in zip(
                loads.items(), (self.wave_force, math.radians(self.wave_moment)), strict=True
            ):
                if rate not in at.plant.states:  # the deck holds it still
                    continue
                sigma = size / at.plant.select(states=[rate], inputs=[load]).b.item()
                terms.blocks += [
                    blocks.oscillator(
                        f"wave_{load}", load, share * sigma, math.tau / self.wave_period, self.wave_width
                    ),
                    blocks.coloured_noise(f"slow_{load}", load, self.drift_load * sigma, self.drift_time),
                ]
        return terms

    def read(self, m: Measurement, estimate: Estimate) -> dict[str, float]:
        (roll, pitch), (roll_rate, pitch_rate), (surge, sway) = m.tilt, m.tilt_rate, m.hull_acceleration
        return {
            **{"platform_pitch": pitch, "platform_pitch_rate": pitch_rate, "surge_acceleration": surge},
            **{"platform_roll": roll, "platform_roll_rate": roll_rate, "sway_acceleration": sway},
        }
