"""Finding the combinations of couplings that a TDI channel can tell apart."""

from collections.abc import Mapping

import numpy as np
import scipy.linalg

from bayes_tm.arrays import Floats

TOLERANCE = 1e-7
"""A series counts as a mixture of others if they leave less than this fraction of it."""
_LEAST_SHARE = 10 * TOLERANCE
"""A smaller share in such a mixture is within what the test above lets pass, so it is noise."""


def identifiable(columns: Mapping[str, Floats]) -> dict[str, dict[str, float]]:
    """Return, for each independent column, the weights of the couplings that its amplitude sums.

    If ``s_c = 2 s_a``, then ``theta_a s_a + theta_c s_c = (theta_a + 2 theta_c) s_a``, and the
    entry for ``a`` is ``{"a": 1, "c": 2}``. Earlier columns are kept in preference to later
    ones. The columns are finite and not zero.
    """
    names = list(columns)
    if not names:
        return {}
    sizes = np.array([scipy.linalg.norm(columns[name]) for name in names])
    # The triangular factor has the same inner products as the long columns.
    scaled = np.transpose([columns[name] for name in names]) / sizes
    small = np.asarray(np.linalg.qr(scaled, mode="r"))
    kept: list[int] = []
    weights: dict[str, dict[str, float]] = {}
    for number, name in enumerate(names):
        shares = np.linalg.lstsq(small[:, kept], small[:, number])[0]
        if np.linalg.norm(small[:, number] - small[:, kept] @ shares) > TOLERANCE:
            kept.append(number)
            weights[name] = {name: 1.0}
            continue
        for other, share in zip(kept, shares, strict=True):
            if abs(share) > _LEAST_SHARE:
                weights[names[other]][name] = float(share * sizes[number] / sizes[other])
    return weights


def label(weights: Mapping[str, float]) -> str:
    """Return a name such as ``a+b`` or ``a-0.5*c``, with weights to four figures."""
    text = ""
    for name, weight in weights.items():
        size = f"{abs(weight):.4g}"
        text += ("-" if weight < 0 else "+") + (name if size == "1" else f"{size}*{name}")
    return text.removeprefix("+")
