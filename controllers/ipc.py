"""Individual-pitch MPC on the multi-blade, azimuth-averaged model, after Zhao and Wang (ICAE, 2024)."""

from dataclasses import dataclass
from functools import cached_property

from .collective import gustiness
from .individual import PARTS, IndividualMPC, IndividualTuning
from .models import blocks
from .models.averaged import control_plant, find_model
from .models.linear import LinearModel
from .models.schedule import Schedule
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


class IndividualPitchMPC(IndividualMPC):
    """Collective pitch, cyclic pitch and torque together, for speed, power, blades, and the tower both ways."""

    needs_model = True
    _tuning: IpcTuning = IpcTuning(
        speed=0.024,
        pitch_rate=0.63,
        pitch_jitter=0.8,
        pitch_below_rated=0.5,
        tower_swing=0.1,
        side_rate=0.025,
        drift=0.48,
        push=0.28,
        side_push=0.07,
        cyclic_moment=0.064,
        cyclic_rate=1.33,
        cyclic_jitter=0.7,
        cyclic_gain=1.2,  # the model's wake settles at once, and the real one is far slower than a turn
    )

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
                blocks.high_pass("base_swing", "TwrBsMyt", 0.15, plant.select(outputs=["TwrBsMyt"]).y0[0])
            )
            design.tolerances["base_swing"] = t.base_moment * self._peak_moment * self.tower_weight**-0.5
        for part in PARTS:
            # Fatigue is of the flap moment, which has some of gravity's 1P in it once the blade is pitched.
            load = f"RootMyb_{part}" if f"RootMyb_{part}" in plant.outputs else f"root_moment_{part}"
            steady = plant.select(outputs=[load]).y0[0]
            design.blocks.append(blocks.weighted_sum(f"blade_load_{part}", {load: 1, "unit": steady}))
        return design

    @cached_property
    def _schedule(self) -> Schedule:
        return find_model(self._turbine, self.case.model)[1]
