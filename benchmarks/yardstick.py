"""Public recordings, cleaned by a fit and by the Wiener filter that a user would write.

    python benchmarks/yardstick.py FOLDER

Each is fitted on its first half, and its second half is cleaned. The figure is the ratio of the two
residual ASDs, as a geometric mean over octaves: under 1, the fit leaves less.
"""

import argparse
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy.signal

import bayes_tm as btm
from bayes_tm.report.text import columns

RECORDINGS = {
    "seismometers": ("seismometer_huddle.csv", "unknown_counts", ["sts2_counts"]),
    "Silverbox": ("silverbox.csv", "y", ["u"]),
    "magnetotelluric": ("magnetotelluric.csv", "ex", ["hx", "hy"]),
    "Boulder": ("boulder_mag_1min.csv", "F_nT", ["H_nT", "E_nT", "Z_nT"]),
    "Moku": ("moku_phasemeter.csv.zip", "Input 2 Phase", ["Input 1 Phase"]),
}


def halves(folder, name):
    file, target, signals = RECORDINGS[name]
    data = btm.read(Path(folder) / file).select([target, *signals])
    half = len(data) // 2
    parts = (slice(half), slice(half, 2 * half))
    return [btm.Recording({n: data[n][part] for n in data.names}, data.fs) for part in parts]


def cross_spectra(rows, length):
    """Return Welch's matrices of the first differences, from the segments that have no gap."""
    segments = np.lib.stride_tricks.sliding_window_view(np.diff(rows), length, axis=1)
    segments = segments[:, :: length // 2]
    segments = segments[:, np.isfinite(segments).all(axis=(0, 2))]
    window = scipy.signal.get_window("hann", length)
    spectra = np.fft.rfft(scipy.signal.detrend(segments, type="constant") * window)
    return np.einsum("isk,jsk->kij", spectra.conj(), spectra) / spectra.shape[1]


def ratio(first, second, residual):
    """Compare a ``residual`` of the second half with the Wiener filter's, on the same samples."""
    length = 2 ** int(np.log2(len(first) / 16))
    learnt = cross_spectra(np.array([first[name] for name in first.names]), length)
    gains = np.linalg.solve(learnt[:, 1:, 1:], learnt[:, 1:, :1])[:, :, 0]
    taps = np.roll(np.fft.irfft(gains, axis=0), length // 2, axis=0).T
    target, *signals = (second[name] for name in second.names)
    steps = np.diff(target)
    for signal, row in zip(signals, taps, strict=True):
        steps = steps - np.convolve(np.diff(signal), row)[length // 2 :][: len(steps)]
    rows = np.array([residual, np.r_[0, np.nancumsum(steps)]])
    rows[1, 1:][np.isnan(steps)] = rows[1, : length // 2] = rows[1, -length // 2 :] = np.nan
    ours, theirs = np.einsum("kii->ik", cross_spectra(rows, length)).real
    edges = np.minimum(4 * 2 ** np.arange(np.ceil(np.log2(0.1 * length)) + 1), 0.4 * length)
    octaves = [slice(int(low), int(high)) for low, high in pairwise(edges)]
    return np.exp(np.mean([np.log(ours[o].sum() / theirs[o].sum()) / 2 for o in octaves]))


def score(folder, name, **options):
    """Return the ratio, the CPU seconds of the fit, and its result."""
    first, second = halves(folder, name)
    target, start = first.names[0], time.process_time()
    result = btm.fit(first, target, seed=1, **options)
    result.to_dict()
    seconds = time.process_time() - start
    return ratio(first, second, btm.Operator(result)(second)[target]), seconds, result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="where the recordings are")
    folder = parser.parse_args().folder
    score(folder, "Silverbox", auto=True)  # so that no timing includes an import
    ways = {"gain": {}, "smooth": {"coupling": "smooth"}, "auto": {"auto": True}}
    rows = [["recording", "fit", "over Wiener", "CPU s", "over gain", "remedies", "warnings"]]
    for name in RECORDINGS:
        scores = {way: score(folder, name, **options) for way, options in ways.items()}
        for way, (found, seconds, result) in scores.items():
            figures = [f"{found:.2f}", f"{seconds:.2f}", f"{seconds / scores['gain'][1]:.1f}"]
            codes = (
                dict.fromkeys(one.code for one in told)
                for told in (result.remedies, result.warnings)
            )
            rows.append([name, way, *figures, *map(" ".join, codes)])
    print(columns(rows))
