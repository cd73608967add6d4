"""Loading Matplotlib for plots that go to files, and so need no back end."""

import os
import sys
from contextlib import suppress


def load_matplotlib() -> None:
    """Import it, even if ``MPLBACKEND`` names a back end that is not installed.

    A notebook sets that variable for its own environment, and commands in others inherit it.
    """
    if "matplotlib" in sys.modules or not (backend := os.environ.get("MPLBACKEND")):
        return
    del os.environ["MPLBACKEND"]
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend
