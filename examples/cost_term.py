"""Add a cost term to ipc-mpc: the nacelle's fore-aft acceleration, which no built-in feature weighs.

windloop compare -c ipc-mpc -c examples/cost_term.py:QuietNacelle --winds 16 --out results
"""

from typing import Annotated

from windloop.bridge import Range
from windloop.controllers.features import Conditions, Feature, Terms
from windloop.controllers.ipc import IndividualPitchMPC
from windloop.controllers.models import blocks


class NacelleAcceleration(Feature):
    """Each annotated attribute becomes a setting of the controller: --set acceleration_tolerance=0.1."""

    acceleration_tolerance: Annotated[float, Range(0.02, 0.5, "m/s²")] = 0.05
    acceleration_lag: Annotated[float, Range(0.05, 0.5, "s")] = 0.1

    def design(self, at: Conditions) -> Terms:
        # A block adds a state, and takes any signal of the plant or of another feature by name.
        smooth = blocks.low_pass("smooth_acceleration", "tower_fa_acceleration", self.acceleration_lag)
        # Below rated wind pitching costs energy, so ask for less there.
        tolerance = at.blend(below=4 * self.acceleration_tolerance, above=self.acceleration_tolerance)
        return Terms(blocks=[smooth], costs={"smooth_acceleration": tolerance})


class QuietNacelle(IndividualPitchMPC):
    recipe = IndividualPitchMPC.recipe.plus(NacelleAcceleration())
