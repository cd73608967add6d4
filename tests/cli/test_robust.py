"""Faulty samples from the command line, and in measured recordings."""

import json

import numpy as np
import pytest
from builders import changed, command, recording

import bayes_tm as btm
from bayes_tm.data.write import write_csv
from bayes_tm.inference.checks.faulty_samples import unfitted_warnings

ROWS = np.arange(4096)


def written(folder, **channels):
    data = recording((2.0,), (1.3,))
    write_csv(folder / "run.csv", changed(data, **{k: f(data[k]) for k, f in channels.items()}))
    return folder / "run.csv"


def test_the_refusal_of_many_gaps_leads_to_a_fit_and_apply_does_likewise(tmp_path, capsys):
    lost = np.random.default_rng(0).random(len(ROWS)) < 0.1
    path = written(tmp_path, x=lambda x: np.where(lost, np.nan, x))
    status, _, error = command(capsys, "fit", path, "--target", "x")
    assert status == 2 and "--robust" in error and "--max-delay" not in error
    status, out, _ = command(
        capsys, "fit", path, "--target", "x", "--robust", "--out", tmp_path / "fit"
    )
    assert status == 0 and "missing samples of 'x'" in out
    assert "What the robust fit changed" in (tmp_path / "fit" / "report.html").read_text("utf-8")
    residual = btm.read(tmp_path / "fit" / "residual.csv")
    known = np.rint(residual.times[np.isfinite(residual["x"])]).astype(int)
    assert len(known) > 3500 and not lost[known].any()
    record = json.loads(command(capsys, "apply", tmp_path / "fit", path, "--json")[1])
    assert record["robust"]["changes"][0]["action"] == "filled"
    assert np.median(record["noise"][0]["asd"]) == pytest.approx(1, rel=0.05)
    assert "--robust" in command(capsys, "apply", tmp_path / "fit", path, "--no-robust")[2]


@pytest.mark.parametrize(
    ("code", "fault"),
    [
        ("outlier", lambda s: s + 100 * (ROWS == 2000)),
        ("outlier", lambda s: s + 100 * (ROWS >= 2000)),
        ("dropout", lambda s: s * (ROWS // 500 != 3)),
        ("clipped", lambda s: s.clip(-1.5, 1.5)),
        ("quantised", lambda s: np.round(2 * s) / 2),
        ("wrapped", lambda s: np.cumsum(s) * 20 % 360),
        ("slower-channel", lambda s: s[ROWS // 4 * 4]),
    ],
)
def test_info_names_a_fault_with_its_channel(code, fault, tmp_path, capsys):
    path = written(tmp_path, s1=fault)
    status, out, error = command(capsys, "info", path)
    assert status == 0 and f"{code} in s1" in out and f"[{code}] 's1'" in error
    (facts,) = json.loads(command(capsys, "info", path, "--json")[1])["recordings"]
    assert [(w["code"], w["details"]["channel"]) for w in facts["warnings"]] == [(code, "s1")]


def test_info_passes_over_commands_and_events_that_channels_share():
    data, rng = recording((2.0,), (1.3,)), np.random.default_rng(0)
    shake = 100 * rng.standard_normal(len(ROWS)) * (ROWS // 100 == 20)
    commands = {
        "gated": np.sin(0.3 * ROWS) * (ROWS % 1000 < 800),
        "square": ROWS // 200 % 2 + 0.01 * rng.standard_normal(len(ROWS)),
        "counts": rng.poisson(2, len(ROWS)),
    }
    assert (
        unfitted_warnings(changed(data, x=data["x"] + shake, s1=data["s1"] + shake, **commands))
        == []
    )


def test_a_chirp_and_magnetic_storms_are_not_mended_away(outside_data):
    templates = [
        "template_plus_1e18",
        btm.Signal("template_cross_1e18", delay="template_plus_1e18"),
    ]
    for file, *setting in (
        ("gw150914.csv", "H1_1e21", templates, (30, 350), 0.05),
        ("gw150914.csv", "L1_1e21", templates, (30, 350), 0.05),
        ("boulder_mag_1min.csv", "F_nT", None, (5e-5, 1e-3)),
    ):
        model = btm.Model(btm.read(outside_data / file), *setting, robust=True)
        assert list(model.examined[0].verdict) == []
