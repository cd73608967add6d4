import numpy as np
import pytest
from builders import fit, recording, sinusoid
from matplotlib import pyplot
from matplotlib.figure import Figure

import bayes_tm as btm


@pytest.mark.parametrize("correlation", [0.0, 0.999])
def test_the_contours_are_those_of_the_posterior_however_thin(correlation):
    """A normal posterior's regions are ellipses of area -2 pi ln(1 - share) sqrt(det C)."""
    result = fit(recording(correlation=correlation, delays=(0, 0)), max_delay=0)
    draws = result.draws.reshape(-1, 2)
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(-correlation, abs=0.1 - 0.098 * correlation)
    ax = result.plot_corner(fig=Figure()).axes[2]
    (lines,) = (each for each in ax.collections if not each.filled)
    outlines = map((lines.get_transform() - ax.transData).transform_path, lines.get_paths())
    for outline, share in zip(outlines, (0.9, 0.5), strict=True):
        x, y = max(outline.to_polygons(), key=len).T
        area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
        expected = -2 * np.pi * np.log(1 - share) * np.sqrt(np.linalg.det(np.cov(draws.T)))
        assert area == pytest.approx(expected, rel=0.1)
        # corner takes its levels from the smoothed density, which adds up to two points.
        assert outline.contains_points(draws).mean() == pytest.approx(share + 0.01, abs=0.02)


def test_peaks_too_fine_for_a_contour_are_shown_as_draws():
    signals = [btm.Signal("s", (0, 5))]
    ax = fit(sinusoid(2.0, 1.2), signals=signals, max_delay=20).plot_corner(fig=Figure()).axes[2]
    assert not ax.collections
    (dots,) = ax.lines
    delays = (dots.get_transform() - ax.transData).transform(dots.get_xydata())[:, 1]
    cycles = (delays - 1.2) * 0.0731
    assert set(np.round(cycles, 1)) == {-1, 0, 1}


def test_the_report_leaves_pyplot_as_it_was(tmp_path):
    before = pyplot.get_fignums()
    fit(recording([1.0], [0.3])).write(tmp_path)
    assert pyplot.get_fignums() == before
