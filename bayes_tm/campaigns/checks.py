"""When to doubt a trend: a run far from the rest, a course that is no line, a rough calibration."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from bayes_tm.arrays import Floats
from bayes_tm.campaigns.trend import FALSE_ALARM, FEWEST_RUNS, Regression, Trend, fit_trend
from bayes_tm.errors import FitWarning
from bayes_tm.phrases import measurement

_MOST_OUTLIERS = 0.2
"""A larger share of the runs is no exception, but their scatter."""


def doubts(trends: Sequence[Trend], names: Sequence[str]) -> list[FitWarning]:
    """Test each trend. ``names`` has those of all the table's rows."""
    alarm = FALSE_ALARM / max(len(trends), 1)
    return [w for one in trends for w in (*_misfits(one, names, alarm), *_calibration(one))]


def _misfits(trend: Trend, names: Sequence[str], alarm: float) -> list[FitWarning]:
    """Set outlying runs aside, one by one, for as long as that explains more than a bend does."""
    rest, aside = trend, list[int]()
    while True:
        pulls = _pulls(rest)
        worst = np.arange(len(pulls)) == np.abs(pulls).argmax()
        outlier, course = len(pulls) * _with_column(rest, 1.0 * worst), _course(rest, pulls)
        if outlier > min(course, alarm) or len(aside) >= _MOST_OUTLIERS * len(trend.points):
            break
        aside += rest.points.row[worst].tolist()
        sloped = trend.slope is not None
        rest = fit_trend(trend.frequency, rest.points.only(~worst), trend.middle, sloped)
    found = [_outlying(trend, rest, [names[row] for row in aside])] if aside else []
    if course < alarm:
        message = (
            f"At {trend.frequency:g} Hz the runs do not scatter independently about a line: the "
            "noise bends, steps or wanders. The slope is then only a mean, and its error is too "
            "small. The scatter includes the wandering. Look at the plot, and take shorter spans "
            "of the campaign on their own."
        )
        details = {"frequency": trend.frequency, "p_value": course}
        found.append(FitWarning("trend-misfit", message, details=details))
    return found


def _pulls(trend: Trend) -> Floats:
    """Return each run's distance from the line, over what is expected of it."""
    found = trend.regression
    best, errors = found.weights.argmax(), found.errors
    leverage = (np.linalg.qr(found.columns / errors[:, None])[0] ** 2).sum(axis=1)
    left = trend.points.value - found.columns @ found.means[best]
    return left / errors / np.sqrt((1 - leverage).clip(np.finfo(float).eps))


def _with_column(trend: Trend, column: Floats) -> float:
    """Return the p-value of one more term, or 1 if the runs are too few to judge it."""
    if len(trend.points) <= FEWEST_RUNS:
        return 1.0
    return Regression(trend.points, np.c_[trend.regression.columns, column]).p_value()


def _course(trend: Trend, pulls: Floats) -> float:
    """Return the p-value of a bend, or of a likeness between neighbours, whichever is the less."""
    if trend.slope is None:
        return 1.0
    times, ordered = trend.points.time, pulls[np.argsort(trend.points.time)]
    bend = _with_column(trend, ((times - times.mean()) / times.std()) ** 2)
    # Taking a line out leaves neighbours a correlation of -2 / n.
    count, power = len(pulls), max(pulls @ pulls, len(pulls))
    likeness = (ordered[1:] @ ordered[:-1] / power + 2 / count) * count**0.5
    return 2 * min(bend, float(ndtr(-likeness)))


def _outlying(trend: Trend, rest: Trend, names: list[str]) -> FitWarning:
    without = f"the scatter is under {np.quantile(rest.scatter, 0.95):.2g}"
    if rest.slope is not None:
        without += f" and the slope is {measurement(rest.slope.mean(), rest.slope.std())} a day"
    one = len(names) == 1
    message = (
        f"At {trend.frequency:g} Hz, {', '.join(map(repr, names))} {'lies' if one else 'lie'} far "
        f"from the other runs. The trend includes {'it' if one else 'them'}; otherwise {without}. "
        "See the table for a cause, such as a glitch."
    )
    details = {"frequency": trend.frequency, "runs": names, "without": rest.to_dict()}
    return FitWarning("outlying-run", message, details=details)


def _calibration(trend: Trend) -> list[FitWarning]:
    points = trend.points
    if np.median(points.calibration / points.error) < 1:
        return []
    message = (
        f"At {trend.frequency:g} Hz the calibration's error outweighs that of a run, and all runs "
        "share it. Read the level as an upper limit. The slope and the scatter may be those of "
        "the signals that it leaves behind. Calibrate with stronger or longer injections."
    )
    return [FitWarning("calibration-limited", message, details={"frequency": trend.frequency})]
