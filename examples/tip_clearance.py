"""Bound an output of OpenFAST's: the deflection of a blade's tip as it passes the tower.

windloop run -c examples/tip_clearance.py:ClearOfTower --wind 12 --time 300 --out results

The log's active_tip_at_tower says when the limit shaped the command. It is a limit on the averaged model's estimate,
since no sensor measures the tip. In OpenFAST, in a steady 11.5 m/s, a limit of 3.5 m gave 4.0. So leave a margin, and
check OoPDefl1 in your runs.
"""

from typing import Annotated

from windloop.bridge import Range
from windloop.controllers.features import Bound, Conditions, Feature, Terms
from windloop.controllers.ipc import IndividualPitchMPC
from windloop.controllers.models import blocks


class TipClearance(Feature):
    """A blade's TipDxc is TipDxc_0 + TipDxc_cos·cos ψ + TipDxc_sin·sin ψ, and the tower is at ψ = 180°.

    That holds whichever blade is there, so the MPC can use cyclic pitch to unload only the bottom of the rotor.
    """

    tip_limit: Annotated[float, Range(2, 6, "m", tuned=False)] = 3.5

    def design(self, at: Conditions) -> Terms:
        parts = {"TipDxc_0": 1, "TipDxc_cos": -1}
        level = sum(gain * at.steady(name) for name, gain in parts.items())
        return Terms(
            blocks=[blocks.weighted_sum("tip_at_tower", parts, level)],
            bounds={"tip_at_tower": Bound(high=self.tip_limit, slack=0.01, recovery=0.5)},
        )


class ClearOfTower(IndividualPitchMPC):
    recipe = IndividualPitchMPC.recipe.plus(TipClearance())
