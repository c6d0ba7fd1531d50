"""Noticing a strong path in a direction that the narrow beams do not light, such as one that an obstacle has freed."""

import numpy as np
import scipy.ndimage

from ...aliases import Array
from ...linalg import abs2
from .slot import SlotFit

#: A symbol is wide if its beams give the known rays less than this gain; random beams give them 1.
WIDE_BELOW = 4.0

#: A tap's stray power is news when it is this many times what was usual near it, and above the noise.
NEWS = 8.0

#: The usual stray power moves this share of the way to each wide symbol's.
HABIT = 0.1


class Lookout:
    """Watches the power that wide symbols receive beyond the rays, starting from `usual` [guard]."""

    def __init__(self, usual: Array) -> None:
        self.usual = usual

    def sees_news(self, fit: SlotFit, residual: Array) -> bool:
        """Whether a tap of `residual` holds new power that would be worth a stream."""
        link, power, symbols = fit.observation.link, fit.rays.power, fit.observation.symbols
        gain = (abs2(fit.signatures[0][0]) @ power).reshape(symbols, -1).mean(axis=1) / power.sum()
        wide = (gain < WIDE_BELOW).repeat(link.rx_chains)
        if not wide.any():
            return False
        received, rows = abs2(residual[wide]).mean(axis=0), wide.sum()
        usual = scipy.ndimage.maximum_filter1d(self.usual, 5)  # delays move
        weakest_stream = np.sort(power)[-link.streams :][0]
        # The mean of few rows has a long tail, so fewer rows need more.
        news = received > (1 + usual) * (2 + NEWS * 2 / rows) + weakest_stream
        self.usual = self.usual + HABIT * (np.maximum(received - 1, 0) - self.usual)
        return bool(news.any())
