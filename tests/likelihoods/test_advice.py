"""Each refusal that suggests a value goes away when the suggestion is taken."""

import numpy as np
import pytest
from advice import choices, refused
from builders import recording

import bayes_tm as btm
from bayes_tm.likelihoods import statistic

DATA = recording(samples=30_000)


def model(band=None, data=DATA):
    return btm.Model(data, "x", band=band, max_delay=0)


def test_every_listed_statistic_and_form_of_psd():
    plain = model()
    for name in choices(lambda: statistic("psi", plain), "choose from (.*)"):
        assert statistic(name, plain, 1.0).statistic == name
    forms = "a function of frequency, a table .*, a number or a noise-only Recording"
    for wrong in (None, "white"):
        refused(lambda wrong=wrong: btm.Gaussian(plain, wrong), forms)
    for psd in (np.ones_like, ([1e-5, 1.0], [1.0, 1.0]), 1.0, DATA.select(["s1"])):
        assert np.isfinite(btm.Gaussian(plain, psd)([1.0, 0.0]))


def test_a_psd_for_all_recordings_or_one_for_each():
    both = model(data=[DATA, recording(seed=1)])
    (count,) = refused(lambda: btm.Gaussian(both, [1.0] * 3), "for # recording.*one for all")
    assert btm.Gaussian(both, [1.0] * int(count))([1, 0]) == btm.Gaussian(both, 1.0)([1, 0])


@pytest.mark.parametrize("edges", [(0.01, 0.2), (0.100049, 0.200051), (1 / 30, 2 / 7)])
def test_the_printed_span_of_a_table_serves_as_the_band(edges):
    table = (edges, (1.0, 1.0))
    band = refused(lambda: btm.Gaussian(model(), table), "covers # to # Hz.*band inside the table")
    assert np.isfinite(btm.Gaussian(model(tuple(map(float, band))), table)([1.0, 0.0]))


def test_a_band_narrowed_to_where_the_psd_is_positive():
    def psd(f):
        return 1.0 * (f < 0.2)

    (first,) = refused(lambda: btm.Gaussian(model(), psd), "at # Hz.*narrow the band")
    assert np.isfinite(btm.Gaussian(model((0.01, 0.99 * float(first))), psd)([1.0, 0.0]))


def test_the_length_of_a_point():
    like = btm.Lambda(model())
    (count,) = refused(lambda: like([0.0]), "hold the # parameters")
    assert np.isfinite(like(np.zeros(int(count))))
