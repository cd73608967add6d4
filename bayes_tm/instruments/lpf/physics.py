"""From a fit's draws to the hardware's parameters."""

from collections.abc import Mapping

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError
from bayes_tm.instruments.lpf.instrument import LEAK, SIGNALS, Pathfinder
from bayes_tm.instruments.lpf.simulator import NOMINAL

UNITS = {"omega1_squared": "s^-2", "omega2_squared": "s^-2", "omega12_squared": "s^-2", "A_sus": ""}


def physical_parameters(
    amplitudes: Mapping[str, Floats], instrument: Pathfinder = NOMINAL
) -> dict[str, Floats]:
    """Return draws of the stiffnesses (s⁻²) and the suspension gain, from a fit of ``x12:d2``::

        omega2²  = 2 Gamma - theta_x12          omega1² = omega2² - omega12²
        omega12² = -theta_x1 - leak theta_x12   A_sus   = m theta_f_sus

    The fit cannot tell ``Gamma`` from ``omega2²``, nor ``m`` from ``A_sus``: both come from
    ``instrument``. So does the leak, unless ``x1:d2`` is among the signals.

    Parameters
    ----------
    amplitudes : mapping of str to ndarray, shape (draws,)
        The fit's ``result.amplitudes``, with ``x1``, ``x12`` and ``f_sus``.
    instrument : Pathfinder, optional
        By default, the nominal one.

    Returns
    -------
    dict of str to ndarray, shape (draws,)
        ``omega1_squared``, ``omega2_squared``, ``omega12_squared`` and ``A_sus``.
    """
    missing = [name for name in SIGNALS if name not in amplitudes]
    if missing:
        raise InputError(
            f"the fit has no signal {missing[0]!r}: the physical parameters need a fit of "
            f"'x12:d2' with {', '.join(SIGNALS)}."
        )
    on_x1, on_x12, on_force = (np.asarray(amplitudes[name]) for name in SIGNALS)
    omega2 = 2 * instrument.gravity_gradient - on_x12
    omega12 = -on_x1 - amplitudes.get(LEAK, instrument.leak) * on_x12
    values = [omega2 - omega12, omega2, omega12, instrument.test_mass * on_force]
    return dict(zip(UNITS, values, strict=True))
