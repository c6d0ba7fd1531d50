"""From a slot's received data symbols to points, and how good they are.

The equalizer sees only pilots. The known bits are used afterwards, to count errors.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from ..aliases import Array
from ..linalg import abs2, hermitian, whitener
from ..signals import DataBeams
from .payload import Payload
from .pilots import pilot_symbols

#: The highest degree of the polynomial that follows the channel through a slot.
MAX_DEGREE = 7

#: No SNR is taken to be higher than this, which is about the precision of complex64.
SNR_CEILING = 1e12

#: The phase is taken to wander by at least this share of the error of one symbol's measurement.
LEAST_WANDER = 0.02

_TINY = float(np.finfo(np.float32).tiny)


def equalize(payload: Payload, y: Array, beams: DataBeams) -> Array:
    """The points [D, Ka, Ns] in the chains' outputs y [symbols, K, Lr], scaled as they were sent."""
    active, streams = payload.link.active_subcarriers, payload.link.streams
    w_bb = beams.w_bb[active]
    w_bb = w_bb + (abs2(w_bb[:, :, :1]).sum(axis=1, keepdims=True) == 0) * np.eye(*w_bb.shape[1:])
    combiner = whitener(beams.w_rf @ w_bb) @ hermitian(w_bb)
    z = (y[:, active].swapaxes(0, 1) @ combiner.swapaxes(1, 2)).swapaxes(0, 1)
    z = z / max(math.sqrt(abs2(z).mean()), _TINY)
    heard = z[payload.pilot_rows] * pilot_symbols(payload.link)[active, None].conj()
    channel, noise = _interpolate(_align(heard), payload.pilot_rows.mean(axis=1), payload.data_rows)
    channel = channel.transpose(0, 2, 3, 1)  # [D, Ka, combined, sent]
    noise = max(noise, 1 / SNR_CEILING)
    matched = (channel.conj() * z[payload.data_rows][..., None]).sum(axis=2)
    if streams == 1:
        gain = abs2(channel[:, :, 0])
        return _follow_phase(payload, matched / np.maximum(gain, _TINY), gain / noise)
    inverse = np.linalg.inv(hermitian(channel) @ channel + noise * np.eye(streams))
    miss = np.clip(noise * np.diagonal(inverse, axis1=2, axis2=3).real, 1 / SNR_CEILING, 1 - 1 / SNR_CEILING)
    unbiased = (inverse * matched[:, :, None]).sum(axis=3) / (1 - miss)
    return _follow_phase(payload, unbiased, 1 / miss - 1)


def _align(heard: Array) -> Array:
    """Turn each stream's pilot symbols [B, Ns, Ka, Ns] to the phase of the one before."""
    steps = np.angle((heard[1:] * heard[:-1].conj()).sum(axis=(2, 3)))
    phase = np.concatenate([np.zeros((1, heard.shape[1])), np.cumsum(steps, axis=0)])
    return heard * np.exp(-1j * phase)[:, :, None, None]


