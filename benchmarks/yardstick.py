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


def score(folder, name, coupling):
    """Return the ratio, the CPU seconds of the fit, and its warnings."""
    first, second = halves(folder, name)
    target, *signals = first.names
    start = time.process_time()
    model = btm.Model(first, target, [btm.Signal(s, coupling=coupling) for s in signals])
    result = btm.sample(btm.Phi(model), seed=1)
    codes = sorted({warning["code"] for warning in result.to_dict()["warnings"]})
    seconds = time.process_time() - start
    return ratio(first, second, btm.Operator(result)(second)[target]), seconds, codes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="where the recordings are")
    folder = parser.parse_args().folder
    rows = [["recording", "coupling", "over Wiener", "CPU s", "warnings"]]
    for name in RECORDINGS:
        for coupling in ("gain", "smooth"):
            found, seconds, codes = score(folder, name, coupling)
            rows.append([name, coupling, f"{found:.2f}", f"{seconds:.2f}", " ".join(codes)])
    print(columns(rows))
