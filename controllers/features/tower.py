"""The tower: estimating its motion, and damping it."""

from typing import Annotated

from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Conditions, Feature, Terms
from windloop.controllers.models import blocks

ACCELERATIONS = ("tower_fa_acceleration", "tower_ss_acceleration")
_FORCE, _VELOCITY = "of the moment scale per rotor radius", "of the tower-velocity scale"


class TowerSensors(Feature):
    """Measures both tower-top accelerations, and estimates a bias and a disturbance force in each direction."""

    acceleration_noise: Annotated[Positive, Range(0.005, 0.1, "m/s²")] = 0.028
    """The measurement noise of the tower-top accelerations."""
    acceleration_drift: Annotated[NonNegative, Range(0.0002, 0.005, "m/s² in a second", tuned=False)] = 0.002
    """The process noise of each accelerometer's bias. More learns it sooner."""
    fore_aft_force: Annotated[Positive, Range(0.05, 3, _FORCE)] = 1.0
    """The standard deviation of the fore-aft disturbance force on the tower top, at 16 m/s."""
    side_force: Annotated[Positive, Range(0.02, 0.5, _FORCE)] = 0.1
    """The standard deviation of the side-side disturbance force on the tower top, at 16 m/s."""
    force_time: Annotated[Positive, Range(0.1, 2, "s")] = 0.5
    """The correlation time of the disturbance forces on the tower top."""

    def design(self, at: Conditions) -> Terms:
        scale = at.gustiness * at.scales.moment / at.turbine.rotor.radius
        sizes = {"tower_fa_force": self.fore_aft_force, "tower_ss_force": self.side_force}
        return Terms(
            blocks=[blocks.coloured_noise(name, name, size * scale, self.force_time) for name, size in sizes.items()],
            sensors=dict.fromkeys(ACCELERATIONS, self.acceleration_noise),
            biases=dict.fromkeys(ACCELERATIONS, self.acceleration_drift),
            datasheets={
                "tower_fa_acceleration": at.datasheet("tower_fore_aft_acceleration"),
                "tower_ss_acceleration": at.datasheet("tower_side_side_acceleration"),
            },
        )


class TowerDamping(Feature):
    """Penalizes the tower top's velocity in both directions, and its fore-aft deflection about the slow mean."""

    tower_weight: Annotated[Positive, Range(0.25, 4)] = 1.0
    """Scales the cost of tower motion."""
    fore_aft_tolerance: Annotated[Positive, Range(0.05, 1, _VELOCITY)] = 0.239
    """Tolerance on the tower top's fore-aft velocity, above rated."""
    fore_aft_tolerance_below_rated: Annotated[Positive, Range(0.02, 0.3, _VELOCITY)] = 0.0628
    """Tolerance on the tower top's fore-aft velocity, below rated."""
    side_tolerance: Annotated[Positive, Range(0.008, 0.15, _VELOCITY)] = 0.0503
    """Tolerance on the tower top's side-side velocity."""
    deflection_tolerance: Annotated[Positive, Range(0.02, 1, "of the deflection scale")] = 0.0568
    """Tolerance on the tower top's fore-aft deflection, about its slow mean."""
    tower_mean_corner: Annotated[Positive, Range(0.04, 0.6, "rad/s")] = 0.15
    """The corner of the filter that gives the slow mean of the tower's deflection and loads."""

    def design(self, at: Conditions) -> Terms:
        scale = self.tower_weight**-0.5
        fore_aft = at.blend(self.fore_aft_tolerance_below_rated, self.fore_aft_tolerance)
        return Terms(
            blocks=[blocks.high_pass("tower_fa_change", "tower_fa", self.tower_mean_corner, at.steady("tower_fa"))],
            costs={
                "tower_fa_rate": fore_aft * at.scales.tower_velocity * scale,
                "tower_ss_rate": self.side_tolerance * at.scales.tower_velocity * scale,
                "tower_fa_change": self.deflection_tolerance * at.scales.deflection * scale,
            },
        )


class TowerBaseDamping(TowerDamping):
    """``TowerDamping``, and a cost on the tower-base moment, which cyclic pitch affects by tilting the rotor."""

    base_moment_tolerance: Annotated[Positive, Range(0.05, 0.6, "of the moment scale")] = 0.19
    """Tolerance on the tower-base fore-aft moment, about its slow mean."""
    rigid_tower_factor: Annotated[Positive, Range(0.2, 1, tuned=False)] = 0.55
    """Multiplies ``base_moment_tolerance`` on a rigid tower, where the costs on tower motion have no effect."""

    def design(self, at: Conditions) -> Terms:
        terms = super().design(at)
        if "TwrBsMyt" in at.plant.outputs:
            share = self.base_moment_tolerance * (self.rigid_tower_factor if "tower_fa" in at.turbine.locked else 1)
            change = blocks.high_pass("base_moment_change", "TwrBsMyt", self.tower_mean_corner, at.steady("TwrBsMyt"))
            terms.blocks.append(change)
            terms.costs["base_moment_change"] = share * at.scales.moment * self.tower_weight**-0.5
        return terms
