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
from .radio.calibration import estimate_calibration
from .radio.recording import Recording
from .radio.tables import read_calibration, read_codebook, write_calibration, write_codebook
from .radio.waveform import guard_subcarriers
from .signals import DataBeams, Training
from .tracking.gmpf import AnglePrior

__version__ = "0.1.0"

__all__ = [
    "AnglePrior",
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
    "Recording",
    "Scene",
    "SimulatedChannel",
    "TrackingLoop",
    "Training",
    "estimate_calibration",
    "generate",
    "guard_subcarriers",
    "load_series",
    "read_calibration",
    "read_codebook",
    "save_series",
    "simulate",
    "write_calibration",
    "write_codebook",
]
