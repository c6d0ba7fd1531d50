"""Doppler shifts for files that have none, from how each path changes between snapshots."""

import numpy as np

from ..aliases import Array
from ..link import SPEED_OF_LIGHT

#: Delays count as relative to the first arrival if that never strays this far from 0, in s.
RELATIVE_DELAY = 1e-9

#: Delays are taken to be rounded too coarsely to use if their rate jumps by more than this many
#: cycles of the carrier per snapshot, and by more than any vehicle accelerates, in m/s².
ROUGH_CYCLES, MAX_ACCELERATION = 0.1, 1000.0


def derive_doppler(time: Array, carrier: float, correlation: Array, delay: Array) -> tuple[Array, str]:
    """Doppler shifts [T, P], and a line that says how they were found.

    `correlation` [T - 1, P] is each path's next gain times its conjugate gain, which is 0 unless it
    is present in both. Its phase gives the turn within a cycle; the change of `delay` [T, P] counts
    the whole cycles.
    """
    weight, steps = abs(correlation), np.diff(time)[:, None]
    if not weight.any():
        return np.zeros(delay.shape), "no path spans two snapshots, so Doppler shifts are taken as 0"
    phase = np.angle(correlation) / (2 * np.pi)
    cycles = np.where(weight > 0, -carrier * np.diff(delay, axis=0), 0)
    if not cycles.any() or _rounded(cycles, weight, steps, carrier):
        cycles = np.zeros_like(cycles)
        note = f"Doppler shifts come from phases alone, so are assumed within ±{0.5 / steps.max():.4g} Hz"
    elif (
        abs(np.where(weight > 0, delay[1:], np.inf).min(axis=1)[weight.any(axis=1)]) < RELATIVE_DELAY
    ).all():
        cycles += _first_arrival_cycles(phase, cycles, weight)
        note = (
            "Doppler shifts come from phases and relative delays, so all may be off by"
            f" one multiple of {1 / steps.max():.4g} Hz"
        )
    else:
        note = "Doppler shifts come from the changes of phase and delay"
    rates = np.where(weight > 0, (phase + np.round(cycles - phase)) / steps, 0)
    # A snapshot takes the mean of the intervals on either side, the nearer counting for more.
    nearness = np.pad((weight > 0) / steps, ((1, 1), (0, 0)))
    weighted = np.pad(rates, ((1, 1), (0, 0))) * nearness
    total = nearness[:-1] + nearness[1:]
    return (weighted[:-1] + weighted[1:]) / np.where(total > 0, total, 1), note


def _rounded(cycles: Array, weight: Array, steps: Array, carrier: float) -> bool:
    both = np.minimum(weight[:-1], weight[1:])
    if not both.any():
        return False
    jumps = np.diff(cycles / steps, axis=0) * steps[1:]
    rough = np.sqrt(np.average(jumps**2, weights=both))
    return bool(rough > max(ROUGH_CYCLES, MAX_ACCELERATION * steps.mean() ** 2 * carrier / SPEED_OF_LIGHT))


def _first_arrival_cycles(phase: Array, cycles: Array, weight: Array) -> Array:
    """The turn [T - 1, 1] that relative delays leave out, with the whole cycles that centre the shifts on 0."""
    common = np.angle((weight * np.exp(2j * np.pi * (phase - cycles))).sum(axis=1))
    common = np.unwrap(common)[:, None] / (2 * np.pi)
    shifts = (cycles + common)[weight > 0]
    return common - np.round((shifts.max() + shifts.min()) / 2)
