"""The ray filter, slot by slot: predict, fit, look for new rays, and correct."""

import numpy as np

from ...aliases import Array
from ...errors import check_integer
from ...estimate import Estimate, Paths
from ...linalg import abs2
from ...link import Link
from ...pulse import pulse_taps
from ..base import Tracker
from ..delay import delay_domain
from ..lock import LockMonitor
from ..observation import Observation
from ..projection import steering_vectors
from .doppler import DopplerGrid
from .lifecycle import Lifecycle
from .lookout import Lookout
from .oscillator import PhaseWalk
from .search import LEAST_ODDS, RaySearch
from .slot import DOPPLER, SlotFit

#: An acquisition searches this many times, on this many delays, for this many rays on each.
ROUNDS, DELAYS_PER_ROUND, RAYS_PER_DELAY = 10, 10, 3

#: The Doppler shifts that its rounds try in turn, in maximum shifts from the strongest ray's.
TRIAL_SHIFTS = (0.0, 0.8, -0.8)

#: A tracking slot looks for one new ray on each of this many delays.
BIRTH_DELAYS = 4

#: Gauss-Newton steps before that search: at least, and at most while the timing still slips by more taps than the third.
STEPS, MOST_STEPS, SETTLED_SLIP = 2, 4, 0.08

#: The variance of the oscillators' phase in rad², and of the timing in taps², from slot to slot: at first, and at least.
PHASE_VARIANCE, SLIP_VARIANCE, LEAST_VARIANCE = 1.0, 0.1, 1e-4

#: Both move this share of the way to what each slot shows.
VARIANCE_STEP = 0.2


