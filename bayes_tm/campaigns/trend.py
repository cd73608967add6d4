"""The noise at one frequency over a campaign, as a normal hierarchical model.

    ln ASD_k = level + slope (t_k - middle) + scatter z_k + spread error_k e_k

with ``z`` and ``e`` standard normal. The level and the slope have flat priors, and are integrated
out exactly. The scatter's prior is ``1 / sqrt(error² + scatter²)``: flat where the errors hide it,
and with no scale of its own above them, where it gives Student's intervals. The scatter and the
spread are summed over a grid, so nothing is drawn at random.
"""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr, softmax

from bayes_tm.arrays import Flags, Floats, Indices
from bayes_tm.significance import statistics

DAY = 86400.0

FEWEST_RUNS = 3
"""A line passes through any two, and leaves nothing by which to judge their scatter."""

SPREADS = np.linspace(0.7, 1.1, 7)
SPREAD_PRIOR = softmax(-0.5 * ((SPREADS - 0.9) / 0.08) ** 2)
"""From one run to the next, a smooth spectrum varies by 0.74 to 1.03 of its stated error
(``benchmarks/campaign.py errors``). Were that taken as known, many runs would find a false
scatter in it."""

SMOOTHING = 0.4
"""The rest of that error stands for the smoothing, by which runs with spectra of one shape all err
together. So this share of it does not average down. Biases of up to 0.5 are measured, at a knee."""

FALSE_ALARM = 0.01
"""The share of sound campaigns on which each test of a trend may speak."""

_LEAST_REACH, _REACH = 2.0, 5.0
"""The scatter's prior ends at the first, a factor of 7 in the ASD, or at the second times the runs'
own spread. Only with three or four runs does the end matter."""

_STEP, _LONGEST_STEP = 0.3, 0.05
"""Of the grid, in ln scatter. The first is over the root of the number of runs, and so is under
half of the posterior's width."""

_AT_ONCE = 1 << 19
"""Nodes times runs. This bounds the memory."""

_NEGLIGIBLE = 1e-9
"""A node with less probability is dropped."""

_OFFSETS = np.sinh(np.polyval([6, 0, 2, 0], np.linspace(-1, 1, 401)))
"""In typical errors. Steps that widen outwards follow both the core and the tails of three runs."""

_LEVELS = (np.arange(2000) + 0.5) / 2000


@dataclass(frozen=True)
class Points:
    """For each run: its ``row`` in the table, its ``time`` in seconds, and its ln ASD, ``value``.

    ``error`` is the standard deviation of that, apart from what is due to the ``calibration``.
    """

    row: Indices
    time: Floats
    value: Floats
    error: Floats
    calibration: Floats

    def __len__(self) -> int:
        return len(self.row)

    def only(self, kept: Flags) -> "Points":
        return Points(*(getattr(self, entry.name)[kept] for entry in fields(self)))


