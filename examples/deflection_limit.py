"""Add a constraint: a limit on how far the tower's top bends downwind.

windloop run -c examples/deflection_limit.py:LimitedTower --wind step:9:12 --time 120 --out results

The log's active_tower_fa and slack_tower_fa say when the limit shaped the command, and how far it gave way.
"""

from typing import Annotated

from windloop.bridge import Range
from windloop.controllers.features import Bound, Conditions, Feature, Terms
from windloop.controllers.ipc import IndividualPitchMPC


class DeflectionLimit(Feature):
    """A gust can break any limit on a state, so this one is soft: the problem always has a solution."""

    deflection_limit: Annotated[float, Range(0.2, 0.6, "m", tuned=False)] = 0.3
    deflection_slack: Annotated[float, Range(0.0005, 0.02, "m")] = 0.001

    def design(self, at: Conditions) -> Terms:
        return Terms(bounds={"tower_fa": Bound(high=self.deflection_limit, slack=self.deflection_slack)})


class LimitedTower(IndividualPitchMPC):
    """The same feature fits collective-mpc, repetitive-mpc and nonlinear-mpc."""

    recipe = IndividualPitchMPC.recipe.plus(DeflectionLimit())
