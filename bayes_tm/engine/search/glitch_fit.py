"""Fitting one glitch. It touches few samples, so the work is done near it."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from bayes_tm.arrays import TINY, Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.search.matched_filter import MatchedFilter
from bayes_tm.engine.spectra.additions import Glitch
from bayes_tm.model.glitch import SHORTEST, Shapelets

_ORDERS, _MOST_ORDERS, _CHANCE_ORDER = 2, 13, 1e-4
"""So many further orders are tried at once, up to so many. Chance adds them this often."""

MOVED = 3.0
"""A glitch that gains this much log-likelihood has moved."""

_MOST_STEPS = 20

SETTLED = 0.1
"""A step that gains less log-likelihood is the last."""

_INSIDE = 0.9
"""Each of a glitch's orders has this share of its energy in the samples."""

_RIDGE = 1e-3
"""The Gram matrix is good to about this share, which matters where several orders are alike."""


def refined(matched: MatchedFilter, start: Shapelets, more: bool = True) -> tuple[Glitch, float]:
    """Fit a glitch that is out of the residual already. Also return the gain in log L."""
    fit = _LocalFit(matched, start)
    shape = fit.climbed(start if start.impulses.any() else fit.sized(start))
    if not start.impulses.any() and fit.equations(shape)[2] < matched.as_a_step(shape):
        return Glitch(shape, np.eye(3), np.zeros(3), 0.0), 0.0
    # A loud glitch sets the noise levels itself at first, and under those no shape is right.
    settled = more and fit.equations(shape)[2] - fit.equations(start)[2] < MOVED
    while settled and len(shape.impulses) < _MOST_ORDERS and fit.wants_more(shape):
        shape = fit.climbed(replace(shape, impulses=np.pad(shape.impulses, (0, _ORDERS))))
    gram, pull, height = fit.equations(shape)
    count, factor = len(shape.impulses), Factor(gram)
    snr = float(np.sqrt(max(shape.impulses @ gram[:count, :count] @ shape.impulses, 0.0)))
    if height == -np.inf:
        return Glitch(shape, gram, pull, 0.0), 0.0
    gain = height - fit.equations(start)[2]
    return Glitch(shape, factor.inverse(), factor.solve(pull), snr), gain


class _LocalFit:
    """Gauss-Newton steps for one glitch, whose ``start`` is out of the filter's residual."""

    def __init__(self, matched: MatchedFilter, start: Shapelets) -> None:
        self.matched, self.about = matched, start.centre
        self._taken = start.impulses @ matched.spectra(start, start.centre)[: len(start.impulses)]
        span, rows = start.in_time(matched.length, matched.passband)
        # A gap, an end or a robust fit's weights take this much of its information.
        energy = rows[0] ** 2
        self._share = max(energy @ matched.presence[span] / (energy.sum() + TINY), 0.01)

    def equations(self, shape: Shapelets, more: int = 0) -> tuple[Floats, Floats, float]:
        """Return the Gram matrix of its slopes, their pull, and its log-likelihood."""
        matched, count = self.matched, len(shape.impulses)
        span, rows = shape.in_time(matched.length, matched.passband, more)
        spectra = matched.spectra(shape, self.about, more)
        gram, last = self._share * (spectra.conj() @ spectra.T).real, rows[count + more - 1] ** 2
        inside = last @ matched.known[span] > _INSIDE * last.sum()
        inside &= shape.centre + 2 * (count + more) * shape.decay < matched.length
        inside &= matched.clear_of_ends(shape)
        data = rows @ matched.series[span] + self._share * (spectra.conj() @ self._taken).real
        model = gram[:, :count] @ shape.impulses
        height = float(shape.impulses @ (data - model / 2)[:count]) if inside else -np.inf
        return gram + _RIDGE * np.diag(np.diag(gram)) * (count + more > 1), data - model, height

    def sized(self, shape: Shapelets) -> Shapelets:
        """Return it with the best impulses."""
        gram, pull, _ = self.equations(shape)
        count, step = len(shape.impulses), np.zeros(len(pull))
        step[:count] = Factor(gram[:count, :count]).solve(pull[:count])
        return shape.moved(step)

    def climbed(self, shape: Shapelets) -> Shapelets:
        gram, pull, height = self.equations(shape)
        for _ in range(_MOST_STEPS):
            step, count = Factor(gram).solve(pull), len(shape.impulses)
            # A decay changes by at most half of itself, or of what the band resolves.
            reach = max(shape.decay, self.matched.decays[1])
            low, high = (
                max(shape.decay - reach / 2, SHORTEST),
                min(shape.decay + reach, self.matched.slowest),
            )
            held = np.clip(step[2], low**2 - shape.decay**2, high**2 - shape.decay**2)
            if count == 1 and held != step[2]:
                step = np.r_[Factor(gram[:2, :2]).solve(pull[:2] - gram[:2, 2] * held), held]
            if step @ pull - step @ gram @ step / 2 < SETTLED / 10:
                break
            step *= min(1, self.matched.width(shape.decay) / (2 * abs(step[count]) + TINY))
            for share in (1, 0.3, 0.1):
                if (found := self.equations(trial := shape.moved(share * step)))[2] > height:
                    break
            else:
                break
            shape, (gram, pull, height) = trial, found
        return shape

    def wants_more(self, shape: Shapelets) -> bool:
        """Say whether further orders would explain more than chance does."""
        gram, pull, height = self.equations(shape, _ORDERS)
        return bool(
            height > -np.inf and pull @ Factor(gram).solve(pull) > chdtri(_ORDERS, _CHANCE_ORDER)
        )
