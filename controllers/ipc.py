"""Individual-pitch MPC on the multi-blade, azimuth-averaged model, after Zhao and Wang (ICAE, 2024)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from windloop.bridge import Measurement

from .collective import MEAN_CORNER, gustiness
from .individual import PARTS, IndividualMPC, IndividualTuning
from .models import blocks
from .models.arrays import Array
from .models.averaged import control_plant, find_model
from .models.linear import LinearModel
from .models.schedule import Schedule
from .mpc.lidar import LidarPreview
from .mpc.scheduled import Design


@dataclass(frozen=True)
class IpcTuning(IndividualTuning):
    # The uneven wind that a blade meets once, twice and four times a turn, as the pitch that would act alike.
    once: float = 0.014  # rad
    once_time: float = 10.0  # s
    twice: float = 0.0062
    four_times: float = 0.003
    ripple_time: float = 2.5
    brief: float = 0.003
    brief_time: float = 0.5
    base_moment: float = 0.19  # the tolerance on the tower's, about its slow mean

    lidar_gain: float = 0.8  # how much of a change that the lidar sees reaches the whole rotor
    lidar_smoothing: float = 0.4  # rotor radii of wind run
    lidar_lead: float = 0.1  # s, by which a reading is old


_PREVIEW = 4.0  # s
_ON_RIGID_TOWER = 0.55  # times the tolerance on the base moment, which must then do the work of those on motion
_WITH_LIDAR = {"speed": 0.029, "drift": 0.4, "base_moment": 0.16}  # some of the gain in speed goes to the tower


class IndividualPitchMPC(IndividualMPC):
    """Collective pitch, cyclic pitch and torque together, for speed, power, blades, and the tower both ways."""

    lidar: bool = False
    """Whether to feed the lidar's wind forward. It makes `attach`, `run` and `compare` switch the lidar on."""

    needs_model = True
    _tuning: IpcTuning = IpcTuning(
        speed=0.024,
        pitch_rate=0.0789,
        pitch_jitter=0.1,
        pitch_below_rated=0.5,
        tower_swing=0.258,
        side_rate=0.0314,
        drift=0.48,
        push=0.28,
        side_push=0.07,
        cyclic_moment=0.064,
        cyclic_rate=0.167,
        cyclic_jitter=0.0877,
        cyclic_gain=1.2,  # the model's wake settles at once, and the real one is far slower than a turn
    )

    def build(self, m: Measurement) -> None:
        self._steps_seen = round(_PREVIEW / self._dt) * self.lidar
        if self.lidar:
            self._tuning = t = replace(self._tuning, **_WITH_LIDAR)
            radius = self._turbine.rotor.radius
            self._lidar = LidarPreview(
                self._dt,
                self._steps_seen,
                t.lidar_smoothing * radius,
                t.lidar_lead,
                5 * radius,
                self._turbine.tower.apex[0],
            )
        super().build(m)

    def preview(self, x: Array, m: Measurement) -> Array | None:
        if not self.lidar:
            return None
        rates = self._lidar.update(m)
        if self._lidar.lost:
            self.log_event("no lidar reading")
        return self._tuning.lidar_gain * rates[:, None]

    def plant(self, wind_speed: float) -> LinearModel:
        return control_plant(self._schedule, self._turbine, wind_speed)

    def design(self, wind_speed: float) -> Design:
        design, t, gusty = super().design(wind_speed), self._tuning, gustiness(wind_speed)
        plant, cyclic = design.plant, [f"pitch_{part}" for part in PARTS]
        speed = plant.select(outputs=["rotor_speed"]).y0[0]
        # Seen from the ground, a blade's 1P is steady, and its 2P and 4P are 3P, whirling opposite ways.
        design.blocks += [
            blocks.whirl("once", cyclic, t.once * gusty, 0, t.once_time),
            blocks.whirl("twice", cyclic, t.twice * gusty, 3 * speed, t.ripple_time),
            blocks.whirl("four_times", cyclic, t.four_times * gusty, -3 * speed, t.ripple_time),
            blocks.whirl("brief", cyclic, t.brief * gusty, 0, t.brief_time),
            blocks.constant("unit"),
        ]
        if "TwrBsMyt" in plant.outputs:  # it has the rotor's tilting moment in it, which cyclic pitch can reach
            design.blocks.append(
                blocks.high_pass("base_swing", "TwrBsMyt", MEAN_CORNER, plant.select(outputs=["TwrBsMyt"]).y0[0])
            )
            share = t.base_moment * (_ON_RIGID_TOWER if "tower_fa" in self._turbine.locked else 1)
            design.tolerances["base_swing"] = share * self._scales.moment * self.tower_weight**-0.5
        for part in PARTS:
            # Fatigue is of the flap moment, which has some of gravity's 1P in it once the blade is pitched.
            load = f"RootMyb_{part}" if f"RootMyb_{part}" in plant.outputs else f"root_moment_{part}"
            steady = plant.select(outputs=[load]).y0[0]
            design.blocks.append(blocks.weighted_sum(f"blade_load_{part}", {load: 1, "unit": steady}))
        if self.lidar:
            # What the lidar foresees moves the same state that the filter corrects, so the schedule follows both.
            wind = design.blocks.pop([block.states for block in design.blocks].index(("wind",)))
            inputs, b = [*wind.inputs, f"wind{blocks.PREVIEW}"], np.hstack([wind.b, [[1.0]]])
            design.blocks.append(replace(wind, b=b, d=0 * b, inputs=inputs, u0=np.zeros(2)))
            design.preview = self._steps_seen
        return design

    @cached_property
    def _schedule(self) -> Schedule:
        return find_model(self._turbine, self.case.model)[1]
