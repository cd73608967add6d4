"""What only a process that the command owns may do to start and end quickly."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

_EMCEE_EXTRAS = ("scipy.stats", "h5py")
"""emcee does without these, for a move and a backend that no command uses. They take longer to
import than a small fit takes to run."""

_CORNER_EXTRA = "corner.arviz_corner"
"""corner does without this too. It would import ArviZ and xarray, to plot what we never give it."""


@contextmanager
def lean_process() -> Iterator[None]:
    """Leave out emcee's and corner's extras, and spare the collector what is kept until exit."""
    gc.freeze()
    absent = [name for name in _EMCEE_EXTRAS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(absent))  # type: ignore[arg-type]
    try:
        import_module("emcee")
    except ImportError:  # A later release may insist on them. Then the sampler imports it whole.
        pass
    finally:
        for name in absent:
            del sys.modules[name]
    sys.modules.setdefault(_CORNER_EXTRA, None)  # type: ignore[arg-type]
    try:
        yield
    finally:
        gc.freeze()
