import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from builders import changed, codes, fit, recording
from matplotlib.figure import Figure
from matplotlib.text import Text

import bayes_tm as btm
from bayes_tm.data.write import write_csv
from bayes_tm.dsp.welch import welch
from bayes_tm.instruments import lpf
from bayes_tm.report.folders.fit import figures
from bayes_tm.report.plots import typeset
from bayes_tm.report.plots.octaves import AT_ODDS, SILENT, TESTED
from bayes_tm.report.plots.style import image

LONG = "H1:ASC-X_TR_A_NSUM_OUT_DQ of the second building"


@pytest.mark.parametrize(
    ("unit", "written"),
    [
        ("m/s^2", "m s⁻²"),
        ("(m/s^2)/N", "m s⁻² N⁻¹"),
        ("V/(m/s)", "V m⁻¹ s"),
        ("1/s**2", "s⁻²"),
        ("m s^-2", "m s⁻²"),
        ("kg m^{2}", "kg m²"),
        ("W/m K", "W/m K"),
        *((f"Hz{power}",) * 2 for power in ("^-0.5", "^-0,5", "^1½", "^5e-1", "^{-1/2}")),
        *((f"Hz{power}",) * 2 for power in ("^-1/2", "**-1/2", "^-1 / 2", "^12/5", "^(-1/2)")),
        ("m s^-2 Hz^-1/2", "m s⁻² Hz^-1/2"),
        ("(m/s^2/Hz^1/2)/N", "(m/s²/Hz^1/2)/N"),
        ("kg m^2/s^3", "kg m²/s³"),
        ("$\\alpha$", "$\\alpha$"),
    ],
)
def test_units_are_typeset_where_that_is_safe(unit, written):
    assert typeset.unit(unit) == written


def test_long_names_stay_apart():
    names = [f"H1:ASC-X_TR_{a}_NSUM_OUT_DQ_of_the_{b}_building" for a in "AB" for b in "12"]
    for among in (names[::2], names):
        short = {typeset.shortened(name, 14, among) for name in among}
        assert (len(short), max(map(len, short))) == (len(among), 14)


def test_the_unit_of_a_density():
    written = [typeset.density(unit) for unit in ("m/s^2", "W/m K", "1", "")]
    assert written == ["m s⁻²/√Hz", "(W/m K)/√Hz", "1/√Hz", "target unit/√Hz"]


@pytest.mark.parametrize("scale", [1e-21, 1e9])
def test_every_label_lies_within_its_figure(scale):
    data = recording([1.0, -0.5, 0.7], [0.3, -2.2, 0.0])
    names = {"x": "$x_1$ [m/s^2]", "s1": f"{LONG} [N]", "s2": "_$\\bad{$ [m]", "s3": "s [V]"}
    channels = {names[key]: data[key] * (scale if key == "x" else 1) for key in names}
    model = btm.Model(
        btm.Recording(channels, 1.0), "$x_1$", [..., btm.Signal("s", coupling="smooth")]
    )
    result = btm.sample(btm.Phi(model), seed=1, ess=200).reported(4, "white+power")
    for name, fig in figures(result):
        drawn = []
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Text, "draw", lambda text, _, drawn=drawn: drawn.append(text))
            fig.draw_without_rendering()
        assert fig.get_figwidth() <= (3.4 if name in ("noise", "budget", "response") else 7)
        for text in (text for text in drawn if text.get_visible() and text.get_text()):
            box = text.get_window_extent()
            assert all(fig.bbox.padded(1).contains(*corner) for corner in box.corners()), (
                name,
                text,
            )
            assert "^" not in text.get_text()
            assert text.get_fontsize() >= 7


@pytest.mark.parametrize(("form", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_each_figure_is_written_in_both_formats_and_the_same_each_time(form, start, tmp_path):
    result = fit(recording([1.0], [0.3])).reported(figure_format=form)
    result.write(tmp_path)
    stems = [sorted(path.stem for path in tmp_path.glob(f"*.{kind}")) for kind in ("png", form)]
    assert stems == [["budget", "corner", "noise"]] * 2
    content = (tmp_path / f"corner.{form}").read_bytes()
    assert content.startswith(start)
    assert b"/Type3" not in content
    assert content == image(next(figures(result))[1], form, 300)
    result.reported().write(tmp_path)
    assert not list(tmp_path.glob(f"*.{form}"))


def test_the_budgets_table_keeps_every_name_apart(tmp_path):
    data = recording()
    result = fit(btm.Recording({"x": data["x"], "target": data["s1"], "=1": data["s2"]}, 1.0))
    result.write(tmp_path)
    table = pd.read_csv(tmp_path / "budget.csv")
    assert list(table) == ["frequency", "target", "residual", "from target", "from =1"]
    np.testing.assert_allclose(table["from target"], result.budget().terms["target"], rtol=1e-12)


def test_the_budget_has_a_signal_that_is_left_in_the_residual():
    result = fit(recording(), band=(0.1, 0.112))
    assert np.isnan(result.residual()["x"]).sum() < 68  # s2 would take more from the ends
    assert result.budget().terms["s2"].shape == result.budget().residual.shape


def legend_of(result):
    return {text.get_text() for text in result.plot_octaves(fig=Figure()).legends[0].get_texts()}


@pytest.mark.parametrize("seed", [1, 2])
def test_octaves_that_stray_in_a_sound_fit_make_no_claim(seed):
    """In Pathfinder's loops the top octaves lie hundreds of errors from the truth."""
    signals = [*lpf.SIGNALS, lpf.LEAK]
    model = btm.Model(lpf.simulate(seed=seed), lpf.TARGET, signals, lpf.BAND, lpf.MAX_DELAY)
    result = btm.sample(btm.Phi(model), seed=1, ess=200)
    octaves = result.octaves()
    for kind, draws in (("amplitude", result.amplitudes), ("delay", result.delays)):
        best = [values.mean() for values in draws.values()]
        distance = np.abs(getattr(octaves, kind) - best) / getattr(octaves, f"{kind}_error")
        assert distance[octaves.claimed].max() < 5 < distance.max()
    assert (codes(result), octaves.claimed.any(axis=0).all()) == ([], True)
    assert legend_of(result) & {TESTED, SILENT, AT_ODDS} == {TESTED, SILENT}
    result._findings.octaves = replace(octaves, claimed=None)  # as release 0.1.0 stored them
    assert AT_ODDS not in legend_of(result)


def test_those_of_a_fit_that_fails_are_marked():
    data = recording([0.0], [0.0])
    result = fit(changed(data, x=data["x"] + scipy.signal.lfilter([3.0], [1, -0.7], data["s1"])))
    assert "residual-coherent" in codes(result)
    assert AT_ODDS in legend_of(result)


def test_the_welch_spectrum_is_scipys():
    series = np.random.default_rng(0).standard_normal(1003).cumsum()
    expected = scipy.signal.welch(series, 3.0, "blackmanharris", 400, detrend="linear")
    np.testing.assert_allclose(welch(series, 3.0), np.array(expected)[:, 4:-1], rtol=1e-8, atol=0)


def test_a_command_that_writes_a_folder_loads_nothing_slow(tmp_path):
    write_csv(tmp_path / "run.csv", recording([1.0], [0.3]))
    script = (
        "import sys; from bayes_tm.cli.main import main\n"
        "sys.argv[1:] = 'fit run.csv --target x --seed 1 --ess 200 --out out'.split()\n"
        "main()\n"
        "print(*sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    loaded = set(run.stdout.splitlines()[-1].split())
    assert "corner" in loaded, run.stderr
    assert not loaded & {"arviz", "xarray", "dask", "scipy.signal"}
