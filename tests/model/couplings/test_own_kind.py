"""A kind of coupling that is written outside the package."""

from dataclasses import dataclass

import numpy as np
import pytest
from builders import changed, codes, pull, recording

import bayes_tm as btm
from bayes_tm.likelihoods import statistic
from bayes_tm.model.coupling import Coupling
from bayes_tm.model.couplings import Gain, Linear


@dataclass(frozen=True)
class Echoes(Linear):
    """Copies of the signal at known lags, in seconds, each with a gain of its own."""

    kind = "echoes"
    lags: tuple[float, ...]

    def basis(self, frequencies):
        return np.exp(-2j * np.pi * np.outer(self.lags, frequencies))


KIND, GAINS, F = Echoes((0.0, 2.5, 11.0)), np.array([2.0, -0.7, 0.3]), np.array([0.02, 0.1, 0.3])


def echoing(seed, samples=4096):
    filters = [lambda f: GAINS @ KIND.basis(f)]
    return recording([1, -1], [0, 0.4], samples, seed, correlation=0.9, filters=filters)


def fitted(data, name="phi", sampler="emcee", **settings):
    model = btm.Model(data, "x", [btm.Signal("s1", coupling=KIND, **settings), "s2"])
    return btm.sample(statistic(name, model, 1.0), sampler, seed=1, ess=400)


@pytest.mark.parametrize("name", ["phi", "lambda", "gaussian"])
def test_it_is_fitted_with_right_errors(name):
    """75 pulls, of which some 50 are independent, have an r.m.s. within 30 % but for 3e-3."""
    pulls = []
    for seed in range(15):
        result = fitted(echoing(seed), name)
        pulls += map(pull, result.couplings["s1"].draws["coefficients"].T, GAINS)
        pulls += [pull(result.amplitudes["s2"], -1), pull(result.delays["s2"], 0.4)]
    assert 0.7 < np.sqrt(np.mean(np.square(pulls))) < 1.3
    assert not codes(result)


def test_it_has_the_errors_and_the_evidence_of_the_same_model_in_plain_gains():
    data = echoing(0)
    data = changed(data, a=data["s1"], b=data["s1"])
    gains = [
        btm.Signal(name, delay=lag) for name, lag in zip(("s1", "a", "b"), KIND.lags, strict=True)
    ]
    models = (
        btm.Model(data, "x", [*own, "s2"]) for own in ([btm.Signal("s1", coupling=KIND)], gains)
    )
    own, plain = (btm.sample(btm.Phi(model), "dynesty", seed=1) for model in models)
    errors = own.couplings["s1"].draws["coefficients"].std(axis=0)
    np.testing.assert_allclose(
        errors, [plain.amplitudes[n].std() for n in ("s1", "a", "b")], rtol=0.1
    )
    assert own.amplitudes["s2"].std() == pytest.approx(plain.amplitudes["s2"].std(), rel=0.1)
    # The two trim a few samples differently, at 0.4 each. One prior's volume would be worth 7.
    assert own.log_evidence.value == pytest.approx(plain.log_evidence.value, abs=2)


def test_it_is_reported_saved_loaded_and_applied(tmp_path):
    btm.fit(echoing(0), "x", coupling={"s1": KIND}, seed=1, out=tmp_path)
    result = btm.load(tmp_path / "posterior.nc")
    assert "echoes" in result.summary()
    assert "echoes" in (tmp_path / "report.html").read_text("utf-8")
    assert result.relevance["s1"].log_bayes_factor > 100
    found = result.response("s1", F)
    assert np.all(np.abs(found.mean - GAINS @ KIND.basis(F)) < 3 * found.error)
    measured = btm.Operator(result).measure(echoing(1))
    assert measured.noise.psd.mean() == pytest.approx(1, abs=0.1)
    assert not measured.warnings


def test_its_fit_is_repeated_from_the_settings_that_were_written(tmp_path):
    first = btm.fit(echoing(0), "x", coupling={"s1": KIND}, seed=1, out=tmp_path)
    again = btm.fit(echoing(0), config=tmp_path / "fit.toml")
    assert again.couplings["s1"].coupling == KIND
    np.testing.assert_array_equal(again.draws, first.draws)
    text = (tmp_path / "fit.toml").read_text("utf-8")
    for old, new, told in (("echoes", "other", "Import the module"), ("lags", "lag", "made of")):
        (tmp_path / "fit.toml").write_text(text.replace(old, new), "utf-8")
        with pytest.raises(btm.InputError, match=told):
            btm.fit(echoing(0), config=tmp_path / "fit.toml")


def test_it_drifts_as_any_other_kind():
    data = echoing(0, 8192)
    gain = np.linspace(0.8, 1.2, len(data))
    term = KIND.term({"coefficients": GAINS}, data["s1"], 1.0, 0.4)
    channels = {name: data[name] for name in data.names} | {"x": data["x"] + (gain - 1) * term}
    track = fitted(btm.Recording(channels, 1.0), drift="amplitude").track("s1")
    assert np.all(
        np.abs(track.amplitude - np.interp(track.time, data.times, gain))
        < 4 * track.amplitude_error
    )


@dataclass(frozen=True)
class Silent(Coupling):
    kind = "silent"

    def response(self, values, frequencies):
        return values["amplitude"] / (1 + 1j * frequencies)

    def term(self, values, series, fs, passband):
        return values["amplitude"] * series


@dataclass(frozen=True)
class Bent(Gain):
    kind = "bent"

    def response(self, values, frequencies):
        return super().response(values, frequencies) / (1 + 1j * frequencies)


class Nameless(Echoes):
    pass


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (Silent(), "gives the fit nothing"),
        (Bent(), "gives the fit nothing"),
        (Nameless((0,)), "`kind`"),
    ],
)
def test_a_subclass_that_the_fit_would_take_for_another_is_refused(kind, words):
    with pytest.raises(btm.InputError, match=words):
        btm.Signal("s1", coupling=kind)


def test_a_delay_beside_it_is_refused():
    with pytest.raises(btm.InputError, match="hold its delay"):
        fitted(echoing(0), delay=1.0)
