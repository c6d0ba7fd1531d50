"""Channel files."""

import os

import numpy as np

from ..rays import RaySeries


def load_series(
    path: str | os.PathLike[str],
    carrier: float | None = None,
    interval: float | None = None,
    bandwidth: float | None = None,
) -> RaySeries:
    """Read a ray series."""
    with np.load(path) as file:
        angles = {name: file[name] for name in ("aod_az", "aod_el", "aoa_az", "aoa_el")}
        return RaySeries(
            time=file["time_s"],
            carrier=float(file["carrier_hz"]),
            gain=file["gain"],
            delay=file["delay_s"],
            doppler=file["doppler_hz"],
            **angles,
        )
