"""The spectrum in other bands, and `white+power`. `benchmarks/noise.py` is the larger study."""

import json
from pathlib import Path

import numpy as np
import pytest
from builders import changed, command, recording

import bayes_tm as btm
from bayes_tm.data.write import write_csv

FIRST = Path(__file__).parents[1] / "stored" / "result-format-1.nc"


def law(f, white=1.0, knee=0.02, index=2.0):
    return white**2 * (1 + (knee / f) ** index)


def fitted(data, **options):
    return btm.sample(btm.Phi(btm.Model(data, "x", **options)), seed=1, ess=200)


def coloured(seed=0, noise=law, samples=4096):
    return recording([2.0], [0.7], samples, seed, noise=noise)


@pytest.fixture(scope="module")
def result():
    return fitted([coloured(samples=16384), coloured(1).exclude(1500, 1600)])


def test_intervals_of_four_bins_cover_the_truth():
    """Over 750 bands the coverage scatters by 1.1 %, so this fails once in 200 by chance."""
    inside = []
    for seed in range(30):
        model = btm.Model(coloured(seed), "x")
        noise, f = (
            btm.sample(btm.Phi(model), seed=1, ess=200).noise(bins=4),
            model.spectra.frequencies,
        )
        true = np.sqrt(
            [law(f[(f >= a) & (f <= b)]).mean() for a, b in zip(noise.low, noise.high, strict=True)]
        )
        inside += [
            [((noise.asd_q05 < k * true) & (k * true < noise.asd_q95))[:25] for k in (1, 0.8)]
        ]
    right, control = np.mean(inside, axis=(0, 2))
    assert 0.87 < right < 0.93
    assert control < 0.8


@pytest.mark.parametrize("bins", [1, 4, 32, 100, 10**9])
def test_the_bands_share_out_the_bins(bins):
    model = btm.Model(coloured(), "x", notches=[(0.05, 0.07)])
    noise, f = (
        btm.sample(btm.Phi(model), seed=1, ess=200).noise(bins=bins),
        model.spectra.frequencies,
    )
    counts = [np.sum((f >= a) & (f <= b)) for a, b in zip(noise.low, noise.high, strict=True)]
    assert (sum(counts), min(counts) >= min(bins, len(f))) == (len(f), True)
    assert counts[0] == min(bins, len(f))
    assert np.all((noise.low <= noise.frequency) & (noise.frequency <= noise.high))


@pytest.mark.parametrize("coupling", ["gain", "smooth"])
def test_thirty_two_bins_are_the_default_bands(coupling):
    found = fitted(coloured(), signals=[btm.Signal("s1", coupling=coupling)])
    for name, values in found.noise(bins=32).columns().items():
        np.testing.assert_allclose(values, getattr(found.noise(), name), rtol=1e-9, atol=0)


def test_a_bin_holds_the_noise_that_a_curve_took_from_it():
    model = btm.Model(coloured(), "x", [btm.Signal("s1", coupling="smooth")])
    like = btm.Phi(model)
    point = like.parameters.expand(like.power.peak[None])
    spectra, every = like.power.moments.spectra, np.ones(len(model.spectra.counts), bool)
    whitened = like.power.by_bin(*point, every)[0] / spectra.colour
    summed = np.add.reduceat(whitened, spectra.edges[:-1])
    np.testing.assert_allclose(summed, like.power(*point)[0], rtol=1e-6, atol=0)
    assert np.max(np.add.reduceat(spectra.absorbed, spectra.edges[:-1]) / summed) > 1e-3


def test_the_band_of_a_line_stays_whole():
    data = coloured()
    noise = fitted(changed(data, x=data["x"] + 300 * np.sin(0.2 * np.arange(4096)))).noise(bins=4)
    band = noise.asd.argmax()
    assert (noise.high[band] - noise.low[band]) * 4096 > 30 > (noise.high[0] - noise.low[0]) * 4096


def test_each_recording_has_its_own_model(result):
    first, second = (result.fit_noise("white+power", k) for k in range(2))
    for found in (first, second):
        assert found.doubts == []
        np.testing.assert_allclose(found([0.01, 0.3]), law(np.array([0.01, 0.3])), rtol=0.3)
    assert first.white.std() < 0.7 * second.white.std()


def test_a_loaded_result_has_every_resolution_and_keeps_what_was_chosen(result, tmp_path):
    chosen = result.reported(noise_bins=4, noise_model="white+power")
    chosen.save(tmp_path / "fit.nc")
    loaded = btm.load(tmp_path / "fit.nc")
    assert (loaded.to_dict(), loaded.summary()) == (chosen.to_dict(), chosen.summary())
    assert loaded.noise(1).to_dict() == result.noise(1, bins=4).to_dict()
    assert loaded.noise(1, bins=9).to_dict() == result.noise(1, bins=9).to_dict()
    assert loaded.reported().to_dict() == result.to_dict()
    assert "noise_model" not in result.to_dict()


def test_the_first_format_says_what_it_lacks():
    old = btm.load(FIRST)
    for call in (
        lambda: old.noise(bins=4),
        old.projection,
        old.coherence,
        lambda: old.reported(noise_bins=4),
    ):
        with pytest.raises(btm.InputError, match=r"release 0\.1\.0.*Fit the data again"):
            call()


@pytest.mark.parametrize("bins", [0, -4, 2.5, np.nan, np.inf, "4", True])
def test_bad_bins_are_refused(result, bins):
    with pytest.raises(btm.InputError, match="whole number"):
        result.noise(bins=bins)


def test_unknown_choices_are_refused(result):
    with pytest.raises(btm.InputError, match=r"white\+power"):
        result.fit_noise("pink")
    with pytest.raises(btm.InputError, match="pdf"):
        result.reported(figure_format="jpg")


def test_the_flags_change_the_report_and_not_the_fit(tmp_path, capsys):
    write_csv(path := tmp_path / "run.csv", coloured())
    line = ["fit", path, "--target", "x", "--seed", 1, "--ess", 200]
    flags = ["--noise-bins", 4, "--noise-model", "white+power"]
    plain, fine = (json.loads(command(capsys, *line, *more, "--json")[1]) for more in ([], flags))
    assert fine["signals"] == plain["signals"]
    assert fine["noise"][0]["high"][0] < plain["noise"][0]["high"][0] / 4
    assert abs(fine["noise_model"]["index"]["mean"] - 2) < 4 * fine["noise_model"]["index"]["sd"]
    printed = command(capsys, *line, *flags)[1]
    assert all(words in printed for words in ("knee [Hz]", "± is one standard deviation"))
    with pytest.raises(SystemExit):
        command(capsys, "fit", "absent.csv", "--target", "x", "--noise-bins", 0)
    assert "from 1 up" in capsys.readouterr().err
