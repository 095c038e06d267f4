"""The parts that MPCs are built from: prediction, constraints, the QP solver and the estimator."""

from .kalman import KalmanFilter
from .linear_mpc import Bound, LinearMPC
from .prediction import Prediction
from .qp import DenseQP, Solution

__all__ = ["Bound", "DenseQP", "KalmanFilter", "LinearMPC", "Prediction", "Solution"]
