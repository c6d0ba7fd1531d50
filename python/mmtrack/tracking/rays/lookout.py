"""Noticing a strong path in a direction that the narrow beams do not light, such as one that an obstacle has freed."""

import numpy as np
import scipy.ndimage

from ...aliases import Array
from ...linalg import abs2
from .slot import SlotFit

#: A symbol is wide if its beams give the known rays less than this gain; random beams give them 1.
WIDE_BELOW = 4.0

#: What the rays leave on a tap is news at 2 + TAIL / rows times the power that is expected on or near it.
#: The mean of few rows has a long tail.
TAIL = 16.0

#: The usual power moves this share of the way to each wide symbol's.
HABIT = 0.1


class Lookout:
    """Watches wide symbols for more than the `usual` power [guard], which starts as an acquisition's."""

    def __init__(self, usual: Array) -> None:
        self.usual = usual

    def sees_news(self, fit: SlotFit, residual: Array) -> bool:
        """Whether a tap of `residual` holds new power that would be worth a stream."""
        link, power, symbols = fit.observation.link, fit.rays.power, fit.observation.symbols
        rows, taps, _ = fit.signatures
        lit = abs2(rows[0]) * power
        wide = (lit.reshape(symbols, -1).sum(axis=1) < WIDE_BELOW * link.rx_chains * power.sum()).repeat(link.rx_chains)
        if not wide.any():
            return False
        expected = 1 + scipy.ndimage.maximum_filter1d(self.usual, 5) + lit[wide].mean(axis=0) @ abs2(taps[0])
        weakest_stream = np.sort(power)[-link.streams :][0]
        news = abs2(residual[wide]).mean(axis=0) > expected * (2 + TAIL / wide.sum()) + weakest_stream
        received = abs2(fit.observation.taps[wide]).mean(axis=0)
        self.usual = self.usual + HABIT * (np.clip(received - 1, 0, 2 * expected) - self.usual)
        return bool(news.any())
