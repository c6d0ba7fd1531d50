"""Each ray's gain and Doppler shift: a bank of Kalman filters, one for each of a grid of shifts.

From one slot to the next a gain shows its Doppler shift only up to multiples of the slot rate, and
a young ray hardly at all. A weighted grid holds such beliefs, which a single Gaussian cannot. When
slots are so far apart that no phase carries over, the prediction falls to zero by itself.

A bank is `weights` [P, B] and `means` [P, B], with one `variance` [P] for all of a ray's filters.
"""

import numpy as np

from ...aliases import Array
from ...kernels import accelerated
from ...linalg import abs2


@accelerated
def turn_bank(weights: Array, means: Array, shifts: Array, elapsed: Array) -> tuple[Array, Array, Array]:
    """Each filter's mean `elapsed` [P] seconds on, and the mean and variance [P] of those over a bank."""
    turned = means * np.exp(2j * np.pi * elapsed[:, None] * shifts)
    mean = (weights * turned).sum(axis=1)
    return turned, mean, (weights * abs2(turned - mean[:, None])).sum(axis=1)


@accelerated
def update_bank(
    weights: Array,
    means: Array,
    variance: Array,
    shifts: Array,
    gain: Array,
    precision: Array,
    pull: Array,
    stiffness: Array,
) -> tuple[Array, Array]:
    """The weights and means after a slot that measured each ray's `gain` [P] with `precision` [P].

    The turn of the ray within the slot adds pull·ν - stiffness·ν²/2 to the log-likelihood of shift ν.
    """
    innovation = gain[:, None] - means
    trust = (precision / (1 + precision * variance))[:, None]
    score = shifts * (pull[:, None] - stiffness[:, None] * shifts / 2) - trust * abs2(innovation)
    weights = weights * np.exp(score - score.max(axis=1, keepdims=True)) + 1e-30
    return weights / weights.sum(axis=1, keepdims=True), means + variance[:, None] * trust * innovation


def moments(weights: Array, shifts: Array) -> tuple[Array, Array]:
    """The mean Doppler shift [P] and its variance, which counts the width of a bin."""
    mean = weights @ shifts
    return mean, np.maximum(weights @ shifts**2 - mean**2, 0) + (shifts[1] - shifts[0]) ** 2 / 12