class RayTracker(Tracker):
    """Tracks up to `rays` rays, and predicts the channel from them."""

    def __init__(self, link: Link, seed: int = 0, *, rays: int = 80) -> None:
        super().__init__(link, seed)
        self._most_rays = check_integer("rays", rays, 1, 512)
        self._lock = LockMonitor()
        self._life = Lifecycle(link, DopplerGrid(link, 0.0))
        self._rays = self._life.born(
            np.zeros((0, link.tx.array.dimensions + link.rx.array.dimensions + 1)), np.zeros(0)
        )
        self._dense_power = np.zeros(link.guard)
        self._lookout = Lookout(self._dense_power)
        self._walk = PhaseWalk()
        self._phase_variance, self._slip_variance = PHASE_VARIANCE, SLIP_VARIANCE

    def step(self, observation: Observation) -> Estimate:
        """Acquire or follow the rays."""
        last = self.estimate
        acquiring = last is None or self.must_acquire(observation)
        fit = self._acquire(observation) if last is None or acquiring else self._follow(observation, last)
        kept = np.zeros(0, int)
        if len(fit.rays):
            self._life.correct(fit, self._walk.step)
            kept = self._life.survivors(fit.rays, self._most_rays)
        if not len(kept):
            return Estimate.empty(
                self.link, observation.time, observation.symbols, observation.noise_variance
            )
        self._rays, self._dense_power, residual = fit.rays[kept], fit.dense.power, fit.residual(kept)
        if acquiring:
            self._life.grid.settle(self._rays.weights)
            self._lookout = Lookout(np.maximum(abs2(observation.taps).mean(axis=0) - 1, 0))
        power = float((abs2(fit.gains) + fit.gain_variance).sum()) * observation.scale**2
        locked = self._lock.holds(power) and self._life.grid.holds(self._rays.doppler[0])
        return self._estimate(
            fit, fit.gains[kept], residual, locked and not self._lookout.sees_news(fit, residual)
        )

    def _acquire(self, observation: Observation) -> SlotFit:
        """Find the strongest ray and its frequency, then others in rounds, each in what the earlier ones leave."""
        self.acquisitions += 1
        self._lock.restart()
        self._phase_variance, self._slip_variance = PHASE_VARIANCE, SLIP_VARIANCE
        fit = SlotFit(
            observation, self._rays[np.zeros(0, int)], np.maximum(abs2(observation.taps).mean(axis=0) - 1, 0)
        )
        search = RaySearch(fit)
        grid = DopplerGrid(self.link, search.strongest_shift())
        self._life = life = Lifecycle(self.link, grid)
        for turn in range(ROUNDS):
            doppler = grid.centre + grid.reach * TRIAL_SHIFTS[max(turn - 1, 0) % len(TRIAL_SHIFTS)]
            position, power = search.candidates(
                doppler, DELAYS_PER_ROUND if turn else 1, RAYS_PER_DELAY if turn > 1 else 1
            )
            if not len(power):
                continue
            fit.add(life.born(position, power), doppler)
            for _ in range(1 if turn else 3):
                fit.refine()
            fit.learn_dense()
            if turn < 2:  # later rays would only dilute the strongest as a phase reference
                fit.steady(self._walk)
            real, power = fit.log_odds() > LEAST_ODDS, abs2(fit.gains) + fit.gain_variance
            fit.rays.power = fit.rays.spread = fit.rays.gain_variance = power
            kept = np.flatnonzero(real & life.distinct(fit.geometry[:, :DOPPLER], power))
            fit.keep(kept[np.argsort(-power[kept])[: self._most_rays]])
        if len(fit.rays):
            fit.refine()
        return fit

    def _follow(self, observation: Observation, last: Estimate) -> SlotFit:
        rays, life, elapsed = self._rays, self._life, observation.time - last.time
        ratio = last.noise_variance / observation.noise_variance
        if ratio != 1:
            rays.rescale(ratio**0.5)
            self._lookout.usual = self._lookout.usual * ratio
        life.move(rays, elapsed)
        fit = SlotFit(observation, rays, self._dense_power * ratio)
        life.turn(rays, elapsed, fit.signatures[2])
        fit.solve()
        self._phase_variance = _learned(self._phase_variance, fit.align_phase(self._phase_variance))
        slipped = 0.0
        for step in range(1, MOST_STEPS + 1):
            slip, left = fit.refine(slipped, self._slip_variance)
            slipped += slip
            if step == 1:
                fit.steady(self._walk)
            if step >= STEPS and abs(slip) <= SETTLED_SLIP:
                break
        self._slip_variance = _learned(self._slip_variance, slipped**2 + left)
        fit.learn_dense()
        position, power = RaySearch(fit).candidates(rays.doppler[0], BIRTH_DELAYS)
        if len(power):
            fit.add(life.born(position, np.minimum(power, rays.power.max()), kin=rays))
        else:
            fit.solve()
        fit.refine()
        return fit

    def _estimate(self, fit: SlotFit, gains: Array, residual: Array, locked: bool) -> Estimate:
        link, rays, observation = self.link, self._rays, fit.observation
        split, scale, std = link.tx.array.dimensions, observation.scale, np.sqrt(rays.variance)
        paths = Paths(
            link,
            tx=rays.position[:, :split],
            rx=rays.position[:, split:-1],
            power=rays.power * scale**2,
            delay=rays.position[:, -1] * link.sample_period,
            doppler=rays.doppler,
            tx_std=std[:, :split],
            rx_std=std[:, split:-1],
            delay_std=std[:, -1] * link.sample_period,
            doppler_std=np.sqrt(rays.doppler_variance),
            gain_std=np.sqrt(rays.gain_variance + rays.drift * rays.power) * scale,
            tx_rate=rays.rate[:, :split],
            rx_rate=rays.rate[:, split:-1],
        )
        # A gain counts as far as its phase can be foretold at mid-slot; the first ray is the reference.
        middle = np.pi * link.slot_duration
        foretold = abs(rays.weights @ np.exp(1j * middle * self._life.grid.shifts))
        foretold[0] = 1
        gains = gains * foretold * np.exp(-2j * np.pi * rays.doppler * rays.instant)
        taps = gains[:, None] * pulse_taps(rays.position[:, -1], link.guard, link.roll_off)

        # The dense part turns as the lesser rays do, on average.
        lesser = slice(min(1, len(rays) - 1), None)
        weights = rays.power[lesser] / rays.power[lesser].sum()
        shift = weights @ rays.doppler[lesser]
        scatter = weights @ (rays.doppler_variance[lesser] + (rays.doppler[lesser] - shift) ** 2)
        dense_tx, dense_rx, dense_taps = fit.dense.terms(residual)
        dense_taps = dense_taps * np.exp(-scatter * middle**2 / 2 - 2j * np.pi * shift * fit.times.mean())
        if link.null_subcarriers:
            dense_taps = dense_taps @ delay_domain(link).unblur
        return Estimate(
            link,
            observation.time,
            observation.symbols,
            np.hstack(
                [steering_vectors(link.tx.array.phase_slopes, link.tx.array.gains, paths.tx), dense_tx]
            ),
            np.hstack(
                [steering_vectors(link.rx.array.phase_slopes, link.rx.array.gains, paths.rx), dense_rx]
            ),
            np.vstack([taps, dense_taps]) * scale,
            np.append(rays.doppler, np.full(len(dense_taps), shift)),
            paths,
            observation.noise_variance,
            locked=locked,
            diagnostics={
                "dense_power": float(self._dense_power.sum()) * scale**2,
                "phase_noise": self._walk.step,
                "phase_jitter": self._phase_variance**0.5,
                "timing_jitter": self._slip_variance**0.5 * link.sample_period,
            },
        )


def _learned(variance: float, shown: float) -> float:
    return max(variance + VARIANCE_STEP * (shown - variance), LEAST_VARIANCE)
