"""Channel series from files and models, and the simulated channel that they feed."""

from .formats import load_series, save_series
from .impairments import Blockage, Impairments
from .rays import RaySeries
from .series import Series
from .simulated import LATE_RAYS, SimulatedChannel
from .slot import SlotChannel
from .sources import open_series
from .tr38901 import PRESETS, Scene, generate

__all__ = [
    "LATE_RAYS",
    "PRESETS",
    "Blockage",
    "Impairments",
    "RaySeries",
    "Scene",
    "Series",
    "SimulatedChannel",
    "SlotChannel",
    "generate",
    "load_series",
    "open_series",
    "save_series",
]
