"""The clustered channel model of 3GPP TR 38.901, made endless and spatially consistent."""

from .generator import GeneratedSeries, generate
from .scene import PRESETS, Scene

__all__ = ["PRESETS", "GeneratedSeries", "Scene", "generate"]
