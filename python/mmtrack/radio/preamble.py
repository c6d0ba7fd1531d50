"""The preamble: how a receiver finds a burst, tells which slot it is, and measures its timing.

It is a few pairs of symbols, each pair through beams of its own. The first of a pair is the same
in every slot, and is searched for. The second is the slot's signature, drawn from its number.
Pair 0 goes through the data beams, which gives it their gain once there is lock. The others go
through beams drawn at random, so that one is likely to be heard before lock or after a blockage.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
import scipy.signal

from ..aliases import Array
from ..frontend import FrontEnd
from ..linalg import abs2
from .waveform import SILENT_SYMBOLS, Waveform

#: The delay profile is computed at this many points to a tap.
OVERSAMPLING = 8

#: An arrival has at least this share of the strongest's power. Sidelobes of a flat band have 0.05.
ARRIVAL_SHARE = 0.125

#: An arrival stands this many standard deviations above the profile's floor.
ARRIVAL_DEVIATIONS = 6.0

#: A pair's say in the delay profile stops growing at this SNR, so that the beam gain of pair 0
#: does not hide an earlier path that only the other pairs light.
PAIR_SATURATION = 100.0

#: The closing symbol is judged when pair 0 has at least this SNR on its strongest tap. It is missing
#: if that tap has less than this share of the power left, and less than this many times the median tap's.
CLOSING_SNR, CLOSING_SHARE, CLOSING_CONTRAST = 40.0, 0.1, 10.0

#: Tells the random streams apart; 0 is the payload's.
_SYNC, _SIGNATURE, _TX_BEAMS, _RX_BEAMS = 1, 2, 3, 4

_TINY = 1e-300


def _sequences(waveform: Waveform, count: int, *key: int) -> Array:
    """QPSK [count, K], zero on null subcarriers, from raw bits that are the same in every NumPy."""
    link = waveform.link
    quarter_turns = np.random.PCG64(key).random_raw((count, link.subcarriers)) % np.uint64(4)
    values = np.array([1, 1j, -1, -1j])[quarter_turns.astype(int)]
    values[:, list(link.null_subcarriers)] = 0
    return values


@lru_cache(maxsize=4)
def sync_symbols(waveform: Waveform) -> Array:
    """The first symbol of each pair [P, K]."""
    return _sequences(waveform, waveform.preamble_pairs, _SYNC)


def signature(waveform: Waveform, index: int) -> Array:
    """The second symbol of each pair in slot number `index`, and last the closing symbol [P + 1, K]."""
    return _sequences(waveform, waveform.preamble_pairs + 1, _SIGNATURE, index)


def random_beams(end: FrontEnd, count: int, index: int, receives: bool) -> Array:
    """Settings [count, N, L] for slot number `index`. The other end need not know them."""
    rng = np.random.default_rng([_RX_BEAMS if receives else _TX_BEAMS, index])
    if end.codebook is not None:
        return end.assemble(end.codebook.weights[rng.integers(len(end.codebook), size=(count, end.chains))])
    return end.realize(np.exp(2j * np.pi * rng.random((count, end.antennas, end.chains))))


def likeness(waveform: Waveform, samples: Array, offset: float) -> Array:
    """How much `samples` [n, L] look like a preamble, for each place [n'] of its strongest arrival.

    Place i is that of a burst whose first sample arrives at `samples[i]`, `offset` cycles a sample
    off the carrier. The figure is the sum over pairs and chains of the squared correlation
    coefficient with the sync symbol, so neither gain nor loud data can raise it.
    """
    size, length = waveform.link.subcarriers, waveform.symbol_length
    places = len(samples) - waveform.slot_start * length + 1
    if places < 1:
        return np.zeros(0)
    peak = abs(samples).max()
    samples = (samples / peak if peak else samples).astype(np.complex64)
    total = np.cumsum(abs2(samples), axis=0, dtype=float)
    total = np.concatenate([np.zeros((1, samples.shape[1])), total])
    energy = total[size:] - total[:-size] + 1e-9 * size  # the floor is for the transform's rounding errors
    bodies = scipy.fft.ifft(sync_symbols(waveform)) * np.exp(2j * np.pi * offset * np.arange(size))
    bodies = (bodies / np.linalg.norm(bodies, axis=1, keepdims=True)).astype(np.complex64)
    score = np.zeros(places)
    for pair, body in enumerate(bodies):
        first = (SILENT_SYMBOLS + 2 * pair) * length + waveform.link.guard * (waveform.guard_type == "cp")
        part = samples[first : first + places + size - 1]
        match = scipy.signal.oaconvolve(part, body[::-1, None].conj(), "valid", axes=0)
        score += (abs2(match) / energy[first : first + places]).sum(axis=1)
    return score


@dataclass(frozen=True)
class Match:
    """How well a preamble fits one slot's signature."""

    score: float  #: exponential with mean 1, or lighter-tailed, for noise or another slot
    offset: float  #: what is left of the carrier offset, in cycles a sample


class Sighting:
    """What can be read from the symbols [slot_start, K, L] that may be a burst's silence and preamble."""

    def __init__(self, waveform: Waveform, symbols: Array) -> None:
        self._waveform = waveform
        symbols = symbols.astype(complex)
        self._syncs = symbols[SILENT_SYMBOLS::2] * sync_symbols(waveform)[:, :, None].conj()
        self._seconds = symbols[SILENT_SYMBOLS + 1 :: 2]
        self._active = len(waveform.link.active_subcarriers)
        #: The variance of the noise on a chain's subcarrier.
        self.noise = float(abs2(symbols[:SILENT_SYMBOLS]).sum(axis=1).mean() / self._active)
        self._power = abs2(self._syncs).sum(axis=1).mean(axis=1) / self._active + _TINY
        taps = scipy.fft.ifft(self._syncs, axis=1)
        profile = (abs2(taps).sum(axis=2) / self._power[:, None]).sum(axis=0)
        keep = np.maximum(1 - 2 * np.median(profile) / (profile + _TINY), 0)
        channel = scipy.fft.fft(taps * keep[:, None], axis=1)
        self._signed = (channel.conj() * self._seconds).sum(axis=2) / self._power[:, None]

    def match(self, index: int) -> Match:
        """Correlate the second symbols, equalized by the first, with the signature of slot `index`."""
        total = np.vdot(signature(self._waveform, index)[:-1], self._signed)
        score = abs2(total) / (abs2(self._signed).sum() + _TINY)
        return Match(float(score), float(np.angle(total)) / (2 * np.pi * self._waveform.symbol_length))

    def arrivals(self, index: int) -> Array:
        """The delays of the paths, in taps, rising. Only those within a guard of the strongest count."""
        link = self._waveform.link
        seconds = self._seconds * signature(self._waveform, index)[:-1, :, None].conj()
        padded = np.zeros((2, len(seconds), OVERSAMPLING * link.subcarriers, seconds.shape[2]), complex)
        padded[:, :, np.fft.fftfreq(link.subcarriers, 1 / link.subcarriers).round().astype(int)] = (
            self._syncs,
            seconds,
        )
        power = abs2(scipy.fft.ifft(padded, axis=2)).sum(axis=(0, 3))
        floor = np.median(power, axis=1) + power.max(axis=1) / PAIR_SATURATION + _TINY
        profile = (power / floor[:, None]).sum(axis=0)
        top, reach = int(profile.argmax()), OVERSAMPLING * min(link.guard, link.subcarriers // 2)
        top -= len(profile) * (2 * top > len(profile) + OVERSAMPLING * link.guard)
        near = np.take(profile, np.arange(top - reach, top + reach + 1), mode="wrap")
        level = np.median(profile)
        noise_peak = level * (1 + ARRIVAL_DEVIATIONS / np.sqrt(2 * len(seconds)))
        least = min(max(noise_peak, level + ARRIVAL_SHARE * (near[reach] - level)), near[reach])
        peaks = np.union1d(scipy.signal.find_peaks(near, least)[0], [reach])
        before, at, after = near[peaks - 1], near[peaks], near[peaks + 1]
        vertex = (before - after) / (2 * np.minimum(before - 2 * at + after, -_TINY))
        return (top - reach + peaks + vertex) / OVERSAMPLING

    def ends_with(self, closing: Array, index: int) -> bool:
        """Whether the closing symbol [K, L] is in its place, as far as pair 0 is strong enough to tell.

        It goes through the same beams, so it is missing only if samples were lost or added between.
        """
        both = np.stack([self._syncs[0], closing * signature(self._waveform, index)[-1, :, None].conj()])
        first, last = abs2(scipy.fft.ifft(both, axis=1, norm="forward")).mean(axis=2) / self._active
        tap = first.argmax()
        enough = min(CLOSING_SHARE * first[tap], CLOSING_CONTRAST * np.median(last))
        return bool(first[tap] <= CLOSING_SNR * self.noise or last[tap] > enough)
