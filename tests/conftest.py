import gc
import os
import sys
from pathlib import Path

# Set before NumPy loads: the suite runs in several processes, and draws no windows.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# Without bytecode, each worker, kernel and subprocess would compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

# With so many libraries loaded, the collector's default pace takes a tenth of the time.
gc.set_threshold(50_000, 10, 10)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture
def blank_plots(monkeypatch):
    """Give each figure the file of an empty one. Rendering takes most of a small run's time."""
    from matplotlib.figure import Figure

    save = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda _, *a, **k: save(Figure((0.1, 0.1)), *a, **k))


@pytest.fixture
def no_plots(monkeypatch, blank_plots):
    """Write a fit's folder without its figures, which take ten times as long as a small fit."""
    monkeypatch.setattr("bayes_tm.report.folders.fit.figures", lambda result: ())


@pytest.fixture
def short_nested_runs(monkeypatch):
    """For tests of how dynesty is driven. Its usual runs take seconds, whatever the ``ess``."""
    monkeypatch.setattr("bayes_tm.inference.sampling.dynesty_driver._LIVE_POINTS", 100)


@pytest.fixture(scope="session")
def outside_data():
    """The folder of measured files from other projects, which this one does not carry."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BAYES_TM_DATA", default))
    if not folder.is_dir():
        pytest.skip("the measured files are not part of the project; point BAYES_TM_DATA at them")
    return folder


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of test names. An archive holds the time, and workers must agree on names."""
    return argname if isinstance(val, bytes) else None
