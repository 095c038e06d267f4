"""Tower-damping economic MPC, after Feng et al. (IEEE CDC, 2022)."""

from . import features as f
from .mpc.economic_solver import EconomicQP
from .recipe import MPC, Recipe
from .systems.arrays import Array

__all__ = ["EconomicMPC"]


class EconomicMPC(MPC):
    """Makes the most power for the least tower motion, by a convex program in the rotor's kinetic energy.

    The program has its own cost and constraints, so the features here serve the estimator and the forecast.
    """

    recipe = Recipe(
        plant=f.CollectivePlant(),
        features=[
            f.Commands(),
            f.Wind(wind_drift=0.9, ripple_3p=0.55),
            f.TowerSensors(fore_aft_force=0.9),
            f.MomentSensor(),
            f.Lidar(),
            f.LoadLimits(gust_margin=0),  # it takes its loads as they are now
            *f.operating_modes(),
        ],
        solver=EconomicQP(),
    )

    @property
    def plan(self) -> Array:
        """The last solution, indexed [step, variable]."""
        solver = self._sequencer.loop.solver
        assert isinstance(solver, EconomicQP)
        return solver.plan
