"""Shapes, against simulated truths and plain sums. benchmarks/filters.py has the large study."""

import numpy as np
import pytest
import scipy.signal
import scipy.stats
from builders import STATISTICS, codes, coupled, lowpass, pull, recording, resonance, warning

import bayes_tm as btm
from bayes_tm.engine.spectra.sums import DirectSum
from bayes_tm.instruments.generic import PowerLaw
from bayes_tm.likelihoods import statistic


def filtered(shape, samples=4096, seed=0, amplitude=2, **options):
    return recording([amplitude], [1.3], samples, seed, filters=[shape], **options)


def pulls(result, *truth):
    draws = [result.amplitudes["s1"], result.delays["s1"], *result.parameters["s1"].values()]
    return [pull(values, true) for values, true in zip(draws, [2, 1.3, *truth], strict=True)]


def test_the_errors_are_honest():
    """30 pulls, of which some 20 are independent, have an r.m.s. within 16 %."""
    found = []
    for seed in range(3):
        found += pulls(coupled(filtered(lowpass(), seed=seed), "lowpass"), 0.03)
        found += pulls(
            coupled(filtered(lambda f: 1 - lowpass()(f), seed=seed + 3), "highpass"), 0.03
        )
        found += pulls(coupled(filtered(resonance(), seed=seed + 6), "resonance"), 0.08, 30)
    assert 0.55 < np.sqrt(np.mean(np.square(found))) < 1.5


def test_a_product_of_factors_is_found_with_no_start():
    def shape(f):
        return (
            resonance(0.05, 12)(f)
            / resonance(0.13, 5)(f)
            * resonance(0.25, 20)(f)
            * lowpass(0.02)(f)
        )

    factors = btm.PolesZeros("resonance", "1/resonance", "resonance", "lowpass")
    result = coupled(filtered(shape, 8192, 0, noise=PowerLaw(1e-4)), factors)
    assert np.abs(pulls(result, 0.05, 12, 0.13, 5, 0.25, 20, 0.02)).max() < 4
    assert not codes(result)
    f = np.array([0.01, 0.1, 0.3])
    exported = scipy.signal.freqresp(result.to_zpk("s1"), 2 * np.pi * f)[1]
    np.testing.assert_allclose(exported, 2 * shape(f), rtol=0.02, atol=0)


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.usefixtures("short_nested_runs")
def test_every_statistic_and_sampler_gives_the_same_posterior(name):
    data = recording([2, 1], [1.3, -0.4], 2048, filters=[lowpass()])
    model = btm.Model(data, "x", [btm.Signal("s1", coupling="lowpass"), "s2"])
    expected = btm.sample(btm.Phi(model), seed=1).parameters["s1"]["frequency"]
    sampler = "dynesty" if name in ("phi", "gaussian") else "emcee"
    result = btm.sample(statistic(name, model, 1.0), sampler, seed=2, ess=500)
    found = result.parameters["s1"]["frequency"]
    assert abs(found.mean() - expected.mean()) < 0.5 * expected.std()
    assert found.std() == pytest.approx(expected.std(), rel=0.15)


@pytest.mark.parametrize("spread", [1, 30, 1000])
def test_the_sum_over_nodes_is_the_direct_sum(spread):
    signals = [btm.Signal("s1", coupling="resonance"), "s2"]
    model = btm.Model(recording([2, 1], [1.3, -0.4], 16_384, filters=[resonance()]), "x", signals)
    power, parameters = model.residual_power, model.parameters
    steps = np.random.default_rng(0).standard_normal((8, len(parameters)))
    amplitudes, delays = parameters.expand(
        power.peak + spread * steps * np.sqrt(np.diag(power.covariance))
    )
    direct = DirectSum(model.spectra, power.moments.reference).at(delays).power(amplitudes)
    np.testing.assert_allclose(power(amplitudes, delays), direct, rtol=1e-6, atol=0)


def test_a_vague_corner_is_sampled_as_a_grid_has_it():
    model = btm.Model(
        filtered(lowpass(0.3), 1024, amplitude=0.4),
        "x",
        [btm.Signal("s1", delay=1.3, coupling="lowpass")],
    )
    like = btm.Phi(model)
    grid = np.linspace(like.prior.low[0], like.prior.high[0], 800)
    weights = np.exp(like(grid[:, None]) - like(grid[:, None]).max())
    expected = np.interp([0.1, 0.5, 0.9], np.cumsum(weights) / weights.sum(), grid)
    result = btm.sample(like, seed=1)
    found = np.quantile(np.log(result.parameters["s1"]["frequency"]), [0.1, 0.5, 0.9])
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.1 * np.ptp(expected))
    assert warning(result, "shape-unconstrained").details == {"parameters": ["frequency"]}


def test_values_may_be_fixed_bounded_or_given_a_distribution():
    shape = btm.PolesZeros(("resonance", (0.05, 0.1), 30), ("lowpass", scipy.stats.norm(0.2, 1e-4)))
    result = coupled(filtered(lambda f: resonance()(f) * lowpass(0.2)(f)), shape)
    found = result.to_dict()["signals"]["s1"]
    assert found["coupling"] == "resonance*lowpass"
    assert (found["parameters"]["q_1"]["median"], found["parameters"]["q_1"]["sd"]) == (
        pytest.approx(30),
        0,
    )
    assert found["parameters"]["frequency_2"]["sd"] == pytest.approx(1e-4, rel=0.1)
    assert abs(pull(result.parameters["s1"]["frequency_1"], 0.08)) < 4


@pytest.mark.parametrize(
    "factors",
    [(), ("notch",), (("lowpass", -1),), (("lowpass", 1, 2),), (("resonance", 1, (0, 5)),)],
)
def test_a_factor_that_makes_no_sense_is_refused(factors):
    with pytest.raises(btm.InputError):
        btm.PolesZeros(*factors)


def test_the_ring_down_stays_out_of_the_cleaned_series_at_gaps_too():
    data = filtered(
        resonance(), 10_000, noise=PowerLaw(0.01), signals=lambda f: 1.0 * (f < 0.4)
    ).exclude(5000, 5020)
    result = coupled(data, "resonance")
    assert np.nanmax(np.abs(result.residual()["x"])) < 5 * np.sqrt(0.01 / 2)
    np.testing.assert_array_equal(btm.Operator(result)(data)["x"], result.residual()["x"])
    assert not codes(result)


def test_a_resonance_that_outlasts_the_record_is_found_and_named():
    result = coupled(filtered(resonance(q=2000)), "resonance")
    assert result.parameters["s1"]["frequency"].mean() == pytest.approx(0.08, rel=1e-3)
    assert "long-memory" in codes(result)


def test_the_wrong_shape_is_named_and_a_curve_mends_it():
    data = filtered(resonance(q=3))
    assert "not a lowpass" in warning(coupled(data, "lowpass"), "residual-coherent").message
    assert not codes(coupled(data, "smooth"))


def test_like_factors_with_their_own_distributions_keep_their_numbers():
    corners = {"frequency_1": 0.1, "frequency_2": 0.01}
    shape = btm.PolesZeros(
        *(("lowpass", scipy.stats.lognorm(0.1, scale=corner)) for corner in corners.values())
    )
    logs = {key: np.log([corner]) for key, corner in corners.items()}
    reported = shape.from_record(shape.to_record()).reported(logs)
    assert {key: values[0] for key, values in reported.items()} == pytest.approx(corners)
