"""The cost of one evaluation of Lambda: the lag table against the direct NumPy sum.

Data: 1 Hz, band 1e-4 to 0.1 Hz, delays within 10 s. Both sides sum the same bins, at the same
posterior draws, and are checked to agree. Neither side's set-up is counted: posterior.py does.
The targets apply to batches of 1,024 against the plain sum. Beside them stand a batch of 32,
as emcee gets here, one point alone, and a direct sum with hand-factored phase ramps.
"""

from functools import partial

import common
import numpy as np
from direct import DirectLambda, FactoredLambda

import bayes_tm as btm

BATCH = 1024
TARGETS = {3: 300, 12: None, 33: 60}


def prepare(signals: int, days: int = 1) -> tuple:
    """Return our statistic, and points of its posterior."""
    recording = common.one_day(signals, days=days).recording
    model = btm.Model(recording, "x", band=common.BAND, max_delay=common.MAX_DELAY)
    draws = btm.sample(btm.Phi(model), seed=1, progress=False).draws
    return btm.Lambda(model), draws.reshape(-1, 2 * signals)[:BATCH].copy()


def compare(signals: int) -> tuple[list, float]:
    like, points = prepare(signals)
    spectra = like.model.spectra
    # The model's signals are already delayed by about their best fit.
    values = spectra.values.copy()
    values[1:] *= np.exp(2j * np.pi * spectra.centre[:, None] * spectra.frequencies)
    given = values, spectra.frequencies, spectra.edges[:-1], like.model.levels.averages
    peers = DirectLambda(*given), FactoredLambda(*given)
    few = points[:: BATCH // 16]
    gap = max(np.ptp(like(few) - [peer(point) for point in few]) for peer in peers)
    if not gap < 1e-3:
        raise SystemExit(f"the two sums differ by {gap:.2g} in log at {signals} signals")
    calls = [partial(peer, points[0]) for peer in peers]
    calls += [partial(like, given) for given in (points, points[:32], points[0])]
    direct, factored, *ours = np.array(common.in_turn(calls)) * 1e6 / [1, 1, BATCH, 32, 1]
    ratio = direct / ours[0]
    return [
        signals,
        f"{direct:,.0f}",
        f"{ours[0]:.2f}",
        f"{ratio:,.0f}",
        common.verdict(ratio, at_least=TARGETS[signals]),
        *(f"{direct / cost:,.1f}" for cost in ours[1:]),
        f"{factored / ours[0]:,.0f}",
        f"{gap:.0e}",
    ], ratio


def main() -> None:
    common.print_heading(__doc__)
    measured = {signals: compare(signals) for signals in TARGETS}
    header = ["signals", "direct [us]", "table [us]", "ratio", "target"]
    header += ["ratio, 32", "ratio, 1", "ratio, factored", "log gap"]
    common.print_table(header, [row for row, _ in measured.values()])
    one, ten = common.in_turn([partial(*prepare(3, days)) for days in (1, 10)])
    ratio = measured[3][1]
    common.print_table(
        ["3 signals", "ratio", "target"],
        [
            ["direct / table, one day", f"{ratio:,.0f}", common.verdict(ratio, at_least=200)],
            ["table, ten days / one", f"{ten / one:.2f}", common.verdict(ten / one, at_most=1.5)],
        ],
    )


if __name__ == "__main__":
    main()
