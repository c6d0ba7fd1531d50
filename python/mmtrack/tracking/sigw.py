"""SS-SIGW-OLS: the paper's maximum-likelihood tracker of a few paths' directions."""

import numpy as np

from ..aliases import Array
from ..errors import check_choice, check_integer
from ..estimate import Estimate, Paths
from ..linalg import abs2, hermitian
from ..link import Link
from .acquisition import STRONGEST_SUBCARRIERS, acquire, beamwidths, strongest_subcarriers
from .base import Tracker
from .delay import delay_domain
from .gains import regularised_gains
from .lock import LockMonitor
from .motion import angular_rate
from .observation import Observation
from .projection import ascend

GAIN_ESTIMATORS = ("regularised", "least-squares")

#: A path's running delay profile moves this share of the way to each slot's.
PROFILE_STEP = 0.5

#: Every tap is allowed this share of a path's mean power, so that its delay can move.
PROFILE_FLOOR = 0.1


class SigwTracker(Tracker):
    """Each slot, moves the directions uphill on the projection cost, then fits every path's gains.

    `paths` is the most that it tracks, `strongest_subcarriers` the paper's Kp and `iterations` its I.
    `gains="least-squares"` is the paper's estimator: no prior on gains, delays or steps.
    """

    def __init__(
        self,
        link: Link,
        seed: int = 0,
        *,
        paths: int = 8,
        strongest_subcarriers: int = STRONGEST_SUBCARRIERS,
        iterations: int = 2,
        gains: str = "regularised",
    ) -> None:
        super().__init__(link, seed)
        self._most_paths = check_integer("paths", paths, 1, 32)
        self._subcarriers = check_integer("strongest_subcarriers", strongest_subcarriers, 1)
        self._iterations = check_integer("iterations", iterations, 0)
        self._regularised = check_choice("gains", gains, GAIN_ESTIMATORS) == "regularised"
        self._widths = beamwidths(link)
        self._split = link.tx.array.dimensions
        self._domain = delay_domain(link)
        self._lock = LockMonitor()
        self._cosines = self._variance = np.zeros((0, len(self._widths)))
        self._profile = np.zeros((0, link.guard))  # running power of each path on each tap
        self._misfit = np.ones(link.guard)  # residual power on each tap, over the noise

    def step(self, observation: Observation) -> Estimate:
        """Acquire or follow the paths, and estimate their gains."""
        last = self.estimate
        acquiring = self.must_acquire(observation)
        if acquiring or last is None:
            self._acquire(observation)
            if not len(self._cosines):
                return Estimate.empty(
                    self.link, observation.time, observation.symbols, observation.noise_variance
                )
        else:
            self._follow(observation, observation.time - last.time)
        tx, rx = self._cosines[:, : self._split], self._cosines[:, self._split :]
        taps = self._fit_gains(observation, observation.atoms(tx, rx))
        power, std = abs2(taps).sum(axis=1), np.sqrt(self._variance)
        paths = Paths(self.link, tx, rx, power, tx_std=std[:, : self._split], rx_std=std[:, self._split :])
        return Estimate(
            self.link,
            observation.time,
            observation.symbols,
            self.link.tx.array.steering(tx),
            self.link.rx.array.steering(rx),
            taps @ self._domain.unblur if self.link.null_subcarriers else taps,
            np.zeros(len(power)),
            paths,
            observation.noise_variance,
            locked=self._lock.holds(float(power.sum())),
        )

    def _acquire(self, observation: Observation) -> None:
        self.acquisitions += 1
        self._lock.restart()
        self._cosines = acquire(observation, self._most_paths, self._subcarriers)
        self._variance = np.tile((self._widths / 8) ** 2, (len(self._cosines), 1))
        if len(self._cosines):
            atoms = observation.atoms(self._cosines[:, : self._split], self._cosines[:, self._split :])
            gains = np.linalg.lstsq(atoms, observation.taps, rcond=1e-3)[0]
            self._profile = abs2(gains) * observation.scale**2
            self._misfit = np.maximum(abs2(observation.taps - atoms @ gains).mean(axis=0), 1)

    def _follow(self, observation: Observation, elapsed: float) -> None:
        link = self.link
        samples, noise = strongest_subcarriers(observation, self._subcarriers, self._regularised)
        power = self._profile.sum(axis=1) / observation.noise_variance
        if self._regularised:
            disturbance = noise * self._misfit.mean()
            ridge = disturbance / power
            # Misfit sits on the taps of the paths that cause it, so it does not average out as noise does.
            own_misfit = self._profile @ self._misfit / self._profile.sum(axis=1)
            level = noise * own_misfit[:, None]
            prior = np.minimum(self._variance + (angular_rate(link) * elapsed) ** 2, self._widths**2)
        else:
            ridge, level, prior = np.zeros(len(power)), noise * np.ones((len(power), 1)), self._widths**2
        self._cosines, spread, _ = ascend(
            observation.sent,
            observation.combiners,
            link.tx.array.phase_slopes,
            link.rx.array.phase_slopes,
            samples @ hermitian(samples),
            self._cosines,
            ridge,
            level / prior,
            self._widths / 2,
            self._iterations,
        )
        self._variance = level * spread

    def _fit_gains(self, observation: Observation, atoms: Array) -> Array:
        """Each path's taps [L, guard], in the units of y."""
        scale = observation.scale
        if self._regularised:
            prior = self._profile + PROFILE_FLOOR * self._profile.mean(axis=1, keepdims=True)
            gains, variance, residual = regularised_gains(
                atoms, observation.taps, prior / scale**2, self._misfit
            )
            learned = abs2(gains) + variance * self._profile / prior
        else:
            gains = np.linalg.lstsq(atoms, observation.taps, rcond=1e-6)[0]
            learned, residual = abs2(gains), abs2(observation.taps - atoms @ gains).mean(axis=0)
        self._profile = self._profile + PROFILE_STEP * (learned * scale**2 - self._profile)
        self._misfit = np.maximum(residual, 1)
        return gains * scale
