"""References, drift and products from the command line, by the advice that a plain fit gives."""

import json
import shlex

import biased
import numpy as np
import pytest
from builders import command

from bayes_tm import Recording
from bayes_tm.data.write import write_csv


@pytest.fixture
def fit(tmp_path, capsys):
    def fit(data, words=""):
        write_csv(tmp_path / "run.csv", data)
        given = shlex.split(f"--target x --seed 1 --json {words}")
        status, out, err = command(capsys, "fit", tmp_path / "run.csv", *given)
        assert status == 0, err
        return json.loads(out)

    return fit


def test_the_advised_drift_gives_the_clocks_rate(fit):
    data, _ = biased.drifting(0, 8192, rate=5e-5)
    (warning,) = fit(data)["warnings"]
    found = fit(data, warning["message"].split("Let it drift: ")[1].split("  (")[0])
    assert found["warnings"] == []
    assert found["signals"]["s"]["clock_rate"]["mean"] == pytest.approx(5e-5, rel=0.06)


def test_a_reference_is_no_signal_and_gives_the_true_gain(fit):
    found = fit(biased.noisy_witness(0, 8192), "--references r")
    assert list(found["signals"]) == ["s"]
    assert found["signals"]["s"]["amplitude"]["mean"] == pytest.approx(biased.GAIN, abs=0.045)
    assert len(found["own_noise"][0]["asd"]) == len(found["noise"][0]["asd"])


def test_a_product_is_named_among_the_signals(fit):
    s, noise = np.random.default_rng(0).standard_normal((2, 8192))
    slow = np.sin(np.arange(8192) / 300)
    data = Recording({"x": 2 * s + 0.3 * s * slow + 0.1 * noise, "s": s, "slow": slow}, 1.0)
    found = fit(data, "--signals s,s*slow")["signals"]["s*slow"]
    assert found["amplitude"]["mean"] == pytest.approx(0.3, abs=0.006)
