"""What the manual's examples take for the reader's own files and variables, page by page.

Each function writes into the current folder, and returns the variables.
"""

from pathlib import Path

import numpy as np
import pytest

import bayes_tm as btm
from bayes_tm.data.write import write_csv, write_table
from bayes_tm.instruments import lisa, lpf


def _files():
    rows = ["time [ms];x12 [µm];f_sus [N]", "0;1,5;2", "100;2;3", "200;-4;4", "500;0;5", "600;1;6"]
    Path("run.csv").write_text("\n".join([*rows, ""]), "utf-8")
    rng = np.random.default_rng(0)
    for name, fs in (("o12", 10), ("force", 4)):
        np.savetxt(f"{name}.txt", np.c_[np.arange(1000 * fs) / fs, rng.normal(size=1000 * fs)])
    return {}


def _comparison():
    write_csv("run.csv", lpf.simulate(30_000, seed=1))
    write_csv("quiet.csv", lpf.simulate(30_000, inject="none", offsets=lpf.AT_REST, seed=2))
    frequencies = np.geomspace(1e-5, 0.5, 200)
    write_table("psd.csv", {"frequency": frequencies, "psd": lpf.Pathfinder().psd(frequencies)})
    return {}


def _lisa():
    module = pytest.importorskip("lisainstrument", reason="needs the lisa extra")
    made = module.Instrument(size=10_000, seed=1, ttl_coeffs=(2e-3, -1e-3, 1e-3, 2e-3))
    made.disable_clock_noise()  # It takes longer to simulate than all the others.
    made.export_hdf5("measurements.h5")
    rng = np.random.default_rng(0)
    names = ["T_12", *(f"{kind}_{link}" for kind in ("link", "x") for link in lisa.LINKS)]
    data = btm.Recording({name: rng.normal(size=8000) for name in names}, fs=4.0)
    return {"data": data, "light_times": dict.fromkeys(lisa.LINKS, 8.3)}


STAND_INS = {"files.md": _files, "benchmark.md": _comparison, "lisa.md": _lisa}
