"""Prediction, constraints and quadratic programs, and the solvers that run them in a recipe."""

from windloop.controllers.design import Bound
from windloop.controllers.estimation.kalman import KalmanFilter

from .linear_design import Design
from .linear_mpc import LinearMPC
from .prediction import Prediction
from .qp import DenseQP, Solution
from .saved import SavedQP
from .solver import Solver
from .tracking import TrackingQP

__all__ = [
    "Bound",
    "DenseQP",
    "Design",
    "KalmanFilter",
    "LinearMPC",
    "Prediction",
    "SavedQP",
    "Solution",
    "Solver",
    "TrackingQP",
]
