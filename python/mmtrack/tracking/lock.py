"""Noticing that the tracked paths no longer carry the link."""

import math

#: Lock is lost when the paths' power falls to this share of its recent level.
LOST_BELOW = 0.35

#: The recent level rises toward a higher power by this share of the gap a slot, and falls by the second.
RISE, FALL = 0.5, 0.01


class LockMonitor:
    """Compares each slot's power with a level that follows it up quickly and down slowly."""

    def __init__(self) -> None:
        self._level = math.inf
        self._fresh = False

    def restart(self) -> None:
        """Forget the level after an acquisition; the next power sets it."""
        self._fresh = True

    def holds(self, power: float) -> bool:
        """Take in the power of the tracked paths, and say whether they are still locked."""
        if self._fresh:
            self._level, self._fresh = power, False
        if not power > LOST_BELOW * self._level:
            return False
        self._level += (RISE if power > self._level else FALL) * (power - self._level)
        return True
