"""The delay domain: a channel that fits in the guard has only `guard` taps, whatever K is."""

from functools import lru_cache

import numpy as np
import scipy.fft

from ..aliases import Array
from ..linalg import abs2, hermitian
from ..link import Link

#: Tap patterns that keep less than this share of their power on the active subcarriers are not measured.
LEAST_COVERAGE = 1e-3


class DelayDomain:
    """An orthonormal map from the active subcarriers to `guard` taps, so that white noise stays white.

    A channel with taps h appears as √K · h @ `blur`. The blur is the identity unless subcarriers
    are null; then it is the zero-phase filter that removes them.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self.blur = self.unblur = np.eye(link.guard)
        self._basis: Array | None = None
        if link.null_subcarriers:
            turns = np.outer(link.active_subcarriers, np.arange(link.guard)) / link.subcarriers
            fourier = np.exp(2j * np.pi * turns) / np.sqrt(link.subcarriers)
            left, size, right = np.linalg.svd(fourier, full_matrices=False)
            self._basis = left @ right
            self.blur = hermitian(right) * size @ right
            self.unblur = hermitian(right) * (size / (size**2 + LEAST_COVERAGE)) @ right

    def taps(self, spectrum: Array) -> Array:
        """[..., K] to [..., guard]."""
        if self._basis is None:
            return scipy.fft.ifft(spectrum, norm="ortho")[..., : self._link.guard]
        return spectrum[..., self._link.active_subcarriers] @ self._basis

    def noise_variance(self, spectrum: Array, taps: Array) -> float:
        """The noise in each of `spectrum`'s samples: what no tap inside the guard explains.

        A guard as long as the symbol leaves nothing over; then the quietest taps stand in.
        """
        active = spectrum[..., self._link.active_subcarriers]
        if active.size == taps.size:
            return float(np.quantile(abs2(taps).reshape(-1, taps.shape[-1]).mean(axis=0), 0.25))
        left = abs2(active).sum(dtype=float) - abs2(taps).sum(dtype=float)
        return float(left / (active.size - taps.size))


@lru_cache(maxsize=8)
def delay_domain(link: Link) -> DelayDomain:
    """The link's `DelayDomain`, built once."""
    return DelayDomain(link)
