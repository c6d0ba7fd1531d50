"""Track a wideband hybrid MIMO-OFDM channel and steer the beams. Needs no GNU Radio."""

from .arrays import AntennaArray
from .channel import load_series
from .errors import InputError
from .estimate import Estimate, Paths
from .frontend import Codebook
from .link import Link
from .loop import TrackingLoop
from .signals import DataBeams, Training

__version__ = "0.1.0"

__all__ = [
    "AntennaArray",
    "Codebook",
    "DataBeams",
    "Estimate",
    "InputError",
    "Link",
    "Paths",
    "TrackingLoop",
    "Training",
    "load_series",
]
