"""What only a process that the command owns may do to start and end quickly."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

_EMCEE_EXTRAS = ("scipy.stats", "h5py")
"""emcee does without these, for a move and a backend that no command uses. They take longer to
import than a small fit takes to run."""


@contextmanager
def lean_process() -> Iterator[None]:
    """Import emcee without its extras, and spare the collector what is kept or dies at exit."""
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
    try:
        yield
    finally:
        gc.freeze()
