"""How a measured disturbance enters the links."""

import math
from dataclasses import dataclass

from bayes_tm.errors import InputError
from bayes_tm.instruments.lisa.arms import LINKS, derivative_order


@dataclass(frozen=True)
class Coupling:
    """An unknown coefficient ``theta`` on a ``witness`` channel ``w``, measured at bench ij::

        link ij gains  local   * theta * w(t)
        link ji gains  distant * theta * w(t - d_ji)

    A link is positive when it shortens.

    Parameters
    ----------
    name : str
        The coefficient's name.
    witness : str
        The channel ``w``.
    bench : str
        The bench ij, such as ``"12"``.
    local, distant : float, default 0
        The factors in the link that the bench receives, and in the one that it sends.
    quantity : {"displacement", "velocity", "acceleration"}, default "acceleration"
        What ``theta * w`` is.
    """

    name: str
    witness: str
    bench: str
    local: float = 0.0
    distant: float = 0.0
    quantity: str = "acceleration"

    def __post_init__(self) -> None:
        derivative_order(self.quantity)
        if self.bench not in LINKS:
            raise InputError(f"{self.name!r} is on bench {self.bench!r}: choose one of {LINKS}.")
        if not 0 < abs(self.local) + abs(self.distant) < math.inf:
            raise InputError(
                f"{self.name!r} has local={self.local} and distant={self.distant}: give finite "
                "weights, at least one of them not zero."
            )


def stiffness_couplings() -> list[Coupling]:
    """Return ``omega_ij²`` (s⁻²) for each test mass, which feels ``-omega_ij² x_ij``.

    The witness ``x_ij`` is the test mass's place in its housing (m), towards spacecraft j.
    """
    return [Coupling(f"stiffness_{k}", f"x_{k}", k, local=-1, distant=-1) for k in sorted(LINKS)]


def tilt_couplings() -> list[Coupling]:
    """Return the 24 tilt-to-length coefficients (m/rad), with the signs of lisainstrument.

    A tilt of bench ij lengthens the link that it receives by ``local_*_ij`` times the angle, and
    the one that it sends by ``distant_*_ij`` times the angle. The witnesses ``phi_rate_ij`` and
    ``eta_rate_ij`` are the rates of yaw and pitch, in rad/s.
    """
    return [
        Coupling(f"{side}_{angle}_{k}", f"{angle}_rate_{k}", k, local, distant, "velocity")
        for angle in ("phi", "eta")
        for k in sorted(LINKS)
        for side, local, distant in (("local", -1, 0), ("distant", 0, -1))
    ]
