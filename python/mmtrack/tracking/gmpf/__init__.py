"""The generalized marginalized particle filter: particles over directions, a Kalman filter in each."""

from .priors import AnglePrior
from .tracker import GmpfTracker

__all__ = ["AnglePrior", "GmpfTracker"]
