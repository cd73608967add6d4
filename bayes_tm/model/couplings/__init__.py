"""The kinds of coupling, one to a file, behind the protocol of ``model/coupling.py``.

In: a kind's values. Out: its ``H(f)``, its term in time, and its blocks. Start at ``gain.py``, the
simplest. A new kind is a new file, imported here; ``linear.py`` is a base for most.
"""

from bayes_tm.model.couplings.drifting import Drifting
from bayes_tm.model.couplings.gain import Gain
from bayes_tm.model.couplings.linear import Linear
from bayes_tm.model.couplings.poles_zeros import PolesZeros
from bayes_tm.model.couplings.smooth import Smooth

__all__ = ["Drifting", "Gain", "Linear", "PolesZeros", "Smooth"]
