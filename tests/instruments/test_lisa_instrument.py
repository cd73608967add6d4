"""Fits of data from lisainstrument, with its default noises and locking, on arms that change."""

import json
import shutil

import h5py
import numpy as np
import pytest
from builders import command
from scipy.stats import chi2

from bayes_tm import InputError
from bayes_tm.dsp.welch import welch
from bayes_tm.inference import sample
from bayes_tm.instruments import lisa
from bayes_tm.likelihoods import Phi
from bayes_tm.model import Model

BAND = (5e-3, 1.0)
EDGES = [0.01, 0.03, 0.1, 0.3, 1.0]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """One run with random couplings, and its twin with no coupling and perfect clocks."""
    module = pytest.importorskip("lisainstrument", reason="needs the lisa extra")
    folder = tmp_path_factory.mktemp("lisainstrument")
    times = np.arange(12)[:, None] * 5e4
    rates = np.array([3e-8, 1e-8, -2e-8, -2e-8, 1e-8, 3e-8])
    with h5py.File(folder / "orbits.h5", "w") as file:
        file.attrs.update(version="2.3", size=len(times), dt=5e4, t0=0.0)
        file["tps/ppr"] = [8.3324, 8.3028, 8.3845, 8.3837, 8.3045, 8.3316] + rates * times
        file["tps/d_ppr"] = rates + 0 * times
        file["tcb/delta_tau"] = np.zeros((len(times), 3))
    settings = {"size": 14_000, "seed": 1, "orbits": str(folder / "orbits.h5")}
    # The simulator's own ttl_coeffs="random" takes no notice of its seed.
    drawn = np.random.default_rng(1).uniform(-2.3e-3, 2.3e-3, (4, 6))
    coefficients = tuple(dict(zip(lisa.LINKS, row.tolist(), strict=True)) for row in drawn)
    module.Instrument(ttl_coeffs=coefficients, **settings).export_hdf5(folder / "coupled.h5")
    twin = module.Instrument(ttl_coeffs=(0.0, 0.0, 0.0, 0.0), **settings)
    twin.disable_clock_noise()
    twin.export_hdf5(folder / "twin.h5")
    return folder / "coupled.h5", folder / "twin.h5"


@pytest.fixture(scope="module")
def fitted(files):
    x = lisa.combine(lisa.read_lisainstrument(files[0]), lisa.tilt_couplings())
    model = Model(x.recording, x.target, band=BAND, max_delay=0, notches=x.notches)
    return x, sample(Phi(model), seed=1)


def ratios(series, reference):
    """Return the ratio of two ASDs in each band, over the samples that both have."""
    both = np.isfinite(series + reference)
    (f, top), (_, bottom) = (welch(values[both], 4.0) for values in (series, reference))
    power = [np.histogram(f, EDGES, weights=psd / f**4)[0] for psd in (top, bottom)]
    return np.sqrt(power[0] / power[1])


def test_the_tilt_to_length_coefficients_come_back(files, fitted):
    # Chi-squared on twelve: false alarm 1e-3.
    x, result = fitted
    truth = x.expected(lisa.read_tilt_coefficients(files[0]))
    assert (len(truth), len(x.unseen)) == (12, 8)
    assert x.recording.warnings == ()
    sensing = lisa.read_tilt_noise(files[0])
    corrected = lisa.undo_attenuation(x, result.amplitudes, sensing, result.noise(), BAND)
    draws, values = np.array([corrected[name] for name in truth]), np.array(list(truth.values()))
    assert draws.std(axis=1).max() < 1e-4

    def distance(offset):
        return offset @ np.linalg.solve(np.cov(draws), offset)

    assert distance(draws.mean(axis=1) - values) < chi2.isf(1e-3, 12)
    assert distance(draws.mean(axis=1) - 0.9 * values) > chi2.isf(1e-3, 12)


def test_the_residual_matches_a_run_with_no_coupling(files, fitted):
    x, result = fitted
    twin = lisa.read_lisainstrument(files[1]).michelson()
    residual = x.subtract(result.amplitudes)["X"]
    np.testing.assert_allclose(ratios(residual, twin), 1, rtol=0.1, atol=0)
    assert (ratios(x.plain["X"], twin) > 1.5).all()
    clock_noise = (
        lisa.read_lisainstrument(files[0], remove_clock_noise=False).michelson() - x.plain["X"]
    )
    assert ratios(residual + clock_noise, twin)[0] > 3


def test_the_whole_chain_matches_pytdi(files):
    michelson = pytest.importorskip("pytdi.michelson", reason="needs the lisa extra")
    ours = lisa.read_lisainstrument(files[1])
    with h5py.File(files[1]) as file:
        beats = {
            f"{name}_{k}": file[f"debug/{name}_carrier_fluctuations/{k}"][:]
            for name in ("sci", "tmi", "ref")
            for k in lisa.LINKS
        }
    built = michelson.X2.build({f"d_{k}": v for k, v in ours.arms.light_times.items()}, 4.0)
    theirs = built(beats, order=45) * 299_792_458 / 2.816e14
    links = {k: ours.recording[f"link_{k}"] for k in lisa.LINKS}
    difference = lisa.michelson(links, ours.arms, quantity="velocity") - theirs
    # Laser noise that neither can interpolate, near 2 Hz, calls for a window with no sidelobes.
    known = np.isfinite(difference)
    window, f = np.kaiser(known.sum(), 30), np.fft.rfftfreq(known.sum(), 0.25)
    left, whole = (
        np.fft.rfft(window * v[known])[(f > 0.01) & (f < 0.5)] for v in (difference, theirs)
    )
    assert np.linalg.norm(left) < 1e-4 * np.linalg.norm(whole)


