"""The ray filter: a tracker of each ray's directions, delay, Doppler shift and gain."""

from .tracker import RayTracker

__all__ = ["RayTracker"]
