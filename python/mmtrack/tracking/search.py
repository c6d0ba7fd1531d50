"""A matched filter over a grid of departure and arrival directions."""

import numpy as np

from ..aliases import Array
from ..linalg import abs2
from .observation import Observation

#: Grid points per beamwidth. Two lose under 1 dB an axis; a plane has too many points to afford it.
OVERSAMPLING = {1: 2.0, 2: 1.5}


class DirectionSearch:
    """Correlates samples with the atom of every pair of grid directions, one end at a time."""

    def __init__(self, observation: Observation) -> None:
        tx, rx = observation.link.tx.array, observation.link.rx.array
        self._tx, self._rx = (array.grid(OVERSAMPLING[array.dimensions]) for array in (tx, rx))
        launched = observation.sent @ np.exp(1j * tx.phase_slopes @ self._tx.T)
        combined = observation.combiners @ np.exp(1j * rx.phase_slopes @ self._rx.T)
        self._launched = launched.conj().T.astype(np.complex64)  # [Gt, M]
        self._combined = combined.conj().reshape(observation.symbols, -1, len(self._rx)).astype(np.complex64)
        energy = abs2(self._launched) @ abs2(self._combined).sum(axis=1)
        self._weight = 1 / (energy + 1e-3 * energy.mean() + np.finfo(np.float32).tiny)

    def strongest(self, samples: Array) -> tuple[Array, float]:
        """The cosines [Dt + Dr] whose atom holds the most energy of `samples` [M·Lr, C], and that energy."""
        symbols, chains, _ = self._combined.shape
        by_symbol = samples.astype(np.complex64).reshape(symbols, chains, -1).swapaxes(1, 2)
        matched = self._launched @ (by_symbol @ self._combined).reshape(symbols, -1)
        energy = abs2(matched).reshape(len(self._tx), -1, len(self._rx)).sum(axis=1) * self._weight
        i, j = np.unravel_index(energy.argmax(), energy.shape)
        return np.concatenate([self._tx[i], self._rx[j]]), float(energy[i, j])
