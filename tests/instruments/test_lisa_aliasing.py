"""lisainstrument files whose filter does not suit their rate."""

import ast
import re

import numpy as np
import pytest
from builders import codes, warning
from scipy.signal import firwin, kaiserord

import bayes_tm as btm
from bayes_tm.instruments import lisa
from bayes_tm.instruments.lisa.aliasing import aliasing_warnings

BAND = (0.02, 0.3)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    module = pytest.importorskip("lisainstrument", reason="needs the lisa extra")

    def simulate(size=4500, **settings):
        path = tmp_path_factory.mktemp("aliasing") / "run.h5"
        instrument = module.Instrument(size=size, seed=1, **settings)
        # The others take three times as long to simulate, and add little to what folds.
        instrument.disable_all_noises(excluding=["laser", "oms", "dws", "longitudinal-jitters"])
        instrument.export_hdf5(path)
        return path

    return simulate


def fitted(path, cutoff=None):
    x = lisa.combine(lisa.read_lisainstrument(path, cutoff), lisa.tilt_couplings())
    model = btm.Model(x.recording, x.target, band=BAND, max_delay=0, notches=x.notches)
    return btm.sample(btm.Phi(model), seed=1, ess=400)


def level(result):
    return np.median(result.noise().asd)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"dt": 0.5}, "too wide for 2 Hz"), ({"aafilter": None}, "no anti-aliasing filter")],
)
def test_the_fit_warns_and_the_advised_filter_brings_the_noise_down(simulated, settings, cause):
    aliased = fitted(simulated(**settings))
    message = warning(aliased, "aliased").message
    assert cause in message
    assert "cutoff=" not in message
    advised = ast.literal_eval(re.search(r"aafilter=(\(.*\))", message)[1])
    mended = fitted(simulated(**settings | {"aafilter": advised}))
    assert "aliased" not in codes(mended)
    assert level(aliased) > 1000 * level(mended)


def test_a_file_that_is_clean_lower_down_is_mended_by_the_advised_cutoff(simulated):
    path = simulated(dt=0.3)
    message = warning(fitted(path), "aliased").message
    cutoff = float(re.search(r"cutoff=([\d.]*\d)", message)[1])
    # The filter stops from 2.9 Hz, which folds onto 0.43 Hz.
    assert 0.4 < cutoff < 0.5
    assert "aliased" not in codes(fitted(path, cutoff))


def test_a_file_that_was_never_decimated_needs_no_filter(simulated):
    read = lisa.read_lisainstrument(simulated(300, aafilter=None, physics_upsampling=1))
    assert codes(read.recording) == []


@pytest.mark.parametrize(
    ("decibels", "cutoff", "aliased"), [(240, 1.0, False), (240, 1.6, True), (120, 1.0, True)]
)
def test_a_weak_filter_or_a_high_cutoff_is_noticed_too(decibels, cutoff, aliased):
    def judged(_, decibels, low, high):
        count, beta = kaiserord(decibels, (high - low) / 8)
        taps = firwin(count, (low + high) / 2, window=("kaiser", beta), fs=16)
        return aliasing_warnings(taps.tolist(), 4, 4.0, cutoff)

    found = judged("kaiser", decibels, 1.1, 2.9)
    assert len(found) == aliased
    assert [judged(*each.details["aafilter"]) for each in found] == [[]] * aliased