def _interpolate(heard: Array, known: Array, wanted: Array) -> tuple[Array, float]:
    """The channel at the symbols `wanted`, from `heard` at the symbols `known`; and the noise variance.

    Each orthonormal polynomial in time is kept by the share of its power that is not noise. So a
    still channel is averaged over the slot, and a moving one is followed.
    """
    count = len(known)
    if count == 1:
        return np.broadcast_to(heard, (len(wanted), *heard.shape[1:])), 0.0
    terms = min((count + 1) // 2, MAX_DEGREE + 1)
    at_known, at_wanted = (
        np.polynomial.legendre.legvander(2 * (rows - known[0]) / (known[-1] - known[0]) - 1, terms - 1)
        for rows in (known, wanted)
    )
    basis, scale = np.linalg.qr(at_known)
    values = heard.reshape(count, -1)
    coefficients = basis.T @ values
    noise = float(abs2(values - basis @ coefficients).mean()) * count / (count - terms)
    keep = np.maximum(1 - noise / np.maximum(abs2(coefficients).mean(axis=1), _TINY), 0)
    keep[0] = 1  # shrinking the mean would only scale the points
    channel = at_wanted @ np.linalg.solve(scale, keep[:, None] * coefficients)
    return channel.reshape(len(wanted), *heard.shape[1:]), noise


def _follow_phase(payload: Payload, points: Array, snr: Array) -> Array:
    """Take out each symbol's common phase: by the phase pilots, and then by the decisions too."""
    pilot, constellation = ~payload.is_data, payload.constellation
    known = payload.points[:, pilot]
    heard = (snr[:, pilot] * points[:, pilot] * known.conj()).sum(axis=1)
    errors = 0.5 / np.maximum(snr[:, pilot].sum(axis=1).mean(axis=0), _TINY)
    phase = [_smooth(payload.data_rows, *stream) for stream in zip(heard.T, errors, strict=True)]
    points = points * np.exp(-1j * np.transpose(phase))[:, None]
    decided = constellation.points(constellation.decide(points))
    decided[:, pilot] = known
    return points * np.exp(-1j * np.angle((snr * points * decided.conj()).sum(axis=1, keepdims=True)))


def _smooth(rows: Array, heard: Array, error: float) -> Array:
    """The phases [D] of `heard`, each measured with variance `error`, as a random walk with a drift.

    The smoothed values s minimise Σ |s - heard|² / error + Σ |Δs|² / wander.
    """
    if len(rows) < 3:
        return np.angle(heard)
    drift = np.angle((heard[1:] * heard[:-1].conj())[np.diff(rows) == 1].sum())
    level = heard * np.exp(-1j * drift * rows)
    steps = np.angle(level[1:] * level[:-1].conj())
    stiffness = 1 / max(float(np.mean(steps**2)) / error - 2, LEAST_WANDER)
    bands = np.outer([-stiffness, 1 + 2 * stiffness, -stiffness], np.ones(len(rows)))
    bands[1, [0, -1]] -= stiffness
    return np.angle(solve_banded((1, 1), bands, level)) + drift * rows


@dataclass
class Quality:
    """Sums over slots of what was sent against what was received. Add them with `+=`."""

    slots: int = 0
    bits: int = 0
    errors: int = 0
    expected_errors: float = 0.0  #: in Gaussian noise, at each subcarrier's and stream's measured SNR
    error_power: float = 0.0  #: the sum over slots of mean |received - sent|²
    capacity: float = 0.0  #: the sum over slots of log₂(1 + SNR), summed over streams

    @classmethod
    def measure(cls, payload: Payload, points: Array) -> Quality:
        """Compare equalized `points` [D, Ka, Ns] with what `payload` sent."""
        data, constellation = payload.is_data, payload.constellation
        received, labels = points[:, data], payload.labels[:, data]
        error = np.maximum(abs2(received - payload.points[:, data]).mean(axis=0), 1 / SNR_CEILING)
        bits = received.size * constellation.bits
        return cls(
            slots=1,
            bits=bits,
            errors=constellation.bit_errors(labels, constellation.decide(received)),
            expected_errors=bits * float(constellation.bit_error_rate(1 / error).mean()),
            error_power=float(error.mean()),
            capacity=float(np.log2(1 + 1 / error).sum(axis=1).mean()),
        )

    def __add__(self, other: Quality) -> Quality:
        return Quality(**{name: value + vars(other)[name] for name, value in vars(self).items()})

    def summary(self) -> dict[str, float]:
        """The figures that docs/testbed-blocks.md lists; NaN before the first slot."""
        slots, bits = self.slots or math.nan, self.bits or math.nan
        return {
            "slots": self.slots,
            "bits": self.bits,
            "errors": self.errors,
            "ber": self.errors / bits,
            "expected_ber": self.expected_errors / bits,
            "evm": math.sqrt(self.error_power / slots),
            "snr_db": -10 * math.log10(self.error_power / slots),
            "rate": self.capacity / slots,
        }
