"""One run over time: its rates, its angles and its beams, and the picture of them."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..aliases import Array
from ..arrays import AntennaArray
from ..errors import InputError
from ..estimate import Estimate, Paths
from ..files import atomic_output, check_writable
from ..linalg import abs2
from ..link import Link
from ..signals import DataBeams
from .metrics import SlotScore

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A trace holds at most this many points, about one for each pixel of its picture.
POINTS = 1024

#: Of each slot, this many of the strongest true rays and tracked paths are kept.
RAYS, PATHS = 48, 24

#: Paths fade from the picture over this many dB below the strongest.
FADE_DB = 30.0

#: The azimuths of a beam pattern: the half plane in front of the array, a quarter of a degree apart.
PATTERN_AZIMUTHS = np.radians(np.arange(721) / 4)

#: Nulls of a pattern are cut off at this gain, -40 dB.
PATTERN_FLOOR = 1e-4

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


@lru_cache(maxsize=2)
def _responses(array: AntennaArray) -> Array:
    return array.response(PATTERN_AZIMUTHS)


def beam_patterns(link: Link, beams: DataBeams) -> tuple[Array, Array]:
    """The gain in dB over one element, toward each of `PATTERN_AZIMUTHS`, of the data beams at either end.

    It is summed over the streams and averaged over the subcarriers.
    """

    def pattern(responses: Array, rf: Array, baseband: Array) -> Array:
        chains = baseband[link.active_subcarriers].transpose(1, 0, 2).reshape(rf.shape[1], -1)
        covariance, toward = chains @ chains.conj().T, responses.T @ rf
        radiated = ((toward @ covariance) * toward.conj()).real.sum(axis=1)
        power = max(((rf @ covariance) * rf.conj()).real.sum(), np.finfo(float).tiny)
        return 10 * np.log10(np.maximum(radiated / power, PATTERN_FLOOR))

    return (
        pattern(_responses(link.tx.array), beams.f_rf, beams.f_bb),
        pattern(_responses(link.rx.array).conj(), beams.w_rf, beams.w_bb),
    )


def followed_angles(truth: Paths | None, estimate: Estimate | None) -> dict[str, float]:
    """The azimuths of the strongest true ray and of the tracked path nearest to it; NaN where there is none.

    Where the truth has no angles, the tracked path is the strongest.
    """
    angles = dict.fromkeys(("true_aod", "true_aoa", "aod", "aoa"), math.nan)
    paths = None if estimate is None or not len(estimate.paths) else estimate.paths
    pick = 0 if paths is None else paths.power.argmax()
    if truth is not None and len(truth):
        ray = truth.power.argmax()
        angles.update(true_aod=float(truth.aod[ray]), true_aoa=float(truth.aoa[ray]))
        if paths is not None:
            pick = (abs2(paths.tx - truth.tx[ray]).sum(1) + abs2(paths.rx - truth.rx[ray]).sum(1)).argmin()
    if paths is not None:
        angles.update(aod=float(paths.aod[pick]), aoa=float(paths.aoa[pick]))
    return angles


def _strongest(paths: Paths | None, count: int) -> Array:
    """Rows of (weight from 0 to 1, aod, aoa, aod elevation, aoa elevation), with the angles in degrees."""
    if paths is None or not paths.power.any():
        return np.zeros((0, 5), np.float32)
    kept = np.argsort(paths.power)[-count:]
    (aod, aod_el), (aoa, aoa_el) = (
        end.array.angles(cosines[kept])
        for end, cosines in ((paths.link.tx, paths.tx), (paths.link.rx, paths.rx))
    )
    level = 10 * np.log10(np.maximum(paths.power[kept] / paths.power.max(), 1e-30))
    rows = np.column_stack([1 + level / FADE_DB, np.degrees([aod, aoa, aod_el, aoa_el]).T])
    return rows[level > -FADE_DB].astype(np.float32)


@dataclass
class _Point:
    """A run of slots: the sums of their time and rates, and the paths of the first."""

    sums: Array
    slots: int
    true: Array
    tracked: Array


class Trace:
    """A run's history in bounded memory. When it is full, neighbouring points merge."""

    def __init__(self) -> None:
        self._points: list[_Point] = []
        self._stride = 1

    def __len__(self) -> int:
        return len(self._points)

    def add(self, score: SlotScore, truth: Paths | None, estimate: Estimate | None) -> None:
        """Append a slot."""
        values = np.array([score.time, score.genie, score.digital, score.hybrid])
        if self._points and self._points[-1].slots < self._stride:
            self._points[-1].sums += values
            self._points[-1].slots += 1
            return
        if len(self._points) == POINTS:
            pairs = zip(self._points[::2], self._points[1::2], strict=True)
            self._points = [_Point(a.sums + b.sums, a.slots + b.slots, a.true, a.tracked) for a, b in pairs]
            self._stride *= 2
        tracked = None if estimate is None else estimate.paths
        self._points.append(_Point(values, 1, _strongest(truth, RAYS), _strongest(tracked, PATHS)))

    def rates(self) -> Array:
        """Rows of (time, genie, digital, hybrid), each the mean over a point's slots."""
        return np.array([point.sums / point.slots for point in self._points]).reshape(-1, 4)

    @staticmethod
    def check_path(path: str | os.PathLike[str]) -> Path:
        """Refuse a path that `save` could not write."""
        if Path(path).suffix.lower() not in PICTURE_SUFFIXES:
            raise InputError(f"cannot draw {path}: the name must end in {', '.join(PICTURE_SUFFIXES)}")
        return check_writable(path)

    def save(self, path: str | os.PathLike[str], title: str = "") -> None:
        """Draw the rates against perfect CSI, and the true and tracked angles."""
        from matplotlib.figure import Figure  # slow to load, and most runs draw nothing

        time, genie, digital, hybrid = self.rates().T
        time = time * 1e3
        names = ["departure azimuth", "arrival azimuth", "departure elevation", "arrival elevation"]
        shown = [n for n in range(4) if n < 2 or any(p.tracked[:, 1 + n].any() for p in self._points)]
        figure = Figure(figsize=(9, 2.9 + 2.1 * len(shown)), layout="constrained")
        top, *rest = figure.subplots(1 + len(shown), sharex=True, height_ratios=[4] + [3] * len(shown))
        top.plot(time, genie, color="black", label="perfect CSI, no training")
        top.plot(time, digital, color="tab:orange", linewidth=0.8, label="tracked, all-digital beams")
        top.plot(time, hybrid, color="tab:blue", label="tracked, hybrid beams")
        top.set(ylabel="rate (bit/s/Hz)", title=title, ylim=(0, 1.1 * genie.max(initial=1e-3)))
        top.legend(loc="lower right", ncols=3, fontsize="small")
        for axes, column in zip(rest, shown, strict=True):
            self._scatter(axes, time, "true", column, "0.65", 30, "true rays (darker is stronger)")
            self._scatter(axes, time, "tracked", column, "tab:blue", 5, "tracked paths")
            axes.set_ylabel(f"{names[column]} (°)")
        rest[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, fontsize="small", frameon=False)
        rest[-1].set_xlabel("time (ms)")
        for axes in (top, *rest):
            axes.grid(alpha=0.3)
        with atomic_output(self.check_path(path)) as scratch:
            figure.savefig(scratch, dpi=110)

    def _scatter(
        self, axes: Axes, time: Array, kind: str, column: int, colour: str, size: int, label: str
    ) -> None:
        tables = [getattr(point, kind) for point in self._points]
        rows = np.concatenate([np.zeros((0, 5)), *tables])
        axes.scatter([], [], size, colour, label=label)
        if len(rows):
            when = np.repeat(time, [len(table) for table in tables])
            axes.scatter(
                when, rows[:, 1 + column], size, colour, alpha=rows[:, 0] ** 2, linewidths=0, rasterized=True
            )