def test_series_that_never_change_are_stored_as_one_number(tmp_path):
    module = pytest.importorskip("lisainstrument", reason="needs the lisa extra")
    instrument = module.Instrument(size=600, seed=1, t0=1000.0, prn_ambiguity=None)
    instrument.disable_all_noises(excluding="laser")
    instrument.export_hdf5(tmp_path / "a.h5")
    data = lisa.read_lisainstrument(tmp_path / "a.h5").recording
    assert (data.fs, data.start) == (4, 1000)
    np.testing.assert_array_equal(data["phi_rate_12"], np.zeros(600))


def test_ranging_is_smoothed_across_noise_and_gaps():
    t = np.arange(100_000.0)
    truth = 8.3 + 0.03 * np.sin(4e-7 * t + 1)
    noisy = truth + 3e-9 * np.random.default_rng(0).normal(size=len(t))
    noisy[40_000:45_000] = np.nan
    assert np.abs(lisa.smooth_ranging(noisy, 1.0) - truth).max() < 3e-10


def test_files_that_cannot_be_used(tmp_path):
    (tmp_path / "text.h5").write_text("time,x\n")
    h5py.File(tmp_path / "empty.h5", "w").close()
    with h5py.File(tmp_path / "later.h5", "w") as file:
        file.attrs.update(version_format="3.0.0", metadata_json="{}")
    messages = {"absent": "cannot read", "text": "cannot read", "empty": "2.3", "later": "3.0.0"}
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            lisa.read_lisainstrument(tmp_path / f"{name}.h5")


@pytest.mark.parametrize(
    ("change", "read", "message"),
    [
        ({"prn_ambiguity": 3e5}, lisa.read_lisainstrument, "prn_ambiguity=None"),
        ({"ttl_file": "drift.h5"}, lisa.read_tilt_coefficients, "change in time"),
    ],
)
def test_settings_that_cannot_be_used(files, tmp_path, change, read, message):
    path = shutil.copy(files[0], tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["metadata_json"] = json.dumps(json.loads(file.attrs["metadata_json"]) | change)
    with pytest.raises(InputError, match=message):
        read(path)


def chi_squared(fit, scale=1.0):
    draws = np.array([*fit.amplitudes.values()])
    offset = draws.mean(axis=1) - scale * np.array([fit.simulated[name] for name in fit.amplitudes])
    return offset @ np.linalg.solve(np.cov(draws), offset)


def test_all_24_coefficients_come_back_across_a_gap(files, tmp_path):
    # Chi-squared on 24: false alarm 1e-3.
    with h5py.File(path := shutil.copy(files[0], tmp_path), "r+") as file:
        for name in ("mprs/12", "sci_dws_phis/21", "debug/sci_carrier_fluctuations/13"):
            file[name][7000:7040] = np.nan
    fit = lisa.fit_tilt(path, seed=1)
    assert list(fit.amplitudes) == [each.name for each in lisa.tilt_couplings()]
    assert max(draws.std() for draws in fit.amplitudes.values()) < 1e-4
    assert chi_squared(fit) < chi2.isf(1e-3, 24) < chi_squared(fit, 0.9)
    assert (fit.undetermined, fit.warnings) == ([], [])
    twin = lisa.read_lisainstrument(files[1]).michelson("Z")
    late = slice(9000, None)
    assert ratios(fit.cleaned["Z"][late], twin[late])[1:] == pytest.approx(1, abs=0.05)


def test_what_the_jitter_leaves_open_is_named(files, tmp_path, capsys, no_plots):
    """With no coupling, a sensor that shows only its noise is one whose angle does not move."""
    with h5py.File(path := shutil.copy(files[1], tmp_path), "r+") as file:
        asd = json.loads(file.attrs["metadata_json"])["dws_asds"]["12"]
        noise = np.fft.rfft(np.random.default_rng(0).standard_normal(14_000)) * asd * 2**0.5
        file["sci_dws_etas/12"][:] = np.fft.irfft(
            noise * 2j * np.pi * np.fft.rfftfreq(14_000, 0.25)
        )
    status, out, err = command(
        capsys,
        "tilt",
        path,
        "--json",
        "--seed",
        1,
        "--out",
        tmp_path / "out",
        "--figure-format",
        "svg",
    )
    record = json.loads(out)
    named = {name for weights in record["undetermined"] for name in weights}
    assert (status, named) == (0, {"local_eta_12", "distant_eta_12"})
    assert "undetermined: local_eta_12" in " ".join(err.split())
    assert (
        record["coefficients"]["local_eta_12"]["sd"]
        > 50 * record["coefficients"]["local_phi_12"]["sd"]
    )
    assert {"cleaned.csv", "coefficients.png", "coefficients.svg"} <= {
        one.name for one in (tmp_path / "out").iterdir()
    }
