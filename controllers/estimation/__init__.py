"""Kalman filters, and the estimators that run them in a recipe."""

from .estimator import Estimator
from .kalman import KalmanFilter
from .scheduled import ScheduledKalman

__all__ = ["Estimator", "KalmanFilter", "ScheduledKalman"]
