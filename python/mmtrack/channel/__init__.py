"""Channel series from files and models, and the simulated channel that they feed."""

from .formats import load_series
from .impairments import Blockage, Impairments
from .rays import RaySeries
from .series import Series
from .simulated import LATE_RAYS, SimulatedChannel
from .slot import SlotChannel

__all__ = [
    "LATE_RAYS",
    "Blockage",
    "Impairments",
    "RaySeries",
    "Series",
    "SimulatedChannel",
    "SlotChannel",
    "load_series",
]
