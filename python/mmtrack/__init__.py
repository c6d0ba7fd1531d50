"""Track a wideband hybrid MIMO-OFDM channel and steer the beams. Needs no GNU Radio."""

from .arrays import AntennaArray
from .channel import (
    Blockage,
    Impairments,
    RaySeries,
    Scene,
    SimulatedChannel,
    generate,
    load_series,
    save_series,
)
from .errors import InputError
from .estimate import Estimate, Paths
from .evaluation.simulation import simulate
from .frontend import Codebook
from .link import Link
from .loop import TrackingLoop
from .signals import DataBeams, Training

__version__ = "0.1.0"

__all__ = [
    "AntennaArray",
    "Blockage",
    "Codebook",
    "DataBeams",
    "Estimate",
    "Impairments",
    "InputError",
    "Link",
    "Paths",
    "RaySeries",
    "Scene",
    "SimulatedChannel",
    "TrackingLoop",
    "Training",
    "generate",
    "load_series",
    "save_series",
    "simulate",
]