def _given(points: Points, columns: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    """For each row of errors, return the log evidence and the coefficients' normal posterior."""
    precision = errors**-2
    weighted = precision[:, None, :] * columns.T
    information = weighted @ columns
    covariances = np.linalg.inv(information)
    estimator = covariances @ weighted
    means = estimator @ points.value
    misfit = (precision * (points.value - means @ columns.T) ** 2).sum(axis=1)
    volume = np.log(precision).sum(axis=1) - np.linalg.slogdet(information)[1]
    shared = estimator @ np.c_[SMOOTHING * points.error, points.calibration]
    return (volume - misfit) / 2, means, covariances + shared @ shared.transpose(0, 2, 1)


class Regression:
    """The posterior of the scatter, and of the coefficients of some ``columns`` (run, column).

    At each node of the grid, which has the probability in ``weights``, the coefficients are normal,
    with those ``means`` and ``covariances``. The errors that all runs share are carried into these,
    and not learnt from the runs. ``errors`` has each run's about the line, at the likeliest node.
    """

    def __init__(self, points: Points, columns: Floats) -> None:
        self.columns, typical = columns, np.mean(points.error**-2) ** -0.5
        reach = max(_LEAST_REACH, _REACH * points.value.std(), _REACH * typical)
        # The prior is flat in these steps.
        last, step = np.arcsinh(reach / typical), min(_STEP / len(points) ** 0.5, _LONGEST_STEP)
        steps = np.linspace(0, last, 2 * int(np.ceil(last / step)) + 1)
        self._edges, scatters = typical * np.sinh(steps[::2]), typical * np.sinh(steps[1::2])
        parts = np.array_split(scatters, len(scatters) * len(points) // _AT_ONCE + 1)
        each = [
            _given(points, columns, np.hypot.outer(part, spread * points.error))
            for spread in SPREADS
            for part in parts
        ]
        logs, means, covariances = map(np.concatenate, zip(*each, strict=True))
        weights = softmax(logs.reshape(len(SPREADS), -1) + np.log(SPREAD_PRIOR)[:, None])
        self._below, kept = np.r_[0, np.cumsum(weights.sum(axis=0))], weights.ravel() > _NEGLIGIBLE
        self.weights = weights.ravel()[kept]
        self.means, self.covariances = means[kept], covariances[kept]
        spread, node = np.unravel_index(weights.argmax(), weights.shape)
        self.errors = np.hypot(scatters[node], SPREADS[spread] * points.error)

    def scatter(self, levels: ArrayLike) -> Floats:
        """Return quantiles of the scatter."""
        return np.interp(np.asarray(levels), self._below, self._edges)

    def _normals(self, combination: Floats) -> tuple[Floats, Floats]:
        return self.means @ combination, np.sqrt(self.covariances @ combination @ combination)

    def quantiles(self, combination: Floats, levels: ArrayLike) -> Floats:
        """Return quantiles of a linear ``combination`` of the coefficients."""
        means, errors = self._normals(combination)
        centre, width = self.weights @ means, np.exp(self.weights @ np.log(errors))
        grid = centre + width * _OFFSETS
        below = ndtr((grid[:, None] - means) / errors) @ self.weights
        return np.interp(np.asarray(levels), below, grid)

    def p_value(self) -> float:
        """Return twice the probability that the last coefficient has the other sign."""
        means, errors = self._normals(np.eye(self.columns.shape[1])[-1])
        return 2 * float(min(self.weights @ ndtr(side * means / errors) for side in (-1, 1)))


@dataclass(frozen=True, eq=False)
class Trend:
    """How the noise at one ``frequency``, in Hz, went over a campaign.

    Attributes
    ----------
    asd, slope, scatter : arrays of shape (2000,)
        Evenly spaced quantiles of each one's posterior, which serve as draws do, but one at a
        time. ``asd`` is at the time ``middle``, in the target's unit per √Hz. ``slope`` is that of
        ln ASD, per day, and None if the runs share no clock. ``scatter`` is the standard deviation
        of ln ASD from run to run, beyond their errors.
    p_value : float
        The chance that runs with no true scatter lie this far from the line. Unless it is
        small, quote the scatter as an upper limit.
    """

    frequency: float
    middle: float
    asd: Floats = field(repr=False)
    slope: Floats | None = field(repr=False)
    scatter: Floats = field(repr=False)
    p_value: float
    points: Points = field(repr=False)
    regression: Regression = field(repr=False)

    @property
    def scatters(self) -> bool:
        """Whether the runs differ by more than their errors and the slope explain."""
        return self.p_value < FALSE_ALARM

    def line(self, times: ArrayLike, levels: ArrayLike = 0.5) -> Floats:
        """Return quantiles of the trend's ASD; by default, its median.

        Parameters
        ----------
        times : array_like, shape (n,)
            In seconds, on the clock of ``middle``.
        levels : float or array_like, default 0.5
            The levels of the quantiles, from 0 to 1.

        Returns
        -------
        ndarray, shape (n,) or (levels, n)
            In the target's unit per √Hz.
        """
        rows = _columns(np.ravel(times), self.middle, self.slope is not None)
        return np.exp([self.regression.quantiles(row, levels) for row in rows]).T

    def to_dict(self) -> dict[str, Any]:
        """Return the statistics of the level, the slope and the scatter as JSON values."""
        return {
            "frequency": self.frequency,
            "asd": statistics(self.asd),
            "slope": None if self.slope is None else statistics(self.slope),
            "scatter": statistics(self.scatter),
            "p_value": self.p_value,
            "middle": self.middle,
            "runs": len(self.points),
        }


def _columns(times: Floats, middle: float, sloped: bool) -> Floats:
    return np.vander((times - middle) / DAY, 1 + sloped, increasing=True)


def fit_trend(frequency: float, points: Points, middle: float, sloped: bool = True) -> Trend:
    """Fit at least `FEWEST_RUNS`. Unless ``sloped``, their times are not used."""
    columns = _columns(points.time, middle, sloped)
    found = Regression(points, columns)
    level, *slope = (found.quantiles(one, _LEVELS) for one in np.eye(1 + sloped))
    white, values = columns / points.error[:, None], points.value / points.error
    left = values - white @ np.linalg.lstsq(white, values)[0]
    p_value = float(SPREAD_PRIOR @ chdtrc(len(points) - 1 - sloped, left @ left / SPREADS**2))
    posterior = np.exp(level), slope[0] if sloped else None, found.scatter(_LEVELS)
    return Trend(frequency, middle, *posterior, p_value, points, found)
