"""Nonlinear MPC by direct collocation and real-time iterations, after Ibraheem (2020)."""

from . import features as f
from .estimation.extended import ExtendedKalman
from .features.nonlinear_plant import NonlinearPlant
from .mpc.nonlinear_solver import RealTimeIterations
from .recipe import MPC, Recipe

__all__ = ["NonlinearMPC"]


class NonlinearMPC(MPC):
    """Collective pitch and torque on one nonlinear model, with no schedule. It needs no ``.lin`` file."""

    period = 0.1
    recipe = Recipe(
        plant=NonlinearPlant(),
        features=[
            f.Commands(),
            f.SpeedAndPower(power_tolerance=0.008, fast_pitch_tolerance=None),
            f.TowerDamping(side_tolerance=0.03),  # a finite horizon undervalues damping a mode that decays so slowly
            f.PeakShaving(),
            f.Wind(ripple_6p=0),
            f.TowerSensors(),
            f.MomentSensor(),
            f.Lidar(),
            f.RisingGust(expect_gusts=False),
            f.LoadLimits(limit_slack=0.003),  # its solver costs the largest excess once, however long it lasts
            *f.operating_modes(),
        ],
        estimator=ExtendedKalman(),
        solver=RealTimeIterations(),
        presets={"lidar": {"speed_tolerance": 0.031, "wind_drift": 0.45}},
    )
