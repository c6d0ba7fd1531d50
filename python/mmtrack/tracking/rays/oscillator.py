"""Phase noise between the symbols of a slot: a random walk whose step size is learned."""

import numpy as np

from ...aliases import Array

#: The RMS steps per symbol that are weighed against each other, in radians.
STEPS = np.array([0.0, 0.02, 0.05, 0.1, 0.2, 0.4])

#: The log-odds by which a walk must beat no walk, and the share of its evidence that a step keeps per slot.
HANDICAP, MEMORY = 4.0, 0.9


class PhaseWalk:
    """Estimates each symbol's phase from how well it agrees with the fitted rays."""

    def __init__(self) -> None:
        self._evidence = np.zeros(len(STEPS))

    @property
    def step(self) -> float:
        """The likeliest RMS step per symbol."""
        return float(STEPS[(self._evidence - HANDICAP * (STEPS > 0)).argmax()])

    def phases(self, agreement: Array) -> Array:
        """The phases [M] less their mean, given each symbol's whitened correlation with its model [M]."""
        symbols, weight = np.arange(len(agreement)), np.sqrt(2 * abs(agreement))
        walk = np.minimum.outer(symbols, symbols)
        walk = walk - walk.mean(axis=0) - walk.mean(axis=1, keepdims=True) + walk.mean()
        size, modes = np.linalg.eigh(weight[:, None] * walk * weight)
        seen = (weight * np.angle(agreement)) @ modes
        snr = STEPS[:, None] ** 2 * np.maximum(size, 0)
        self._evidence = MEMORY * self._evidence + (seen**2 * snr / (1 + snr) - np.log1p(snr)).sum(axis=1) / 2
        return self.step**2 * walk @ (weight * (modes @ (seen / (1 + self.step**2 * np.maximum(size, 0)))))
