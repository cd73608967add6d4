"""Public recordings, cleaned by a fit and by a robust Wiener filter.

    python benchmarks/yardstick.py FOLDER [--only NAME]... [--ways gain,smooth,robust,auto]

Each is fitted on its first half, told only the target, and its second half is cleaned. The figure
is the ratio of the two residual ASDs in each cell of one segment by one octave, as a geometric
mean: under 1, the fit leaves less.
"""

import argparse
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy.signal

import bayes_tm as btm
from bayes_tm.report.tables.text import columns

RECORDINGS = {
    "seismometers": ("seismometer_huddle.csv", "unknown_counts", ["sts2_counts"]),
    "Silverbox": ("silverbox.csv", "y", ["u"]),
    "magnetotelluric": ("magnetotelluric.csv", "ex", ["hx", "hy"]),
    "Boulder": ("boulder_mag_1min.csv", "F_nT", ["H_nT", "E_nT", "Z_nT"]),
    "Moku": ("moku_phasemeter.csv.zip", "Input 2 Phase", ["Input 1 Phase"]),
    "sea floor": ("seafloor.mseed", "XS.S11D..LHZ", [f"XS.S11D..L{c}" for c in ("H1", "H2", "DH")]),
    "gravimeter": ("gravimeter.csv", "g", ["p", "tide"]),
    "groundwater": ("groundwater.csv", "head_m", ["PRCP", "TMAX", "TMIN", "Stage_m", "ET"]),
}
FURTHER = {
    "weather": ("weather.csv", "head_m", ["rr", "tg", "tn", "tx", "pp", "hu", "fg", "qq", "et"]),
}
WAYS = {
    "gain": {},
    "smooth": {"coupling": "smooth"},
    "robust": {"coupling": "smooth", "robust": True},
    "auto": {"auto": True},
}

BRIDGED = ("groundwater", "weather")
"""A well's heads have gaps too often for any segment to miss them, so lines are drawn across."""


def halves(folder, name):
    """Return the two halves of the span over which the target was measured."""
    file, target, signals = (RECORDINGS | FURTHER)[name]
    data = btm.read(Path(folder) / file)
    channels, known = (
        {n: data[n] for n in (target, *signals)},
        np.flatnonzero(~np.isnan(data[target])),
    )
    if name in BRIDGED:
        channels[target] = np.interp(np.arange(len(data)), known, data[target][known])
    cuts = known[0] + np.arange(3) * ((known[-1] + 1 - known[0]) // 2)
    parts = (slice(*pair) for pair in pairwise(cuts))
    return [btm.Recording({n: v[part] for n, v in channels.items()}, data.fs) for part in parts]


def segment_spectra(rows, length):
    """Return the first differences' spectra, by (row, segment, bin), of segments with no gap."""
    segments = np.lib.stride_tricks.sliding_window_view(np.diff(rows), length, axis=1)
    segments = segments[:, :: length // 2]
    segments = segments[:, np.isfinite(segments).all(axis=(0, 2))]
    window = scipy.signal.get_window("hann", length)
    return np.fft.rfft(scipy.signal.detrend(segments, type="constant") * window)


def wiener_gains(spectra):
    """Return the gains by (bin, signal). In each octave, loud segments are weighted down."""
    bins = spectra.shape[-1]
    edges = np.unique(np.r_[0, 2 ** np.arange(2, np.log2(bins - 1)), bins].astype(int))
    weights = np.ones(spectra.shape[1:])
    for _ in range(1 + 4):
        cross = np.einsum("isk,jsk,sk->kij", spectra.conj(), spectra, weights)
        gains = np.linalg.solve(cross[:, 1:, 1:], cross[:, 1:, :1])[:, :, 0]
        left = np.abs(spectra[0] - np.einsum("ki,isk->sk", gains, spectra[1:])) ** 2
        power = np.add.reduceat(left, edges[:-1], axis=1)
        weights = np.repeat(1 / np.maximum(power, np.median(power, axis=0)), np.diff(edges), axis=1)
    return gains


def ratio(first, second, residual):
    """Compare a ``residual`` of the second half with the Wiener filter's, on the same samples."""
    length = 2 ** int(np.log2(len(first) / 16))
    first_rows, second_rows = ([half[name] for name in half.names] for half in (first, second))
    gains = wiener_gains(segment_spectra(np.array(first_rows), length))
    ours, target, *signals = segment_spectra(np.array([residual, *second_rows]), length)
    theirs = target - np.einsum("ki,isk->sk", gains, signals)
    edges = np.minimum(4 * 2 ** np.arange(np.ceil(np.log2(0.1 * length)) + 1), 0.4 * length)
    power = np.abs([ours, theirs]) ** 2
    ours, theirs = np.add.reduceat(power, edges.astype(int), axis=-1)[..., :-1]
    return float(np.exp(np.mean(np.log(ours / theirs)) / 2)) if ours.size else np.nan


def score(folder, name, **options):
    """Return the ratio, the share of the target's samples lost, the fit's CPU seconds, and it."""
    first, second = halves(folder, name)
    target, start = first.names[0], time.process_time()
    result = btm.fit(first, target, seed=1, **options)
    result.to_dict()
    seconds = time.process_time() - start
    residual = btm.Operator(result)(second)[target]
    missing = np.isnan(residual[~np.isnan(second[target])]).mean()
    return ratio(first, second, residual), float(missing), seconds, result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="where the recordings are")
    parser.add_argument("--only", action="append", choices=RECORDINGS | FURTHER)
    parser.add_argument("--ways", type=lambda text: text.split(","), default=["smooth", "auto"])
    args = parser.parse_args()
    score(args.folder, "Silverbox", auto=True)  # so that no timing includes an import
    rows = [
        [
            "recording",
            "fit",
            "over Wiener",
            "missing",
            "CPU s",
            "over first",
            "remedies",
            "warnings",
        ]
    ]
    totals = np.zeros(len(args.ways))
    for name in args.only or RECORDINGS:
        scores = [score(args.folder, name, **WAYS[way]) for way in args.ways]
        totals += [one[2] for one in scores]
        for way, (found, missing, seconds, result) in zip(args.ways, scores, strict=True):
            figures = [
                f"{found:.2f}",
                f"{missing:.1%}",
                f"{seconds:.2f}",
                f"{seconds / scores[0][2]:.1f}",
            ]
            codes = (
                dict.fromkeys(one.code for one in told)
                for told in (result.remedies, result.warnings)
            )
            rows.append([name, way, *figures, *map(" ".join, codes)])
    for way, seconds in zip(args.ways, totals, strict=True):
        rows.append(["all", way, "", "", f"{seconds:.2f}", f"{seconds / totals[0]:.1f}", "", ""])
    print(columns(rows))
