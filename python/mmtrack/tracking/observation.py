"""One slot's training samples, whitened: the form in which every tracker takes them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..kernels import accelerated
from ..linalg import hermitian, whitener
from ..link import Link
from ..signals import Training
from .delay import delay_domain

#: Noise is taken to be at least this share of the samples' power, so that noiseless input has a scale.
NOISE_FLOOR = 1e-5


@dataclass(frozen=True, eq=False)
class Observation:
    """M training symbols, with white noise of variance 1 in `spectrum` and in `taps`.

    Row n = m·Lr + r is output r of symbol m. A path with cosines (u, v) and taps h gives

        taps[n] = (sent[m] · exp(j Φt u)) (combiners[n] · exp(j Φr v)) · h / scale

    where Φ is each array's `phase_slopes`; the elements' calibrated gains are part of the beams.
    """

    link: Link
    time: float  #: the start of the slot, in seconds
    training: Training
    sent: Array  #: [M, Nt]
    combiners: Array  #: [M·Lr, Nr]
    spectrum: Array  #: [M·Lr, K]
    taps: Array  #: [M·Lr, guard]; see `DelayDomain`
    noise_variance: float  #: per antenna and subcarrier, in the units of y

    @property
    def symbols(self) -> int:
        """M."""
        return len(self.sent)

    @property
    def scale(self) -> float:
        """The channel gain that stands level with the noise in `taps`: σ / √K."""
        return float(np.sqrt(self.noise_variance / self.link.subcarriers))

    @property
    def acquiring(self) -> bool:
        """Whether this slot has the training of an acquisition."""
        return self.symbols >= self.link.acquisition_symbols

    def atoms(self, tx: Array, rx: Array) -> Array:
        """Υ [M·Lr, L]: what each row receives from unit paths at cosines `tx` [L, Dt] and `rx` [L, Dr]."""
        launched = self.sent @ np.exp(1j * self.link.tx.array.phase_slopes @ tx.T)
        combined = self.combiners @ np.exp(1j * self.link.rx.array.phase_slopes @ rx.T)
        return launched.repeat(self.link.rx_chains, axis=0) * combined


@accelerated
def whiten(y: Array, w_rf: Array) -> tuple[Array, Array]:
    """Undo the colour that each symbol's combiner gives the noise: the paper's D_w⁻ᴴ.

    y is [M, K, Lr] and w_rf [M, Nr, Lr]. Returns the samples [M·Lr, K] and the orthonormal
    combiners [M·Lr, Nr] that would have given them.
    """
    inverse = whitener(w_rf)
    samples, combiners = inverse @ y.swapaxes(1, 2), inverse @ hermitian(w_rf)
    return samples.reshape(-1, y.shape[1]), combiners.reshape(-1, w_rf.shape[1])


def observe(
    link: Link, y: Array, training: Training, time: float, noise_variance: float | None
) -> Observation | None:
    """Whiten y [M, K, Lr], or return None if a symbol of it is not finite or all of it is zero."""
    if link.null_subcarriers:
        y = y.copy()
        y[:, list(link.null_subcarriers)] = 0
    level = float(abs(y).max())
    if not 0 < level < np.inf:
        return None
    spectrum, combiners = whiten(y / level, training.w_rf)  # at unit level, whatever the radio's scale
    domain = delay_domain(link)
    taps = domain.taps(spectrum)
    noise = domain.noise_variance(spectrum, taps) if noise_variance is None else noise_variance / level**2
    noise = max(noise, NOISE_FLOOR * float(np.vdot(spectrum, spectrum).real) / spectrum.size)
    sent, combiners = training.sent * link.tx.array.gains, combiners * link.rx.array.gains
    unit = noise**-0.5
    return Observation(link, time, training, sent, combiners, spectrum * unit, taps * unit, noise * level**2)
