import json

import numpy as np
import pytest
from builders import STATISTICS, command

import bayes_tm as btm
from bayes_tm.benchmark import StudyOptions, calibrate
from bayes_tm.benchmark.calibration import KINDS, Calibration
from bayes_tm.report.calibration import calibration_summary


@pytest.mark.parametrize("name", STATISTICS)
def test_intervals_cover(name):
    """The margins of a small study are set for a false alarm in 1,000 such tests."""
    study = calibrate(name, 25, samples=2048, options=StudyOptions(workers=1))
    assert study.passed
    assert study.covered[name]["amplitude"].size == 50


def test_a_wrong_psd_fails_and_the_command_says_so(capsys, tmp_path):
    options = "--statistic gaussian --psd-scale 0.25 --simulations 25 --samples 2048 --workers 1"
    status, out, _ = command(capsys, "calibrate", *options.split(), "--out", tmp_path)
    assert (status, out.split()[-1]) == (1, "FAIL")
    record = json.loads((tmp_path / "calibration.json").read_text())
    assert record["statistics"]["gaussian"]["amplitude"]["coverage"] < 0.75
    assert (tmp_path / "calibration.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "options", [{"statistics": ["psi"]}, {"simulations": 2}, {"psd_scale": 0}, {"uncoupled": 2}]
)
def test_bad_settings_are_refused(options):
    with pytest.raises(btm.InputError, match="cannot calibrate"):
        calibrate(**options)


def test_intervals_cover_with_most_signals_uncoupled(capsys):
    """Seven loose delays are enough for the sampler to sweep."""
    options = "--statistic phi --signals 9 --uncoupled 7 --simulations 10 --samples 2048 --json"
    status, out, _ = command(capsys, "calibrate", *options.split(), "--workers", 1)
    found = json.loads(out)["statistics"]["phi"]
    assert status == 0
    assert found["uncoupled"]["coverage"] > 0.9
    assert found["uncoupled"]["margin"] < found["amplitude"]["margin"]


@pytest.mark.parametrize(("held", "passes"), [(1.0, True), (0.8, False)])
def test_zero_may_be_held_too_often_but_not_too_seldom(held, passes):
    share = np.arange(1000) / 1000
    covered = dict.fromkeys(KINDS, share < 0.9) | {"uncoupled": share < held}
    study = Calibration(1000, {}, {"phi": covered})
    assert study.passed == passes
    assert ("FAILS (over 87)" in calibration_summary(study)) != passes
